"""What is not finite never reaches HiGHS."""

import highspy
import numpy as np
import pytest

from verify.nlp.proof.linear import LinearProgram

SOUND = {"cost": 1.0, "low": -np.inf, "high": np.inf, "entry": 2.0, "lower": 1.0, "upper": np.inf}


def solved(program, cost, low, high, entry, lower, upper):
    program.begin(*np.array([[cost], [low], [high]]))
    program.add_entries([0], [0], *np.array([[entry], [lower], [upper]]))
    return program.solve(10)


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.parametrize("is_nan", [True, False])
def test_a_program_that_is_not_finite_has_no_solution(monkeypatch, name, is_nan):
    program = LinearProgram()
    wrong = np.nan if is_nan else -np.inf if name in ("high", "upper") else np.inf
    with monkeypatch.context() as patch:
        for method in ("addRows", "run"):
            patch.setattr(highspy.Highs, method, lambda *_: pytest.fail("HiGHS was called"))
        assert solved(program, **SOUND | {name: wrong}) is None
    assert solved(program, **SOUND).value == 0.5
