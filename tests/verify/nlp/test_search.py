import json

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.core.expr.numeric_expr import MinExpression

from verify.errors import InputError
from verify.nlp import check_point, find_optima
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.search import infeasible, pool
from verify.nlp.search.unseen import unseen
from verify.nlp.views import optima as view


def double_well(x):
    return (x**2 - 1) ** 2 + 0.1 * x


def objectives(result):
    return [(optimum["objective"], optimum["verdict"]) for optimum in result["optima"]]


def text(result):
    return " ".join(block for block in view.blocks(result) if isinstance(block, str))


def test_every_start_is_kept_and_the_model_is_unchanged(build):
    model = build(double_well, [0.9])
    result = find_optima(model, starts=8)
    assert [o["values"]["x[0]"] for o in result["optima"]] == pytest.approx([-1, 1], abs=0.02)
    assert sum(o["count"] for o in result["optima"]) == len(result["starts"]) == 8
    assert result["starts"][0]["optimum"] == 1
    assert model.x[0].value == 0.9
    assert json.loads(json.dumps(result, allow_nan=False)) == result
    assert find_optima(model, starts=8)["optima"] == result["optima"]


def test_a_saddle_where_ipopt_stops_is_left_behind(build):
    result = find_optima(build(lambda x, y: x**2 - y**2 + y**4, [0, 0]), starts=1)
    assert objectives(result) == [(pytest.approx(-0.25), "locally-optimal")]


@pytest.mark.parametrize(
    ("cost", "start", "rows", "bounds", "best"),
    [
        (lambda x: 3e6 * x + x**2, 1, None, (0, None), 0),
        (lambda x: (x - 0.7) ** 2 - 1 / (1 + 9000 * x), [0], None, (0, 1), -0.51),
        (lambda x, y: x * y, 2, lambda x, y: [x + y == 5, x - y == 1, 2 * y == 4], None, 6),
        (lambda x, y: x + y, 2, lambda x, y: [x**2 + y**2 == 1], (-1, 1), -(2**0.5)),
        (
            lambda *x: sum(1e-9 * (1 + k) * 2 ** (v / 1e4) for k, v in enumerate(x)),
            5,
            lambda *x: [sum(x) == 5e3],
            (0, None),
            1e-9 * (14 + 2**0.5),
        ),
        (lambda a: sum(abs(a - y) for y in (1, 2, 9)), 1, None, None, 8),
        (lambda x, y: -MinExpression([x, 3 * y]), 2, lambda x, y: [x + y <= 4], None, -3),
    ],
)
def test_the_optimum_is_found_from_the_models_own_point(build, cost, start, rows, bounds, best):
    result = find_optima(build(cost, start, rows, bounds), starts=1)
    assert objectives(result)[0] == (pytest.approx(best, rel=1e-9, abs=1e-30), "locally-optimal")


def test_no_value_is_bought_with_a_violation_at_a_cusp(build):
    model = build(lambda x, y: (x - 3) ** 2 + y**2, 2, lambda x, y: [y <= (2 - x) ** 3], (0, None))
    assert objectives(find_optima(model, starts=2)) == [
        (pytest.approx(1, rel=1e-12), "inconclusive")
    ]


def test_nor_where_two_constraints_touch(build):
    model = build(lambda x, y: 9 * x + y, 2, lambda x, y: [x**2 + y**2 <= 4, y >= 2])
    assert find_optima(model, starts=2)["optima"][0]["objective"] == pytest.approx(2, abs=1e-6)


def test_the_number_of_workers_changes_nothing(build, monkeypatch):
    def without_times(jobs):
        result = find_optima(build(lambda x: pyo.sin(3 * x) + x / 9, 1, None, (-4, 4)), jobs=jobs)
        return result | {"starts": [start | {"seconds": 0} for start in result["starts"]]}

    monkeypatch.setattr(pool, "_BREAK_EVEN_SECONDS", -1)
    assert without_times(2) == without_times(1)


