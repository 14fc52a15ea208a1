"""A violation and a gap each have one meaning, and no verdict contradicts them."""

import math
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, sin, sqrt

from verify.errors import InputError
from verify.nlp import audit, certify, check_point, find_optima, recheck
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.local import dense
from verify.nlp.local.gate import true_witnesses
from verify.nlp.proof import prove
from verify.nlp.search.solver import Solver
from verify.verdicts import DEFAULT_TOLERANCES

SHARE = (0, 1)


@pytest.mark.parametrize(
    ("row", "point", "violation"),
    [
        (lambda p, q: 1e-6 * p >= 1e-13 + 1e-13 * q, [0, 1e-6], 1),
        (lambda p, q: p + q <= 0.5, [0.3, 0.3], 0.1 / 0.7),
        (lambda p, q: 1e-20 * (p + q) <= 0.5e-20, [0.3, 0.3], 0.1 / 0.7),
        (lambda p, q: p + 1e9 >= 1e9 + 1, [0, 0], 1),
        # A cap is no limit of zero, however small it is beside the variable's range.
        (lambda p, q: p + q <= 1e-12, [1e-9, 0], 0.5),
        (lambda p, q: log(1e-20 + 1e-10 * p) - math.log(1e-20) >= 1e-5, [0, 0], 1),
        # Beside the pole, a move of 1e-9 would change the delay by as much as it is.
        (lambda p, q: 1 / (p - q) <= 10, [0.5 + 1e-9, 0.5], 4 / 9),
        (lambda p, q: 1 / (p - q) <= 100, [0.5099999, 0.5], 1e-7),
        (lambda p, q: p * q == 0, [1e-9, 0.5], 1e-9),
        (lambda p, q: exp(p) <= 1, [1e-9, 0], 1e-9),
        (lambda p, q: p * q == 0, [1e-3, 0.5], 1 / 3),
        (lambda p, q: sin(10 * p) == 0, [0.3141593, 0], 1.1e-7),
        (lambda p, q: log(p / q) <= 0, [0.5000001, 0.5], 2e-7),
    ],
)
def test_a_violation_is_a_share_of_the_terms(build, row, point, violation):
    model = build(lambda p, q: (p - 1) ** 2 + (q - 1) ** 2, 2, lambda p, q: [row(p, q)], SHARE)
    found = check_point(model, {"x": point})
    if violation < 1e-6:
        assert found["verdict"] != "infeasible"
        assert 0 < found["max_violation"] < 100 * violation
    else:
        assert found["verdict"] == "infeasible"
        assert found["max_violation"] == pytest.approx(violation, rel=1e-2)


@pytest.mark.parametrize(
    ("cost", "rows", "verdict"),
    [
        (lambda f: f, lambda f: [4e7 / f <= 0.1], "infeasible"),
        (lambda f: f, lambda f: [10 * pyo.log10(1e3 * f) >= 0], "infeasible"),
        (lambda f: f, lambda f: [1 - exp(-3 / f) <= 0.01], "infeasible"),
        (lambda f: 1e-28 * f**2 + 4e7 / f, None, "infeasible"),
        (lambda f: f * log(f), None, "inconclusive"),
        (lambda f: f, lambda f: [f * log(1 + 2 / f) <= 1], "inconclusive"),
    ],
)
def test_a_zero_at_a_pole_is_infeasible_unless_the_model_has_a_limit(build, cost, rows, verdict):
    assert check_point(build(cost, 1, rows, (0, 2e9)), {"x": [0]})["verdict"] == verdict


def switched_off(build):
    return build(lambda p, q: p + q, 2, lambda p, q: [p >= 1e-12, 1e-13 * q >= 3e-14], SHARE)


def test_the_search_the_trace_and_the_checker_agree_on_it(build):
    model, point = switched_off(build), [0.0, 0.3]
    solver = Solver(StandardForm(load(model)), "auto", DEFAULT_TOLERANCES)
    assert solver.evaluate(np.array(point)).violation == 1
    run = audit(model, trace=[{"x": [0.5, 0.5]}, {"x": point}], starts=1)["runs"][0]
    assert (run["verdict"], run["max_violation"]) == ("infeasible", 1)
    certificate = certify(model, starts=1)
    assert recheck(certificate)["confirmed"]
    forged = recheck(certificate | {"point": point, "objective": 0.3})
    assert "the point breaks" in forged["reason"]


