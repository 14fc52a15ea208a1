import importlib.util
import subprocess

import pyomo.environ as pyo
import pytest

from models.errors import InputError
from verify.nlp import find_optima, global_verdict
from verify.nlp.global_bound import GlobalBound, global_bound

needs_scip = pytest.mark.skipif(not importlib.util.find_spec("pyscipopt"), reason="no PySCIPOpt")


def well(build, factor=1, constant=0):
    sense = pyo.minimize if factor > 0 else pyo.maximize
    return build(lambda x: factor * ((x**2 - 1) ** 2 + 0.1 * x) + constant, 1, None, (-2, 2), sense)


@needs_scip
@pytest.mark.parametrize(("factor", "constant"), [(1e-9, 1e3), (-1e8, 0)])
def test_only_the_better_well_is_global(build, factor, constant):
    result = find_optima(well(build, factor, constant), starts=6, global_bound=True)
    assert [o["verdict"] for o in result["optima"]] == ["globally-optimal", "locally-optimal"]
    assert result["global_bound"]["bound"] == pytest.approx(constant - 0.1006174 * factor, rel=1e-5)


@needs_scip
def test_a_bound_that_a_feasible_point_beats_is_not_used(build, monkeypatch):
    false = GlobalBound(0.0995, None, "optimal", 0.1, cost_bound=0.0995)
    monkeypatch.setattr(global_verdict, "global_bound", lambda *_, **__: false)
    result = find_optima(well(build), starts=6, global_bound=True)
    assert not result["global_bound"]["trusted"]
    assert {o["verdict"] for o in result["optima"]} == {"locally-optimal"}


@needs_scip
def test_a_child_that_overruns_is_killed(build, monkeypatch):
    run = subprocess.run

    def hang(command, **options):
        return run([command[0], "-c", "import time; time.sleep(600)"], **options)

    monkeypatch.setattr(subprocess, "run", hang)
    monkeypatch.setattr("verify.nlp.global_bound.GRACE_SECONDS", 0)
    found = global_bound(well(build), 0.1)
    assert (found.status, found.bound) == ("killed", None)


def test_a_missing_extra_names_the_mend(build, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r'pip install "\.\[scip\]"'):
        global_bound(well(build), 1)
