"""Proofs with whole variables: held against enumeration, and forged."""

import copy
import itertools
import json
import math
import random
from contextlib import nullcontext

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify import InputError
from verify.nlp import certify, find_optima, recheck
from verify.nlp.inputs.loading import load
from verify.nlp.integer.search import IntegerSearch
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.point import EnclosedPoint
from verify.nlp.proof.checker.statement import statement_of
from verify.nlp.proof.prospect import prospect

GAINS = np.array([[9.0, 2.0, 14.0, 5.0], [7.0, 6.0, 11.0, 1.0]])  # by user and carrier


def whole(model, *columns):
    for j in columns:
        model.x[j].domain = pyo.Integers
    return model


def bowl(build, *columns):
    """The least cost is 0.9 at (1, 2). With no variable whole it is 0.5, at (1.4, 1.6)."""
    cost = lambda x, y: (x - 1.4) ** 2 + 1.5 * (y - 1.6) ** 2 + 0.5  # noqa: E731
    return whole(build(cost, 2, lambda x, y: [x + y <= 3.5], (-4, 6)), *columns)


def carriers(style):
    """Each carrier goes to one user, whose powers add up to 1."""
    m = pyo.ConcreteModel()
    users, tones = map(range, GAINS.shape)
    m.z = pyo.Var(users, tones, within=pyo.Binary)
    m.p = pyo.Var(users, tones, bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for n in tones:
        m.rows.add(sum(m.z[k, n] for k in users) <= 1)
    for k in users:
        m.rows.add(sum(m.p[k, n] * (m.z[k, n] if style == "products" else 1) for n in tones) <= 1)
    rates = {key: pyo.log(1 + GAINS[key] * m.p[key]) for key in m.p}
    for key in m.p:
        if style == "big-M":
            m.rows.add(m.p[key] <= m.z[key])
        else:
            rates[key] = m.z[key] * rates[key]
    m.rate = pyo.Objective(expr=sum(rates.values()), sense=pyo.maximize)
    return m


def water_filling(gains):
    for count in range(len(gains), 0, -1):
        used = np.sort(gains)[::-1][:count]
        level = (1 + sum(1 / used)) / count
        if level * used[-1] >= 1:
            return float(np.log(level * used).sum())
    return 0.0


def rules_of(certificate):
    return {step[0] for steps, _, _ in certificate["proof"]["boxes"] for step in steps}


@pytest.mark.parametrize("style", ["big-M", "switched rates", "products"])
def test_carriers_are_assigned_in_fewer_boxes_than_assignments(style):
    best = max(
        sum(water_filling(GAINS[k][np.equal(owners, k)]) for k in range(2))
        for owners in itertools.product(range(2), repeat=4)
    )
    certificate = certify(carriers(style), starts=1)
    checked = recheck(certificate, carriers(style))
    assert checked["confirmed"] and checked["integers"] == 8 and checked["boxes"] < 16
    assert best <= checked["bound"] <= best * (1 + 1e-4)
    assert ("perspective" in rules_of(certificate)) == (style == "big-M")


def random_terms(draw):
    """A function of three variables, for floats and for Pyomo."""
    a, b, c, d = (round(draw.uniform(-2, 2), 2) for _ in range(4))
    i, j, k = draw.sample(range(3), 3)
    term = draw.choice(
        [
            lambda x: (x[i] + d * x[j]) ** 2,
            lambda x: x[i] * x[j],
            lambda x: x[i] * pyo.log(4 + x[j]),
            lambda x: pyo.exp(0.4 * x[i]) * x[k],
            lambda x: x[i] / (3.3 + x[j]),
            lambda x: pyo.sin(x[i] + d * x[j]),
            lambda x: abs(x[i] - d) + pyo.sqrt(3 + x[j]),
        ]
    )
    return lambda x: a * term(x) + b * x[k] + c * x[i]


@pytest.mark.parametrize("seed", [*range(8), 24, 59])  # those two leave nothing to split
def test_the_bound_of_a_random_model_is_that_of_enumeration(build, seed):
    draw = random.Random(seed)
    first, second, row = (random_terms(draw) for _ in range(3))
    limit = round(draw.uniform(-3, 2), 2) + 0.003  # so that no whole point lies on it
    bounds = [draw.choice([(0, 1), (-2, 3), (-1.5, 2.5)]) for _ in range(3)]
    sense = draw.choice([1, -1])
    is_mixed = seed % 2  # then the last variable is continuous, and sampled
    model = build(lambda *x: first(x) + second(x), 3, lambda *x: [row(x) <= limit], bounds, sense)
    whole(model, *range(3 - is_mixed))
    axes = [range(math.ceil(low), math.floor(high) + 1) for low, high in bounds]
    if is_mixed:
        axes[2] = np.linspace(*bounds[2], 101).tolist()
    feasible = [x for x in itertools.product(*axes) if row(x) <= limit]
    least = min((sense * (first(x) + second(x)) for x in feasible), default=math.inf)

    proof = find_optima(model, prove=True, starts=1)["proof"]
    if not feasible:
        assert proof["infeasible"] or is_mixed
        return
    assert proof["closed"] and sense * proof["bound"] <= least + 1e-12
    assert is_mixed or sense * proof["bound"] == pytest.approx(least, rel=1e-4, abs=1e-4)


def test_a_model_that_only_its_relaxation_can_meet_is_proved_infeasible(build):
    model = build(lambda x, y: x * y, 2, lambda x, y: [x**2 + y**2 == 7], (-3, 3))
    assert recheck(certify(whole(model, 0, 1), starts=1))["status"] == "infeasible"


def test_a_point_that_the_tree_finds_reaches_the_search(build, monkeypatch):
    def poor_run(search, *_):
        search.join(np.array([-6.0, 0.0]))

    monkeypatch.setattr(IntegerSearch, "run", poor_run)
    wells = lambda n, y: (n**2 - 36) ** 2 / 100 - 0.1 * n + (y - 0.1 * n) ** 2  # noqa: E731
    result = find_optima(whole(build(wells, 2, None, (-9, 9)), 0), prove=True, starts=1)
    best, other = result["optima"]
    assert best["verdict"] == "globally-optimal" and best["values"]["x[0]"] == 6
    assert other["verdict"] == "locally-optimal" and other["values"]["x[0]"] == -6


def test_a_convex_relaxation_bounds_a_box_by_its_tangent_plane(build):
    def cost(*x):  # convex, though each of its products is not
        return sum((v - 0.4 * j) ** 2 + v * w for j, (v, w) in enumerate(itertools.pairwise(x)))

    model = build(lambda *x: cost(*x) + x[-1] ** 2 + 9, 7, None, (-5, 5))
    certificate = certify(whole(model, 1, 4), starts=1)
    checked = recheck(certificate)
    assert "complete" in rules_of(certificate) and checked["gap"] < 1e-4 and checked["boxes"] < 20


def test_an_assignment_whose_convex_constraints_conflict_takes_one_box(build):
    """Three balls, of which a point is to lie in as many as it can. Any two meet, but not all."""
    centres = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 3)))[0].T

    def rows(*x):
        for chosen, centre in zip(x, centres, strict=False):
            distance = pyo.sqrt(sum((v - c) ** 2 for v, c in zip(x[3:], centre, strict=True)))
            yield distance <= 0.81 + 9 * (1 - chosen)

    cost = lambda *x: 0.01 * sum(v**2 for v in x[3:]) - x[0] - 1.1 * x[1] - 1.2 * x[2]  # noqa: E731
    model = whole(build(cost, [0.1] * 9, rows, [(0, 1)] * 3 + [(-2, 2)] * 6), 0, 1, 2)
    certificate = certify(model, starts=1)
    boxes = certificate["proof"]["boxes"]
    assert -2.3 < certificate["bound"] < -2.29 and recheck(certificate)["gap"] < 1e-4
    assert len(boxes) < 16 and not all(from_cost for _, _, from_cost in boxes)