def test_a_big_m_does_not_swallow_the_noise(build):
    def rows(p, on):
        return [1e-9 * p - 40 * on >= 1e-13 - 40, on >= 1]

    model = build(lambda p, on: p, 2, rows, SHARE)
    model.x[1].domain = pyo.Binary
    assert check_point(model, {"x": [0, 1]})["verdict"] == "infeasible"
    best = find_optima(model, starts=1)["optima"][0]
    assert best["objective"] == pytest.approx(1e-4, rel=0.15)


def test_a_fixed_variable_below_a_tiny_bound_breaks_it(build):
    model = build(lambda x: (x - 1) ** 2, 1)
    model.held = pyo.Var(bounds=(1e-9, 1))
    model.held.fix(0, skip_validation=True)
    assert check_point(model, {"x": [1]})["verdict"] == "infeasible"


@pytest.mark.parametrize("constant", [0, 80])
def test_every_gap_in_a_result_is_the_same_one(build, constant):
    model = build(lambda x: (x**2 - 1) ** 2 + 0.3 * x + 1 + constant, 1, None, (-2, 2))
    result = find_optima(model, starts=4, prove=True, point={"x": [0.5]})
    best, bound, point = result["optima"][0], result["proof"]["bound"], result["point"]
    optimum = best["objective"]
    assert result["proof"]["gap"] == pytest.approx(1 - bound / optimum)
    assert recheck(certify(model, starts=4))["gap"] == pytest.approx(result["proof"]["gap"])
    assert point["gap"] == pytest.approx((point["objective"] - bound) / optimum)
    assert point["gap_to_best"] == pytest.approx(point["objective"] / optimum - 1)
    run = audit(model, trace=[{"x": [0.6]}, {"x": [0.5]}], starts=4)["runs"][0]
    assert run["gap"] == pytest.approx(point["gap"])


def test_a_tiny_optimum_is_not_zero(build):
    model = build(lambda p: exp(-1e3 * p), 1, None, (0, 0.04))
    point = find_optima(model, starts=1, prove=True, point={"x": [0.035]})["point"]
    assert point["verdict"] == "not-locally-optimal"
    assert point["gap_to_best"] == pytest.approx(math.exp(5) - 1)


@pytest.mark.parametrize("snr", [20, 70])
@pytest.mark.parametrize("has_a_level", [True, False])
def test_a_tiny_worst_error_is_not_zero_either(build, snr, has_a_level):
    def errors(p, q):
        return exp(-snr * p), exp(-4 * snr * q)

    def worst(p, q):
        first, second = errors(p, q)
        return pyo.Expr_if(first >= second, first, second)

    def limits(p, q, *level):
        return [p + q <= 1, *(t >= error for t in level for error in errors(p, q))]

    point = [0.75, 0.25, math.exp(-0.75 * snr)][: 3 if has_a_level else 2]
    model = build((lambda p, q, t: t) if has_a_level else worst, len(point), limits, SHARE)
    result = find_optima(model, point={"x": point}, starts=2, prove=True, time_limit=0.3)
    assert result["point"]["verdict"] == "not-locally-optimal"
    assert [optimum["objective"] for optimum in result["optima"]] == pytest.approx(
        [math.exp(-0.8 * snr)], rel=1e-6, abs=0
    )


def test_nor_is_a_tiny_level_that_is_maximised(build):
    model = build(lambda p, t: t, 2, lambda p, t: [t <= exp(-40 / (p + 0.01))], SHARE, pyo.maximize)
    result = find_optima(model, point={"x": [1, 0]}, starts=1, prove=True, time_limit=0.3)
    assert result["point"]["verdict"] not in ("locally-optimal", "globally-optimal")
    assert result["point"]["gap_to_best"] == pytest.approx(1)


def test_no_bound_decides_among_objectives_that_underflow(build):
    model = build(lambda p: exp(-2e3 * p), 1, None, SHARE)
    result = find_optima(model, point={"x": [0.5]}, starts=1, prove=True, time_limit=0.2)
    assert result["point"]["verdict"] != "globally-optimal"


