"""What is proved, for which models, and what the verdicts make of it."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import verify
from benchmarks import proof_models as kinds
from models.choices import SCHEMES
from models.original import original_model
from verify.nlp import certify, find_optima, recheck
from verify.paper.runs.case import Case


def proved(model, **options):
    return find_optima(model, prove=True, **{"starts": 1, "time_limit": 20} | options)


PAPERS = [(a, s) for a in ("fdma", "noma") for s in SCHEMES if (a, s) != ("noma", "eba")]


@pytest.mark.parametrize(("access", "scheme"), PAPERS)
def test_the_papers_problems_agree_with_their_hand_made_certificates(access, scheme):
    by_hand = verify.certify({"devices": 4}, access=access, scheme=scheme)
    case = Case(verify.load_scenario(settings=["devices=4"]), access=access, scheme=scheme)
    checked = recheck(certify(original_model(case.problem()), starts=1))
    assert checked["confirmed"] and checked["kind"] == "log-convex"
    assert checked["bound"] == pytest.approx(by_hand["lower_bound"], rel=1e-6)
    assert checked["bound"] <= by_hand["upper_bound"]


def test_a_product_that_cancels_in_the_lagrangian_is_not_called_convex(build):
    rate = lambda p, t: [t * pyo.log(1 + 50 * p) >= 0.02, t <= 0.01]  # noqa: E731
    proof = proved(build(lambda p, t: p * t, [0.5, 0.01], rate, (0, 1)), starts=1)["proof"]
    assert proof["closed"] and "convex as written" not in proof["reason"]


def test_a_convex_lagrangian_is_not_said_of_the_model(build):
    ring = build(lambda x, y: (x - 0.1) ** 2 + 2 * y**2, [1, 0], lambda x, y: [x**2 + y**2 >= 1])
    proof = proved(ring, starts=2)["proof"]
    assert proof["closed"] and "the Lagrangian lies above a convex quadratic" in proof["reason"]


@pytest.mark.parametrize(
    ("model", "kind", "gap", "words"),
    [
        (kinds.learning, "log-convex", 1e-7, "all variables, with ln(1/accuracy) for accuracy"),
        (kinds.harvesting, "convex", 1e-7, "convex as written"),
        (kinds.efficiency, "ratio", 1e-7, "ratio multiplied out"),
        (kinds.interference, "tree", 1e-4, "in rate stands in the way"),
        (lambda: kinds.sigmoids(4), "tree", 1e-4, "exp("),
    ],
)
def test_five_kinds(model, kind, gap, words):
    result = proved(model(), starts=4 if kind == "tree" else 1)
    proof = result["proof"]
    assert (proof["kind"], proof["closed"]) == (kind, True) and proof["gap"] <= gap
    assert words in proof["reason"]
    assert result["optima"][0]["verdict"] == "globally-optimal"


POSITIVE, log, exp = (0, None), pyo.log, pyo.exp
KNOWN = {
    "Hock-Schittkowski 71": (
        "log-convex",
        17.0140172892,
        lambda a, b, c, d: a * d * (a + b + c) + c,
        [1, 5, 5, 1],
        lambda a, b, c, d: [a * b * c * d >= 25, a * a + b * b + c * c + d * d == 40],
        (1, 5),
    ),
    "a quadratic form in free variables": (
        "convex",
        -1 / 3,
        lambda x, y: x * x + x * y + y * y - x,
        [0, 0],
    ),
    "entropy": (
        "convex",
        -math.log(2),
        lambda x, y: x * log(x) + y * log(y),
        [0.3, 0.7],
        lambda x, y: [x + y == 1],
        POSITIVE,
    ),
    "relative entropy": (
        "convex",
        math.log(2),
        lambda x, y: x * (log(x) - log(y)),
        [2, 0.3],
        lambda x, y: [x >= 1, y <= 0.5],
        POSITIVE,
    ),
    "a norm": (
        "convex",
        math.sqrt(3),
        lambda x, y: pyo.sqrt(x**2 + y**2 + 1),
        [1, 2],
        lambda x, y: [x + y >= 2],
    ),
    "log-sum-exp": ("convex", math.log(2), lambda x: log(exp(x) + exp(-x)), [1]),
    "a square over a line": (
        "convex",
        2,
        lambda x, t: x**2 / t + t,
        [2, 2],
        lambda x, t: [x >= 1],
        POSITIVE,
    ),
    "a delay": (
        "convex",
        2,
        lambda x, y: x / (1 - x) + y / (1 - y),
        [0.3, 0.7],
        lambda x, y: [x + y == 1],
        (0, 0.9),
    ),
    "no finite upper end": ("convex", 1, lambda x: x - log(x), [3], None, POSITIVE),
    "the largest box": (
        "log-convex",
        -1,
        lambda x, y, z: -x * y * z,
        [1, 2, 0.1],
        lambda x, y, z: [x * y + y * z + x * z <= 3],
        POSITIVE,
    ),
    "power for a rate": (
        "log-convex",
        math.e - 1,
        lambda p, t: p * t,
        [3, 0.5],
        lambda p, t: [p >= 0.5 * (exp(1 / t) - 1) * 2, t <= 1],
        POSITIVE,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima_are_proved_without_a_tree(build, name):
    kind, optimum, *model = KNOWN[name]
    proof = proved(build(*model))["proof"]
    assert proof["kind"] == kind
    assert optimum - 1e-7 * abs(optimum) <= proof["bound"] <= optimum + 1e-10


def test_a_sum_of_squares_closes_and_is_not_called_convex(build):
    proof = proved(build(lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2, [0, 0]))["proof"]
    assert (proof["kind"], proof["bound"], proof["closed"]) == ("tree", 0, True)


def test_kinks_are_proved_as_given(build):
    proof = proved(build(lambda x, y: abs(x - 1) + abs(x + y) + y**2, [0, 0]))["proof"]
    assert proof["closed"] and 0.7499 < proof["bound"] <= 0.75


def test_the_other_branch_of_a_product_is_not_forgotten(build):
    model = build(lambda x, y: x + y, [2, 2], lambda x, y: [x * y >= 1], (-3, 3))
    result = proved(model)
    assert result["proof"]["closed"] and -6.001 < result["proof"]["bound"] <= -6
    verdicts = {round(o["objective"]): o["verdict"] for o in result["optima"]}
    assert verdicts == {-6: "globally-optimal", 2: "locally-optimal"}


def test_a_narrow_well_that_the_tree_finds_joins_the_optima(build):
    model = build(lambda x: 1 + x**2 - 9 * exp(-1e4 * (x - 2) ** 2), [0.1], None, (-3, 3))
    assert find_optima(model, starts=1)["optima"][0]["objective"] == pytest.approx(1)
    result = proved(model)
    assert result["proof"]["closed"]
    assert result["optima"][0]["objective"] == pytest.approx(-4, abs=1e-3)


def test_a_pole_inside_the_box_gives_no_bound(build):
    proof = proved(build(lambda x: x + 1 / x, [2], None, (-1, 5)), time_limit=0.5)["proof"]
    assert (proof["bound"], proof["kind"], proof["closed"]) == (None, None, False)


def test_out_of_time_the_bound_reached_is_given():
    result = proved(kinds.interference(9), time_limit=1)
    proof, best = result["proof"], result["optima"][0]
    assert not proof["closed"] and "time ran out" in proof["reason"]
    assert proof["bound"] > best["objective"] and best["verdict"] == "locally-optimal"


@pytest.mark.parametrize(
    ("x", "verdict", "words"),
    [(1.001, "globally-optimal", "no exact optimum"), (1.1, "not-locally-optimal", "better")],
)
def test_a_refuted_point_is_globally_optimal_only_within_the_gap(build, x, verdict, words):
    point = proved(build(lambda x: x - log(x), [3], None, POSITIVE), point={"x": [x]})["point"]
    assert point["verdict"] == verdict and words in point["reason"]
    assert point["gap"] == pytest.approx(x - math.log(x) - 1, rel=1e-3)


def test_an_added_constant_does_not_widen_the_gap(build):
    model = build(lambda x: 1e6 + x - log(x), [3], None, POSITIVE)
    assert proved(model, point={"x": [1.1]})["point"]["verdict"] == "not-locally-optimal"


def test_a_point_that_lives_on_the_tolerance_is_not_globally_optimal(build):
    model = build(lambda x, y: x + y, [1, 1], lambda x, y: [x >= 1 + 1e-9 + y], (0, 1))
    result = proved(model, point={"x": [1, 0]}, time_limit=0.5)
    assert result["point"]["verdict"] != "globally-optimal" and not result["proof"]["closed"]


def test_a_constant_row_that_fails_by_a_rounding_makes_no_bound_true(build):
    model = build(
        lambda x, y, z: x**3 - 3 * x, [1, 0.1, 0.2], lambda x, y, z: [y + z <= 0.3], (-3, 3)
    )
    model.x[1].fix(), model.x[2].fix()
    assert -18.01 < proved(model)["proof"]["bound"] <= -18


def test_infeasible_and_unbounded_models(build):
    apart = build(lambda x, y: x, 2, lambda x, y: [x**2 + y**2 <= 1, x * y >= 0.6])
    assert proved(apart)["proof"]["infeasible"]
    checked = recheck(certify(apart, starts=1))
    assert (checked["confirmed"], checked["status"], checked["bound"]) == (True, "infeasible", None)
    proof = proved(build(lambda x: x, [0]))["proof"]
    assert proof["bound"] is None and "unbounded" in proof["reason"]


def test_if_is_refused_by_name(build):
    model = build(lambda x: pyo.Expr_if(x >= 0, x**2, -x), [1])
    assert "no rule for `if`" in proved(model)["proof"]["reason"]
    with pytest.raises(verify.InputError, match=r"cost: .* no rule for `if`"):
        certify(model)


def test_a_model_with_no_free_variable(build):
    model = build(lambda x: x**2, [3])
    model.x[0].fix()
    assert proved(model)["proof"]["bound"] == 9


def wells(x):
    return (x * x - 1) ** 2 + 0.3 * x


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_stiff_variable_hides_no_loss_in_a_soft_one(build, unit):
    model = build(
        lambda x, y: unit * ((y - 1e7) ** 2 + wells(x)), [1, 1e7], None, [(-2, 2), (0, 1e8)]
    )
    result = proved(model, starts=4, point={"x": [0.9601495555, 1e7]})
    assert [o["verdict"] for o in result["optima"]] == ["globally-optimal", "locally-optimal"]
    assert result["point"]["verdict"] == "locally-optimal"
    assert result["point"]["gap_to_best"] == pytest.approx(1.963, rel=1e-3)


def test_a_stiff_variable_hides_no_narrow_well(build):
    def cost(x, y):
        return 1e10 * (y - 1) ** 2 - 5 * pyo.exp(-1e4 * (x - 7.3) ** 2)

    best = proved(build(cost, [1, 1], None, (0, 10)), starts=1)["optima"][0]
    assert best["verdict"] != "globally-optimal" or best["objective"] == pytest.approx(-5)


def test_an_end_that_owes_its_objective_to_the_tolerance_is_not_the_best(build):
    model = build(lambda s, e: e - s, 2, lambda s, e: [e >= s + 600], (1.7e9, 1.7e9 + 1000))
    result = proved(model, starts=2, point={"x": [1.7e9, 1.7e9]})
    assert [o["objective"] for o in result["optima"]] == pytest.approx([600])
    assert result["point"]["verdict"] != "globally-optimal"
    assert result["proof"]["obstacle"] is None


def test_a_concave_objective_is_not_called_convex_as_written(build):
    proof = proved(build(lambda x: -x * x, [1], None, (0, 10)), starts=1)["proof"]
    assert proof["closed"] and "with logarithms taken" in proof["reason"]


def test_a_limit_on_a_product_holds_in_either_order(build):
    model = build(lambda x, y: 1 / (y * x), [1, 1], lambda x, y: [x * y <= 4], (0, None))
    nodes = certify(model, starts=1)["model"]["nodes"]
    assert [operation for operation, *_ in nodes].count("product") == 1


def test_an_optimum_of_zero_is_proved_beside_a_flat_variable(build):
    model = build(lambda x, y: (x * x - 2) ** 2 + (y - 1) ** 4, [1, 3], None, (0, 5))
    assert proved(model, starts=1)["proof"]["closed"]


@pytest.mark.parametrize("seed", range(12))
def test_least_powers_for_sinr_targets_in_si_units(build, seed):
    """Propagation alone may find the optimum here, and then the proof has no steps."""
    draw = random.Random(seed)
    own = [10 ** draw.uniform(-11, -7) for _ in range(3)]
    cross = [[10 ** draw.uniform(-16, -13) * (i != j) for j in range(3)] for i in range(3)]

    def targets(*p):
        heard = [sum(g * power for g, power in zip(row, p, strict=True)) for row in cross]
        return [own[i] * p[i] >= 10 * (1e-14 + heard[i]) for i in range(3)]

    least = np.linalg.solve(np.diag(own) - 10 * np.array(cross), np.full(3, 1e-13)).sum()
    proof = proved(build(lambda *p: sum(p), 3, targets, (0, 1)))["proof"]
    assert proof["closed"] and proof["bound"] == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("gain", [lambda v: v, lambda v: log(1 + v)])
def test_a_term_that_is_convex_as_written_is_not_blamed(build, gain):
    def outside_a_disc(x, y):
        return [6 * x - x**2 + 6 * y - y**2 <= 9.5]

    model = build(lambda x, y: gain(x) + 2 * gain(y), [1, 3], outside_a_disc, (0, 3), pyo.maximize)
    assert "^2 in rows[1]" in proved(model, starts=3)["proof"]["obstacle"]


def test_a_complementarity_problem_is_not_called_convex(build):
    model = build(lambda x, y: (x - 2) ** 2 + y, [1, 0], lambda x, y: [x * y == 0], (0, 5))
    reason = proved(model)["proof"]["reason"]
    assert "a convex relaxation has the same optimum" in reason and "the model is" not in reason
