"""Plain updates, `after`, a run's own state, and what is said of a method that has them."""

import json
import random
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.errors import InputError
from verify.nlp import audit
from verify.nlp.auditing import evidence, tasks
from verify.nlp.views.audit import blocks
from verify.nlp.views.audit_conclusion import conclusion

EXAMPLES = Path(__file__).parents[4] / "examples"
QUICK = {"runs": 1, "starts": 2, "time_limit": 0.1}
TARGET = np.array([1.0, 2.0])
GENERATOR = np.random.default_rng()


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(evidence, "_POINTS", (4, 4))


def audited(model, *steps, **options):
    return audit(model, steps, **QUICK | options)


def kinds(result):
    return {c["check"]: c["kind"] for c in result["checks"] if c["holds"] is False}


def text(result):
    return " ".join(block for block in blocks(result) if isinstance(block, str))


def is_optimal(run):
    return run["verdict"] in ("locally-optimal", "globally-optimal")


def nearest_point(is_on_circle=False):
    """To TARGET, in the unit disc or on its edge."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.cost = pyo.Objective(expr=sum((m.x[k] - TARGET[k]) ** 2 for k in m.x))
    radius = m.x[0] ** 2 + m.x[1] ** 2
    m.disc = pyo.Constraint(expr=radius == 1 if is_on_circle else radius <= 1)
    return m


def projected_gradient(point, target=TARGET):
    x = point["x"] - 0.6 * (point["x"] - target)
    return {"x": x / max(np.linalg.norm(x), 1)}


def test_an_update_passes_without_touches_and_tangent():
    result = audited(nearest_point(), projected_gradient)
    assert result["passed"] and "does not apply" in str(list(blocks(result)))
    assert [(c["applies"], c["holds"]) for c in result["checks"]] == [
        (False, None),
        (True, True),
        (True, True),
        (False, None),
    ]


def test_complex_updates_reach_an_optimum_and_a_wrong_weight_does_not_rest_there():
    assert audit(EXAMPLES / "wmmse.py", **QUICK)["passed"]
    result = audit(EXAMPLES / "wmmse.py:unweighted", **QUICK)
    assert result["runs"][0]["verdict"] == "not-locally-optimal"
    assert "does not rest at a confirmed optimum" in conclusion(result)
    assert "slip" not in conclusion(result) and "lost factor" not in text(result)


def test_an_update_that_leaves_the_feasible_set_gets_a_true_counterexample():
    result = audited(nearest_point(), lambda point: {"x": (point["x"] + TARGET) / 2})
    check = result["checks"][1]
    assert (check["kind"], check["harmed_runs"]) == ("guarantee", 1)
    assert np.linalg.norm(list(check["counterexample"]["point"].values())) > 1
    assert "x[1]" in check["counterexample"]["entries"]
    assert result["runs"][0]["verdict"] == "infeasible"


def failing_solver(_):
    raise cp.SolverError("no luck")


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (lambda point: {"x": np.nan * point["x"]}, "returns NaN for x"),
        (lambda _: {"x": None}, "returns None for x"),
        (lambda point: {"x": 1j * point["x"]}, "complex values for x"),
        (failing_solver, "SolverError: no luck"),
    ],
)
def test_a_failure_ends_its_run_alone(bad, said):
    firsts = iter([-0.5, 0.5])

    def step(point):
        return bad(point) if point["x"][0] < 0 else projected_gradient(point)

    result = audited(nearest_point(), step, start=lambda _: {"x": [next(firsts), 0]}, runs=2)
    failed, kept = result["runs"]
    assert said in failed["error"] and is_optimal(kept) and not result["errors"]


@pytest.mark.parametrize("side", [1, -1])
def test_an_update_that_never_settles_does_not_pass_by_stopping_at_the_optimum(side):
    def flip(point):
        return {"x": -point["x"]}

    start = {"x": side * TARGET / np.linalg.norm(TARGET)}
    result = audited(nearest_point(), flip, start=start, unclaimed={"flip": ["descends"]})
    assert "1 run did not settle" in conclusion(result) and not result["passed"]


@pytest.mark.parametrize(
    ("step", "unclaimed", "said"),
    [
        (lambda _: {"X": [0, 0]}, None, "no variable 'X'. Did you mean x"),
        (lambda _: {"x": [0, 0, 0]}, None, r"x has the shape \(3,\)"),
        (lambda _: {"x": "text"}, None, "x is no array of numbers"),
        (lambda _: {"x": cp.Variable(2)}, None, "Return its .value"),
        (projected_gradient, {"projected": ["feasible"]}, "Did you mean projected_gradient"),
        (projected_gradient, {"projected_gradient": ["monotone"]}, "'monotone' is no check"),
        (projected_gradient, ["feasible"], "is no dict"),
    ],
)
def test_a_faulty_update_or_declaration_is_told_the_mend(step, unclaimed, said):
    with pytest.raises(InputError, match=said):
        audited(nearest_point(), step, unclaimed=unclaimed)


def frank_wolfe(target, searches):
    def step(point):
        x, at = cp.Variable(2, name="x"), point["x"]
        problem = cp.Problem(cp.Minimize((at - target) @ x), [cp.norm(x) <= 1])

        def after():
            move = x.value - at
            length = np.clip((TARGET - at) @ move / max(move @ move, 1e-300), 0, 1)
            return {"x": at + length * move}

        return (problem, after) if searches else problem

    return step


def test_a_line_search_is_sound_and_does_not_hide_a_wrong_slope():
    assert audited(nearest_point(), frank_wolfe(TARGET, True))["passed"]
    result = audited(nearest_point(), frank_wolfe(TARGET * [1, 2], True), max_iterations=3)
    assert kinds(result) == {"tangent": "slip"} and "has a slip" in conclusion(result)


def test_a_step_that_is_no_bound_is_not_accused():
    result = audited(nearest_point(), frank_wolfe(TARGET, False), max_iterations=3)
    assert kinds(result) == {"descends": "guarantee"} and not result["passed"]
    assert conclusion(result).startswith("No slip was found.")
    assert 'unclaimed = {"step": ["descends"]}' in text(result)
    assert "lost factor" not in text(result)


def test_a_relaxation_is_no_slip_and_once_declared_no_fault():
    def relaxed(_):
        x = cp.Variable(2, name="x")
        return cp.Problem(cp.Maximize(TARGET @ x), [cp.norm(x) <= 1])

    result = audited(nearest_point(True), relaxed)
    assert kinds(result) == {"feasible": "guarantee", "tangent": "guarantee"}
    assert "no harm in any run" in conclusion(result)
    declared = audited(nearest_point(True), relaxed, unclaimed={"relaxed": ["feasible", "tangent"]})
    assert declared["passed"] and kinds(declared) == kinds(result)


def test_a_growing_weight_gets_time_to_move_an_infeasible_start():
    """For its first twenty rounds, the point rests at TARGET."""

    def penalised(point):
        radius = max(np.linalg.norm(TARGET) - point["weight"] * (point["weight"] > 1), 1)
        return {"x": radius * TARGET / np.linalg.norm(TARGET), "weight": 2 * point["weight"]}

    start = {"x": TARGET, "weight": 2.0**-19}
    unclaimed = {"penalised": ["feasible"]}
    result = audited(nearest_point(), penalised, start=start, unclaimed=unclaimed, runs=2)
    assert result["passed"] and "feasible for good in iteration 21" in conclusion(result)
    for run in result["runs"]:
        assert list(run["start"].values()) == [1, 2] and run["feasible_from"] == 21


@pytest.mark.parametrize("factor", [1, 2])
def test_dinkelbachs_ratio_is_checked_only_with_its_own_point(factor):
    p = cp.Variable(2, name="p", nonneg=True)
    efficiency = cp.sum(cp.log(1 + cp.multiply(TARGET, p))) / (1 + cp.sum(p))
    model = cp.Problem(cp.Maximize(efficiency), [p <= 9])

    def step(point):
        p = cp.Variable(2, name="p", nonneg=True)
        rate, power = cp.sum(cp.log(1 + cp.multiply(TARGET, p))), 1 + cp.sum(p)
        problem = cp.Problem(cp.Maximize(rate - factor * point["ratio"] * power), [p <= 9])
        return problem, lambda: {"p": p.value, "ratio": rate.value / power.value}

    result = audited(model, step, start={"ratio": 0.0}, max_iterations=12)
    assert result["passed"] is (factor == 1) and ("tangent" in kinds(result)) is (factor == 2)


def test_a_bisection_reads_the_status_of_an_infeasible_problem():
    def bisect(point):
        x, level = cp.Variable(2), (point["low"] + point["high"]) / 2
        problem = cp.Problem(cp.Minimize(0), [cp.norm(x) <= 1, cp.norm(x - TARGET) <= level])
        return (
            problem,
            lambda: (
                {"x": x.value, "high": level} if problem.status == cp.OPTIMAL else {"low": level}
            ),
        )

    result = audited(nearest_point(), bisect, start={"x": [0, 0], "low": 0, "high": 2})
    assert is_optimal(result["runs"][0]) and "slip" not in kinds(result).values()


@pytest.mark.parametrize("gain", [1, 0.8])
def test_a_step_may_fix_a_free_phase(gain):
    h = np.array([1 + 2j, 0.5 - 1j])
    w = cp.Variable(2, complex=True, name="w")
    model = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.square(cp.abs(h @ w)) >= 1])

    def step(_):
        w = cp.Variable(2, complex=True, name="w")
        limits = [cp.imag(h @ w) == 0, gain * cp.real(h @ w) >= 1]
        return cp.Problem(cp.Minimize(cp.norm(w)), limits)

    result = audited(model, step)
    assert result["passed"] is (gain == 1)
    assert kinds(result).get("touches") == (None if gain == 1 else "slip")


@pytest.mark.parametrize("weight", [1e4, 1e6])
def test_a_solvers_noise_under_a_heavy_penalty_is_no_slip(weight):
    def step(point):
        x, slack = cp.Variable(2, name="x"), cp.Variable(2, nonneg=True)
        tangent = 2 * point["x"] @ x - point["x"] @ point["x"]
        limits = [cp.sum_squares(x) <= 1 + slack[0], tangent >= 1 - slack[1]]
        return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET) + weight * cp.sum(slack)), limits)

    result = audited(nearest_point(is_on_circle=True), step, max_iterations=2)
    assert set(kinds(result).values()) == {"guarantee"}


def test_bounds_on_real_and_imaginary_parts_do_not_hide_a_free_phase():
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(range(2), bounds=(-2, 2)) for _ in range(2))
    m.power = pyo.Constraint(expr=sum(m.a[k] ** 2 + m.b[k] ** 2 for k in range(2)) <= 1)
    gain = (m.a[0] + 2 * m.a[1]) ** 2 + (m.b[0] + 2 * m.b[1]) ** 2
    m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)

    def step(_):
        a, b = cp.Variable(2, name="a"), cp.Variable(2, name="b")
        limits = [cp.norm(cp.hstack([a, b])) <= 1, b @ TARGET == 0, a @ TARGET >= 0]
        return cp.Problem(cp.Maximize(a @ TARGET), limits)

    assert all(check["holds"] for check in audited(m, step)["checks"])


@pytest.mark.parametrize("is_semidefinite", [True, False])
def test_a_step_in_a_hermitian_matrix_must_keep_its_cone(is_semidefinite):
    gain = np.array([[2, 1 + 1j], [1 - 1j, 1]])

    def problem(has_cone):
        Q = cp.Variable((2, 2), hermitian=True, name="Q")
        limits = [cp.real(cp.trace(Q)) <= 1, Q >> 0 if has_cone else cp.abs(Q) <= 1]
        return cp.Problem(cp.Maximize(cp.real(cp.trace(gain @ Q))), limits)

    def step(point):
        assert np.array_equal(point["Q"], point["Q"].conj().T)
        return problem(is_semidefinite)

    result = audited(problem(True), step)
    assert result["passed"] is is_semidefinite
    assert result["checks"][1]["holds"] is is_semidefinite


@pytest.mark.parametrize(
    "draw",
    [np.random.rand, random.random, GENERATOR.random, lambda: np.random.default_rng().random()],
)
def test_a_random_method_repeats_for_one_seed_and_leaves_the_generators_alone(draw):
    def step(_):
        return {"x": [draw(), 0]}

    def ends(seed):
        result = audited(nearest_point(), step, start={"x": [0, 0]}, runs=2, seed=seed)
        return [run["values"] for run in result["runs"]]

    before = random.getstate(), GENERATOR.bit_generator.state
    first = ends(0)
    assert before == (random.getstate(), GENERATOR.bit_generator.state)
    assert first == ends(0) != ends(1) and first[0] != first[1]


RANDOM_STUDY = """\
import random
import numpy as np
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 3))
m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
own = np.random.default_rng(1)
def start(rng):
    return {"x": np.random.rand(), "count": 0}
def search(point):
    x = np.random.rand() + random.random() + own.random()
    return {"x": x, "count": point["count"] + 1}
steps, unclaimed = [search], {"search": ["descends"]}
"""


def test_workers_change_no_result_of_a_random_method(tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_BREAK_EVEN_SECONDS", 0)
    (tmp_path / "study.py").write_text(RANDOM_STUDY)
    options = QUICK | {"runs": 3, "max_iterations": 3}
    one, two = (audit(tmp_path / "study.py", jobs=jobs, **options) for jobs in (1, 2))
    assert json.dumps([one["runs"], one["checks"]]) == json.dumps([two["runs"], two["checks"]])
