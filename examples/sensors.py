"""Which sensors should upload? Each that does costs a fixed power, and they share a band.

The methods at the end are for `audit`: a greedy choice, relax and round, and a penalty.
"""

import cvxpy as cp
import numpy as np

CIRCUIT = 0.35  # what an active sensor costs, in the units of the rate
MOST_ACTIVE = 3


def draw(rng, sensors=8):
    return {"gain": 10 * rng.exponential(size=sensors)}


def utility(on, power, gain):
    return cp.sum(cp.log(1 + cp.multiply(gain, power))) - CIRCUIT * cp.sum(on)


def limits(on, power):
    return [power <= on, cp.sum(power) <= 1, cp.sum(on) <= MOST_ACTIVE]


def build(gain):
    on = cp.Variable(len(gain), boolean=True, name="on")
    power = cp.Variable(len(gain), nonneg=True, name="power")
    return cp.Problem(cp.Maximize(utility(on, power, gain)), limits(on, power))


def water_filling(on, gain):
    """The best powers for the sensors that are on."""
    floors = np.sort(1 / gain[on > 0])
    levels = (1 + np.cumsum(floors)) / np.arange(1, len(floors) + 1)
    return on * np.maximum(levels.min(initial=1e9) - 1 / gain, 0)


def start(rng, gain):
    return {"on": np.zeros(len(gain)), "power": np.zeros(len(gain))}


def add_the_best(point, gain):
    """Switch on the one sensor that gains most, if any does."""

    def value(on):
        return np.log1p(gain * water_filling(on, gain)).sum() - CIRCUIT * on.sum()

    choices = [np.maximum(point["on"], unit) for unit in np.eye(len(gain))]
    on = max([point["on"], *(each for each in choices if each.sum() <= MOST_ACTIVE)], key=value)
    return {"on": on, "power": water_filling(on, gain)}


def relaxation(gain):
    on = cp.Variable(len(gain), bounds=[0, 1], name="on")
    power = cp.Variable(len(gain), nonneg=True, name="power")
    return on, power


def relax_and_round(point, gain):
    """Solve with 0 ≤ on ≤ 1, and keep the sensors that got most."""
    on, power = relaxation(gain)

    def after():
        kept = np.zeros(len(gain))
        kept[np.argsort(-on.value)[:MOST_ACTIVE]] = 1
        return {"on": kept, "power": water_filling(kept, gain)}

    return cp.Problem(cp.Maximize(utility(on, power, gain)), limits(on, power)), after


def penalised(point, gain):
    """Charge for on·(1 − on), by its tangent and with a weight that grows."""
    on, power = relaxation(gain)
    weight = point.get("weight", 0.01)
    charge = weight * (1 - 2 * point["on"]) @ on

    def after():
        return {"on": on.value, "power": power.value, "weight": min(2 * weight, 100)}

    return cp.Problem(cp.Maximize(utility(on, power, gain) - charge), limits(on, power)), after


greedy = [add_the_best]
rounding = [relax_and_round]
penalty = [penalised]
unclaimed = {"penalised": ["feasible", "descends"], "relax_and_round": ["descends"]}