@pytest.fixture
def genuine(build):
    certificate = certify(bowl(build, 0, 1), starts=1)
    assert certificate["format"] == 2 and certificate["bound"] == pytest.approx(0.9, rel=1e-4)
    return certificate


def rejection(certificate, model=None):
    """With the digest that its model now has, as any forger would give it."""
    checked = recheck(certificate | {"digest": recheck(certificate)["digest"]}, model)
    assert not checked["confirmed"] and checked["bound"] is None
    return checked["reason"]


def test_a_model_is_told_from_its_relaxation(build, genuine):
    assert recheck(genuine, bowl(build, 0, 1))["confirmed"]
    assert "takes x[1] to be whole" in rejection(genuine, bowl(build, 0))
    relaxed = certify(bowl(build), starts=1)
    assert relaxed["format"] == 1 and "integers" not in relaxed["model"]
    assert "about a relaxation" in rejection(relaxed, bowl(build, 0, 1))


def test_a_variable_that_is_wrongly_called_whole_is_rejected(build, genuine):
    mixed = certify(bowl(build, 0), starts=1)
    assert mixed["bound"] < 0.7 < genuine["bound"]
    forged = genuine | {"digest": mixed["digest"]}
    assert "digest differs" in recheck(forged)["reason"]
    assert not recheck(forged, bowl(build, 0))["confirmed"]
    genuine["model"]["integers"] = [0]  # the true model, with the proof of the other
    assert "the proof gives only" in rejection(genuine)