def test_a_start_outside_the_domain_fails_alone(build):
    result = find_optima(build(lambda x: x - pyo.log(x), 1), starts=8)
    assert result["optima"][0]["objective"] == pytest.approx(1)
    assert "Invalid_Number_Detected" in {start["status"] for start in result["starts"]}


@pytest.mark.parametrize(
    ("cost", "start", "rows", "bounds", "proved"),
    [
        (lambda x: -pyo.exp(x), 1, None, (0, None), True),
        (lambda x, y: -x, 2, lambda x, y: [x == 3 * y + 1], None, True),
        (lambda x: x**3 - 3 * x, [-2], None, None, True),
        (lambda x: -pyo.log(1 + x), 1, None, (0, None), False),
        (lambda x: pyo.log(x), 1, None, (0, 1), False),
        (lambda x, y: -x, 2, lambda x, y: [y >= x**2], None, False),
    ],
)
def test_an_unbounded_model(build, cost, start, rows, bounds, proved):
    model = build(cost, start, rows, bounds)
    result = find_optima(model, starts=1)
    assert (result["outcome"], result["optima"]) == ("unbounded", [])
    assert result["unbounded"]["proved"] == proved
    assert text(result).startswith(f"The model {'is' if proved else 'appears to be'} unbounded")
    ray = result["unbounded"]
    for name, origin in ray["origin"].items() if proved else ():
        model.find_component(name).set_value(origin + 100 * ray["direction"][name])
    assert not proved or pyo.value(model.cost) < ray["objectives"][0] - 99


@pytest.mark.parametrize(
    ("cost", "bounds"),
    [
        (lambda x: -x, (0, 1e19)),
        (lambda x: 1e-18 * x - pyo.log(1 + x), (0, None)),
        (lambda x: 1 / x, (1, None)),
        (lambda x: pyo.log(x), (1e-30, 1)),
    ],
)
def test_a_distant_end_is_not_unbounded(build, cost, bounds):
    result = find_optima(build(cost, 1, None, bounds), starts=2)
    assert result["outcome"] != "unbounded"
    assert "not-locally-optimal" not in {optimum["verdict"] for optimum in result["optima"]}


@pytest.mark.parametrize(
    ("rows", "proved", "conflict"),
    [
        (lambda x, y, z: [x**2 + y**2 <= 1, z <= 9, x + y >= 1.5], True, [1, 3]),
        (lambda x, y, z: [x - y >= 1, y - z >= 1, z - x >= 1, x + y <= 5], True, [1, 2, 3]),
        (lambda x, y, z: [x**2 - 2 * x * y + y**2 <= -1], False, [1]),
    ],
)
def test_an_infeasible_model(build, rows, proved, conflict):
    result = find_optima(build(lambda x, y, z: x**2 + y**2 + z**2, 3, rows), starts=1)
    found = result["infeasible"]
    assert (result["outcome"], result["optima"], found["proved"]) == ("infeasible", [], proved)
    assert [limit["name"] for limit in found["conflict"]] == [f"rows[{k}]" for k in conflict]
    assert found["least_violation"] > 1e-6
    assert "In conflict: rows[1]" in text(result)


def test_a_sum_of_rows_that_can_hold_proves_nothing(build):
    model = build(lambda x, y: x, 2, lambda x, y: [x - y >= 1, y - x >= -1])
    assert not infeasible._adds_up_to_a_contradiction(StandardForm(load(model)), {0: 1.0, 1: 1.0})


def test_a_continuum_is_one_entry_and_mirror_images_are_two(build):
    result = find_optima(build(lambda x, y: (x**2 + y**2 - 1) ** 2, 2), starts=4)
    assert [(o["count"], o["continuum"]) for o in result["optima"]] == [(4, True)]
    assert "continuum" in text(result)
    result = find_optima(build(lambda x: (x**2 - 1) ** 4, 1), starts=4)
    assert [o["continuum"] for o in result["optima"]] == [False, False]


