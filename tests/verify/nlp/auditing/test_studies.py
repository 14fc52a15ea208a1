"""What goes wrong in a user's study, and what is said of it."""

import json

import pytest

from verify.nlp import audit
from verify.nlp.auditing import tasks
from verify.workers import pool

STUDY = """\
import cvxpy as cp
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 3) ** 2)
m.shared = pyo.Constraint(expr=m.x + m.y <= 4)
def start(rng):
    return {"x": rng.uniform(0.1, 0.9), "y": rng.uniform(0.1, 0.9)}
def both(point):
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    limits = [x >= 0, y >= 0, x + y <= 4]
    return cp.Problem(cp.Minimize((x - 3) ** 2 + (y - 3) ** 2), limits)
def alone(name, other):
    def step(point):
        v = cp.Variable(name=name, nonneg=True)
        return cp.Problem(cp.Minimize((v - 3) ** 2), [v + point[other] <= 4])
    return step
steps, blocks = [both], [alone("x", "y"), alone("y", "x")]
"""
QUICK = "--starts", 1, "--time-limit", 0.1, "--jobs", 1


@pytest.fixture
def study(tmp_path):
    def write(old="", new=""):
        assert old in STUDY
        (tmp_path / "study.py").write_text(STUDY.replace(old, new, 1))
        return "study.py"

    return write


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("y >= 0,", "y >= point['z'],", "study.py, line 11: KeyError: 'z'"),
        ("x + y <= 4]", "x * y <= 4]", "line 9, both: constraints[2] (line 11) is not convex"),
        ("2), limits)", "2), limits), {'z': x}", "line 9, both: the model has no variable 'z'"),
        ('name="x"', '(), name="y"', "two variables are named y"),
        ('(name="x"), cp.Variable(name="y")', "(), cp.Variable()", "is named as in the model"),
        ("2), limits)", "2), limits), {'x': cp.hstack([x, x])}", "x has the shape (2,)"),
        ("2), limits)", "2), limits).solve()", "Return a cvxpy Problem, unsolved"),
        ('{"x": rng', '{"X": rng', "start: the model has no variable 'X'. Did you mean x?"),
        ("steps, blocks =", "method, blocks =", "defines no 'steps'. Did you mean"),
        ("= [both],", "= [3],", "steps: is no list of functions"),
    ],
)
def test_a_faulty_study_is_told_where(cli, study, old, new, said):
    status, out, errors = cli("audit", study(old, new), "--runs", 1, *QUICK)
    assert (status, out) == (2, "") and said in errors


def test_finished_runs_are_kept_when_a_step_raises(cli, study):
    file = study("    limits =", "    assert not 0.5 < point['x'] < 1\n    limits =")
    status, out, errors = cli("audit", file, "--runs", 4, *QUICK, "--format", "json")
    assert status == 2 and "study.py, line 11: AssertionError" in errors
    assert {run["status"] for run in json.loads(out)["runs"]} == {"converged", "failed"}


def test_an_infeasible_step_is_a_finding(cli, study):
    status, out, _ = cli("audit", study("x >= 0", "x >= 5"), "--runs", 1, *QUICK)
    said = " ".join(out.split())
    assert status == 1 and "study.py, line 9, both: in iteration 1, the step is infeasible" in said
    assert "constraints[0] (line 11) cuts it off" in said


def test_a_division_by_zero_is_not_passed_over(cli, study):
    file = study("Minimize((x - 3) ** 2", "Minimize((x - 3) ** 2 / (0 * point['x'])")
    status, out, _ = cli("audit", file, "--runs", 1, *QUICK)
    assert status == 1 and "it divides by zero" in " ".join(out.split())


def test_blocks_stall_on_their_shared_constraint(cli, study):
    status, out, _ = cli("audit", study() + ":blocks", "--runs", 1, *QUICK, "--format", "latex")
    assert status == 1 and "the steps share shared" in out and "step (2)" in out


def test_a_variable_that_no_step_moves_is_named(cli, study):
    file = study("= [both],", '= [alone("x", "y")],')
    result = json.loads(cli("audit", file, "--runs", 1, *QUICK, "--format", "json")[1])
    assert (result["stall"]["cause"], result["stall"]["held"]) == ("held", ["y"])


def test_an_infeasible_start_is_mended_aloud_and_prints_stay_out_of_the_result(cli, study):
    file = study('    return {"x"', '    print("hello")\n    return {"x": 3, "y": 3} or {"x"')
    status, out, _ = cli("audit", file, "--runs", 2, *QUICK, "--format", "json")
    result = json.loads(out)
    assert status == 0 and "one near it was taken" in result["notes"][0]
    assert [sum(run["start"].values()) <= 4 for run in result["runs"]] == [True, True]


def test_workers_change_no_result(study, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_BREAK_EVEN_SECONDS", 0)
    shared, run_each = [], pool.run_each

    def watched(*arguments):
        for index, result in run_each(*arguments):
            shared.append(result)
            yield index, result

    monkeypatch.setattr(pool, "run_each", watched)
    path = tmp_path / study()
    one, two = (audit(path, runs=3, starts=1, jobs=jobs) for jobs in (1, 2))
    assert len(shared) >= 2 and None not in shared
    assert (one["runs"], one["checks"]) == (two["runs"], two["checks"])