def test_a_norm_exists_at_an_exact_fit(build):
    model = build(lambda x, y: sqrt((x + y - 0.3) ** 2 + (x - y + 0.1) ** 2), 2)
    found = check_point(model, {"x": [0.1, 0.2]})
    assert found["verdict"] != "infeasible" and found["objective"] < 1e-16


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_gap_at_zero_is_in_the_users_own_variables(build, unit):
    model = build(lambda x: abs(x - unit), 1)
    found = find_optima(model, point={"x": [1.01 * unit]}, starts=1)["point"]
    assert found["gap_to_best"] == pytest.approx(1, rel=0.1)


def test_a_limit_that_a_variable_holds_must_be_kept_too(build):
    def rows(a, b, cap):
        return [(a - b) ** 2 <= cap, cap <= 1e-14, b <= 0.5]

    model = build(lambda a, b, cap: -a, 3, rows)
    found = check_point(model, {"x": [0.5 + 1.3e-7, 0.5, 1e-14]})
    assert found["verdict"] == "inconclusive" and "69 % of the limit" in found["reason"]


@pytest.mark.parametrize(
    ("cost", "bounds", "x", "words"),
    [
        (lambda x: 1 + 1e12 * (x - 1) ** 2, None, 1 + 5e-7, "25 % worse"),
        (lambda x: 1e6 * x - 999_999, (1, 2), 1 - 5e-7, "only by breaking a limit"),
    ],
)
def test_a_point_beside_an_optimum_must_have_its_objective(build, cost, bounds, x, words):
    found = check_point(build(cost, 1, None, bounds), {"x": [x]})
    assert found["verdict"] == "inconclusive" and words in found["reason"]


def test_a_limit_that_large_terms_hide_must_be_kept_by_an_optimum(build):
    model = build(lambda a, b: b, 2, lambda a, b: [b - a >= 1e4], (6e10, 7e10))
    found = find_optima(model, point={"x": [6e10, 6e10]}, starts=1, prove=True)["point"]
    assert found["verdict"] == "inconclusive" and "100 % of the limit" in found["reason"]


def test_a_listed_objective_is_that_of_the_listed_values(build):
    def cost(a, b):
        return 1e-27 * (a**3 + b**3) + 1e5 * abs(a + b - 3e9)

    for optimum in find_optima(build(cost, 2, None, (0, None)), starts=2)["optima"]:
        assert optimum["objective"] == pytest.approx(cost(*optimum["values"].values()), rel=1e-2)


def test_a_tiny_entry_that_decides_a_minimum_is_refuted_in_its_own_size(build):
    def least(a, b):
        return pyo.Expr_if(1e-12 * a <= 1e-4 * b, 1e-12 * a, 1e-4 * b)

    model = build(least, 2, lambda a, b: [a + b <= 1], SHARE, pyo.maximize)
    assert check_point(model, {"x": [1 - 1e-8, 0.99e-8]})["verdict"] == "not-locally-optimal"


def test_a_heavy_penalty_makes_no_run_optimal_beside_an_optimum_of_zero(build):
    model = build(lambda x, y: 1e12 * (x - y) ** 2 + (x - 1) ** 2, 2, None, (0, 9))
    run = audit(model, trace=[{"x": [6, 6]}, {"x": [5, 5]}], starts=1)["runs"][0]
    assert run["verdict"] in ("not-locally-optimal", "inconclusive")


def test_a_witness_must_be_feasible_and_better(build):
    problem = StandardForm(load(build(lambda x: x, 1, None, (1, 3))))
    claimed = [
        {"distance": 1e-2, "objective": 0.0, "gain": 1.0, "values": {"x[0]": value}}
        for value in (0.5, 1.5, 2.5)
    ]
    assert true_witnesses(problem, np.array([2.0]), claimed, 1e-6) == claimed[1:2]


def test_a_proof_that_the_checker_rejects_is_dropped(build, monkeypatch):
    def overstated(statement, found, x):
        return written(statement, found._replace(least=found.least + 1), x)

    written = prove.certificate_of
    monkeypatch.setattr(prove, "certificate_of", overstated)
    result = find_optima(build(lambda x: x - log(x), [3], None, (0.1, 9)), starts=1, prove=True)
    assert result["optima"][0]["verdict"] == "locally-optimal"
    assert result["proof"]["bound"] is None and "rejected" in result["proof"]["reason"]