@pytest.mark.parametrize(
    ("point", "explains"),
    [
        ([1.732, 1732], True),
        ([1.7321, 1732.0508], True),
        ([1.7, 1700], True),
        ([1.733, 1732], False),
        ([1.7321, 1732], False),
        ([2, 1500], False),
    ],
)
def test_the_digits_of_an_optimum_are_known(build, point, explains):
    model = build(lambda x, y: x + y / 1000, 2, lambda x, y: [x * y >= 3000], (0.1, 1e4))
    result = find_optima(model, starts=1, point={"x": point})
    assert result["point"]["rounding"]["explains"] == explains
    assert check_point(model, {"x": point})["rounding"]["explains"] == explains
    assert text(result).startswith("These are the digits of an optimum") == explains
    assert result["point"]["verdict"] != "locally-optimal"
    best = 2 * 3**0.5
    assert result["point"]["gap_to_best"] == pytest.approx((point[0] + point[1] / 1000) / best - 1)


@pytest.mark.parametrize("point", [[0, 1.732e9], [0, 0]])
def test_a_zero_does_not_stand_for_any_small_value(build, point):
    model = build(lambda p, f: (1e3 * p - 1) ** 2 + (f / 1e9 - point[1] / 1e9) ** 2, 2)
    assert not check_point(model, {"x": point})["rounding"]["explains"]
    assert not find_optima(model, starts=1, point={"x": point})["point"]["rounding"]["explains"]


def test_the_digits_of_a_saddle_are_not(build):
    model = build(lambda x, y: (x - 3**0.5) ** 2 - (y - 2**0.5) ** 2, 2, None, (0, 3))
    assert not find_optima(model, starts=1, point={"x": [1.732, 1.414]})["point"]["rounding"][
        "explains"
    ]


def test_a_model_with_no_free_variable(build):
    model = build(lambda x: x**2, [2], lambda x: [x <= 3])
    model.x.fix()
    assert find_optima(model, starts=1)["optima"][0]["objective"] == 4
    model.x.fix(4)
    assert check_point(model, {})["verdict"] == "infeasible"


def test_the_chance_of_an_unseen_optimum():
    assert unseen([32])["chance"] == pytest.approx(2 / 32)
    assert unseen([1, 1, 2])["chance"] == 1
    assert unseen([1, 1, 2])["next_start"] == 0.5


def test_limits_refuse_before_the_work(build):
    with pytest.raises(InputError, match="at most 8,000 starts"):
        find_optima(build(lambda *x: sum(x), 250), starts=10_000)
    with pytest.raises(InputError, match="2,100 variables inside one"):
        find_optima(build(lambda *x: sum(x) ** 2, 2101))


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.SOSConstraint(var=m.x, sos=1),
        lambda m: gdp.Disjunct(),
        lambda m: gdp.Disjunction(expr=[[m.x[0] <= 0], [m.x[0] >= 1]]),
        lambda m: pyo.LogicalConstraint(expr=m.flag),
        lambda m: mpec.Complementarity(expr=mpec.complements(m.x[0] >= 0, m.x[1] >= 0)),
        lambda m: dae.ContinuousSet(bounds=(0, 1)),
        lambda m: pyo.Objective(expr=m.x[0]),
    ],
)
def test_what_would_be_ignored_is_refused_by_name(build, make):
    model = build(lambda x, y: x**2 + y**2, 2)
    model.flag = pyo.BooleanVar()
    model.culprit = make(model)
    with pytest.raises(InputError, match="culprit"):
        find_optima(model)


def test_a_discretised_dae_is_an_ordinary_model():
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.x, model.u = pyo.Var(model.t), pyo.Var(model.t)
    model.slope = dae.DerivativeVar(model.x)
    model.law = pyo.Constraint(model.t, rule=lambda m, t: m.slope[t] == m.u[t])
    model.x[0].fix(1)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=4)
    model.cost = pyo.Objective(expr=sum(model.x[t] ** 2 + model.u[t] ** 2 for t in model.t))
    assert find_optima(model, starts=1)["optima"][0]["verdict"] == "locally-optimal"
