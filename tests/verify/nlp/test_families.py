"""Problems with closed forms, whose constants span fifteen decades, each typed in three ways.

The verdict on a point must be right, and must not depend on the form or on the unit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

from verify.nlp import check_point, find_optima

YES, NO, INFEASIBLE = "locally-optimal", "not-locally-optimal", "infeasible"
FORMS = range(3)


class Instance(NamedTuple):
    cost: Any  # of the form, and the variables
    rows: Any
    upper: float  # every variable lies between zero and this
    optimum: np.ndarray
    off: np.ndarray  # a feasible point, 1 % from the optimum
    when_zeroed: str  # the verdict once the optimum's smallest entry is set to zero


def decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def sinr_targets(rng):
    noise, target = decades(rng, -18, -3), decades(rng, 0, 1.5)
    direct = noise * decades(rng, 2, 9, 3)
    cross = direct.min() * decades(rng, -4, -1, (3, 3)) / (3 * target) * (1 - np.eye(3))
    optimum = np.linalg.solve(np.diag(direct) - target * cross, np.full(3, target * noise))

    def rows(form, p):
        for k in range(3):
            signal = direct[k] * p[k]
            disturbance = noise + sum(cross[k, j] * p[j] for j in range(3) if j != k)
            yield [
                signal >= target * disturbance,
                signal / disturbance >= target,
                pyo.log(signal + disturbance) - pyo.log(disturbance) >= math.log1p(target),
            ][form]

    return Instance(lambda _, p: sum(p), rows, 1.0, optimum, 1.01 * optimum, INFEASIBLE)


def water_filling(rng):
    budget, noise = decades(rng, -10, 5), decades(rng, -18, -3)
    optimum = budget * rng.dirichlet([3, 3, 3])
    floors = budget * decades(rng, 0, 0.3) - optimum
    gains = noise / floors

    def cost(form, p):
        return -[
            sum(pyo.log(1 + g * v / noise) for g, v in zip(gains, p, strict=True)),
            sum(pyo.log(noise + g * v) - math.log(noise) for g, v in zip(gains, p, strict=True)),
            1e6 * sum(pyo.log10((f + v) / f) for f, v in zip(floors, p, strict=True)),
        ][form]

    def rows(form, p):
        return [[sum(p) <= budget, sum(p) / budget <= 1, budget - p[0] >= p[1] + p[2]][form]]

    return Instance(cost, rows, 1e3 * budget, optimum, 0.99 * optimum, NO)


def error_rate(rng):
    peak, noise, snr = decades(rng, -10, 5), decades(rng, -18, -3), rng.uniform(5, 60)
    gain = snr * noise / peak

    def cost(form, p):
        rate = 0.5 * pyo.exp(-gain * p[0] / noise)
        return [rate, 0.5 / pyo.exp(p[0] * (gain / noise)), -(1 - rate)][form]

    return Instance(cost, lambda *_: [], peak, np.array([peak]), np.array([0.99 * peak]), NO)


def dispatch(rng):
    """The cheaper of two units serves all the demand, but for what the penalty lets go."""
    demand, price = decades(rng, -5, 10), decades(rng, -10, 5)
    weight = decades(rng, 2, 17) * price / demand

    def cost(form, p):
        fuel, shortfall = price * p[0] + 1.5 * price * p[1], demand - p[0] - p[1]
        return [
            fuel + weight * shortfall**2,
            fuel + weight * demand**2 * (1 - (p[0] + p[1]) / demand) ** 2,
            (fuel / weight + shortfall * shortfall) * weight,
        ][form]

    served = demand - price / (2 * weight)
    optimum, off = np.array([served, 0]), served * np.array([0.99, 0.01])
    return Instance(cost, lambda *_: [], 2 * demand, optimum, off, NO)


FAMILIES = [sinr_targets, water_filling, error_rate, dispatch]


def typed(build, instance, form, unit):
    return build(
        lambda *x: instance.cost(form, [unit * v for v in x]),
        len(instance.optimum),
        lambda *x: instance.rows(form, [unit * v for v in x]),
        (0, instance.upper / unit),
    )


def points_of(instance):
    zeroed = instance.optimum.copy()
    zeroed[np.where(zeroed > 0, zeroed, np.inf).argmin()] = 0
    return [(instance.optimum, YES), (zeroed, instance.when_zeroed), (instance.off, NO)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_verdict_is_right_in_every_form_and_unit(build, family, seed):
    rng = np.random.default_rng(seed)
    instance = family(rng)
    for form in FORMS:
        for unit in (1, decades(rng, -9, 6)):
            model = typed(build, instance, form, unit)
            for x, verdict in points_of(instance):
                found = check_point(model, {"x": (x / unit).tolist()})
                assert found["verdict"] == verdict, (form, unit, x, found["reason"])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_proved_bound_makes_no_other_point_optimal(build, family, form):
    instance = family(np.random.default_rng(10 + form))
    model = typed(build, instance, form, 1)
    for x, verdict in points_of(instance)[1:]:
        point = {"x": x.tolist()}
        result = find_optima(model, point=point, starts=1, prove=True, time_limit=0.3)
        assert result["point"]["verdict"] == verdict, result["point"]["reason"]
        best = list(result["optima"][0]["values"].values())
        assert best == pytest.approx(instance.optimum, rel=1e-6, abs=0)