@pytest.mark.parametrize(
    "value", [-1.5, 0.0, 1e-300, 1 - 1e-16, 1.0, 1 + 3e-16, 1.5, 2.0, 2.5, 1e300]
)
def test_no_split_skips_a_value(build, value):
    """Only x = 1 costs less than 1, so a proof of that bound would have to skip it."""
    certificate = certify(whole(build(lambda x: (x - 1) ** 2, 1, None, (-4, 6)), 0), starts=1)
    leaf = [[], None, True]
    certificate["proof"] = {
        "cutoff": 0.9,
        "rounds": 3,
        "boxes": [[[], [0, value], True], leaf, leaf],
    }
    assert "the proof gives only" in rejection(certificate | {"bound": 0.9})
    certificate["proof"]["boxes"].pop()
    assert "a box is missing" in rejection(certificate)
    certificate["proof"]["boxes"] = [[[], [0, 0.0, 2.0], True], leaf, leaf]
    with pytest.raises(InputError, match="box 0"):
        recheck(certificate)


@pytest.mark.parametrize("x", [1.4, 1 + 1e-12])
def test_a_fractional_point_is_rejected(genuine, x):
    assert "x[0] is no whole number" in rejection(genuine | {"point": [x, 2.0]})


def test_no_tolerance_leaks_through_a_big_m(build):
    rows = lambda z, p: [p + 1e7 * z <= 1e7]  # noqa: E731
    model = whole(build(lambda z, p: -z - 0.1 * p, 2, rows, (0, 1)), 0)
    assert "the point breaks" in rejection(certify(model, starts=1) | {"point": [1.0, 1.0]})


@pytest.mark.parametrize(("big", "p", "is_kept"), [(1e12, 1e-4, False), (3.0, 0.0, True)])
def test_nor_does_the_rounding_of_a_range(build, big, p, is_kept):
    model = whole(build(lambda z, p: -z, 2, lambda z, p: [p + big * z <= big], (0, 1)), 0)
    point = EnclosedPoint(statement_of(load(model)), [1.0, p])
    with nullcontext() if is_kept else pytest.raises(Rejected, match="the point breaks"):
        assert point.is_exactly_feasible()


def test_a_point_where_a_relative_entropy_is_infinite_is_rejected():
    a, y = cp.Variable(name="a"), cp.Variable(name="y")
    model = cp.Problem(cp.Minimize(cp.rel_entr(cp.exp(-a), y)))
    with pytest.raises(Rejected, match="pole"):
        EnclosedPoint(statement_of(load(model)), [800.0, 0.0])


def test_an_unused_integer_needs_a_whole_value_in_its_bounds(build):
    model = build(lambda x: x**2, 1)
    model.n = pyo.Var(within=pyo.Integers, bounds=(0.2, 0.8))
    assert find_optima(model, starts=1)["outcome"] == "infeasible"


def test_a_perspective_needs_a_whole_switch():
    certificate = certify(carriers("big-M"), starts=1)
    certificate["model"]["integers"] = certificate["model"]["integers"][:1]
    assert "must be a binary variable" in rejection(certificate)


@pytest.mark.parametrize("integers", [[], [1, 0], [0, 0], [2], [0.0], [True], None])
def test_a_malformed_list_of_integers_is_refused(genuine, integers):
    genuine["model"]["integers"] = integers
    with pytest.raises(InputError, match="integers must be"):
        recheck(genuine)


def test_whole_variables_need_their_own_format(genuine, tmp_path):
    with pytest.raises(InputError, match="format must be 2"):
        recheck(genuine | {"format": 1})
    path = tmp_path / "c.json"
    path.write_text(json.dumps(genuine))
    assert recheck(path)["confirmed"]
    path.write_text(json.dumps(genuine | {"format": 3}))
    with pytest.raises(InputError, match="newer than the format 2"):
        recheck(path)
    without = copy.deepcopy(genuine)
    del without["model"]["integers"]
    with pytest.raises(InputError, match="integers must be given"):
        recheck(without)


def test_no_certificate_passes_for_a_model_whose_undefined_terms_are_switched_off(build, genuine):
    model = whole(build(lambda z, p: -z * pyo.log(1 + p / z), 2, None, (0, 1)), 0)
    with pytest.raises(InputError, match="switch off a term"):
        recheck(genuine, model)


def hint(model):
    return prospect(load(model), find_optima(model, starts=1)["optima"][0])


def test_the_hint_knows_of_integers_and_of_quadratic_models(build):
    assert "With its integers relaxed the model looks convex" in hint(carriers("big-M"))
    assert "may prove the global optimum by branch and bound" in hint(carriers("products"))
    beams = lambda *x: [(x[j] + 0.5 * x[j - 1]) ** 2 >= 1 for j in range(10)]  # noqa: E731
    least_power = build(lambda *x: sum(v**2 for v in x), [1] * 10, beams)
    assert "semidefinite relaxation" in hint(least_power)
    assert hint(build(lambda *x: sum(pyo.sin(v) for v in x), [1] * 10, None, (-9, 9))) is None