def test_a_range_with_no_room_does_not_crash_the_process():
    script = """
import pyomo.environ as pyo
from verify.nlp import find_optima
for ipopt in ("auto", "casadi"):
    for width in (1, 1e-8, 1e-15):
        m = pyo.ConcreteModel()
        m.a, m.b = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(2 / 7, 2 / 7 + width))
        m.cost = pyo.Objective(expr=3 * m.a + m.b**2)
        m.need = pyo.Constraint(expr=m.a + m.b >= 0.2)
        found = find_optima(m, starts=2, point={"a": 0, "b": 2 / 7 + width / 3}, ipopt=ipopt)
        assert abs(found["optima"][0]["objective"] - 4 / 49) < 1e-9
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_no_number_beyond_the_floats_reaches_lapack_or_highs(build):
    with pytest.raises(dense.Overflow):
        dense.eigh(np.array([[np.inf]]))
    assert not dense.linear_program(np.array([np.nan]), (0, 1)).success
    model = build(lambda x, y: (x - 1) ** 2 + y**2, [1, 0], lambda x, y: [3e-321 * x <= 3e-321])
    assert find_optima(model, starts=2)["optima"][0]["objective"] == pytest.approx(0, abs=1e-20)
    model = build(lambda x, y: -x * x * sqrt(1 + y * y), 2, None, (1, None))
    assert check_point(model, {"x": [1e150, 1e3]})["verdict"] != "locally-optimal"


@pytest.mark.parametrize("factor", [1, 3])
def test_limits_that_contradict_are_not_met_where_huge_terms_cancel(build, factor):
    def rows(x, y):
        return [x**5 - y**5 == 2, factor * (x**5 - y**5) == 5 * factor]

    result = find_optima(build(lambda x, y: x**2 + y**2, [3e3, 3e3], rows), starts=2)
    assert (result["outcome"], result["optima"]) == ("infeasible", [])
    assert result["infeasible"]["proved"]


def test_crossed_bounds_are_named(build):
    found = find_optima(build(lambda x: x**2, 1, None, (5, 2)), starts=2)["infeasible"]
    assert found["proved"]
    assert {(limit["name"], limit["side"]) for limit in found["conflict"]} == {
        ("x[0]", "lower"),
        ("x[0]", "upper"),
    }


def test_a_pole_between_the_bounds_is_no_optimum(build):
    model = build(lambda x, y: 1 / (4 - y**2), [0.1, 0.1], lambda x, y: [y == 0.7 * x + 0.1])
    result = find_optima(model, starts=16)
    assert result["outcome"] == "unbounded"
    assert [optimum["objective"] for optimum in result["optima"]] == pytest.approx([0.25])


def test_large_variables_do_not_stop_the_search_short_in_small_ones(build):
    def cost(a, b, c):
        return (a - 7e5) ** 2 + (b - 7e5) ** 2 + (c - 0.3) ** 2

    bounds = [(0, 2e6), (0, 2e6), SHARE]
    model = build(cost, 3, lambda a, b, c: [c + b - a <= 0.3, a <= b], bounds)
    assert [o["objective"] for o in find_optima(model, starts=4)["optima"]] == pytest.approx([0])


def test_a_small_positive_state_is_not_on_its_bound(build):
    def rows(rate, *state):
        return [after == rate * before**1.1 for before, after in pairwise(state)]

    def cost(_rate, *state):
        return (state[0] - 1) ** 2 + (state[1] - 0.1) ** 2 + sum(s**2 for s in state[2:])

    model = build(cost, [0.5] * 12, rows, (0, 10))
    best = find_optima(model, starts=1)["optima"][0]
    assert best["verdict"] == "locally-optimal" and 0 < best["values"]["x[11]"] < 1e-9


def test_the_gap_tolerance_of_a_single_point_is_checked(build):
    with pytest.raises(InputError, match="gap_tolerance"):
        check_point(build(lambda x: x**2, 1), {"x": [0]}, gap_tolerance=-1)
