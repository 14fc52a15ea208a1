"""Judge a point from the paper's own constraints, in plain NumPy.

This shares no formula with the Pyomo models or the cvxpy steps, on purpose.
"""

from dataclasses import dataclass

import numpy as np

from models.allocation import Allocation
from models.problem import Problem
from verify.vector import Vector


@dataclass(frozen=True, eq=False)
class JudgedConstraint:
    """`slack` is relative to `limit` and negative where violated: one entry, or one a device."""

    name: str
    equation: str
    value: Vector
    limit: Vector
    slack: Vector
    per_device: bool


@dataclass(frozen=True, eq=False)
class Judgement:
    point: Allocation
    objective: float | None  # None outside the problem's domain
    constraints: tuple[JudgedConstraint, ...]
    max_violation: float
    worst: str | None  # the constraint that is violated most, if any is


def judge(problem: Problem, point: Allocation) -> Judgement:
    with np.errstate(all="ignore"):
        constraints = tuple(_constraints(problem, point))
        objective = _objective(problem, point)
    worst = min(constraints, key=lambda constraint: constraint.slack.min())
    violation = max(0.0, -float(worst.slack.min()))
    if violation == 0:
        return Judgement(point, objective, constraints, 0.0, None)
    device = f"[{problem.network.names[int(worst.slack.argmin())]}]" if worst.per_device else ""
    return Judgement(point, objective, constraints, violation, worst.name + device)


def _objective(problem: Problem, x: Allocation) -> float | None:
    if not 0 < x.eta < 1:
        return None
    net = problem.network
    # (10) and (11)
    rounds = 2 * net.smoothness**2 / (net.strong_convexity**2 * net.xi)
    rounds *= np.log(1 / net.global_accuracy) / (1 - x.eta)
    total = rounds * (x.harvest_time + x.sensing_time + x.training_time + x.upload_time)
    return float(total) if np.isfinite(total) else None


def _constraints(problem: Problem, x: Allocation) -> list[JudgedConstraint]:
    net = problem.network
    step = (2 - net.smoothness * net.step_size) * net.step_size * net.strong_convexity
    local_rounds = -2 / step * np.log2(x.eta)  # (9)
    data = net.sensing_rate * x.sensing_time
    cycles = local_rounds * net.cycles_per_bit * data
    spent = (
        (net.reward_energy + net.sensing_energy) * data  # (4)
        + net.cpu_coefficient * cycles * x.cpu_frequency**2  # (5)
        + x.transmit_power * x.upload_time
    )
    harvested = net.harvest_efficiency * x.harvest_time * x.beam_power * net.channel_gain  # (2)
    sent = x.upload_time * _rates(problem, x)
    upload_equation = "12d" if problem.access == "fdma" else "45b"
    found = [
        _at_most("energy", "12b", spent, harvested),
        _at_most("training", "12c", cycles / x.cpu_frequency, x.training_time),
        _at_least("upload", upload_equation, sent, net.model_size),
        _at_least("sensing", "12f", data, net.required_data),
        _at_most("max_transmit_power", "12g", x.transmit_power, net.max_transmit_power),
        _at_most("power_budget", "12h", x.beam_power.sum(), net.power_budget),
        _at_least("min_cpu_frequency", "12j", x.cpu_frequency, net.min_cpu_frequency),
        _at_most("max_cpu_frequency", "12j", x.cpu_frequency, net.max_cpu_frequency),
    ]
    if net.source_energy_limit is not None:
        beamed = x.beam_power.sum() * x.harvest_time
        found.append(_at_most("source_energy", "12e", beamed, net.source_energy_limit))
    if problem.access == "fdma" and x.bandwidth is not None:
        found.append(_at_most("bandwidth_budget", "12i", x.bandwidth.sum(), net.bandwidth))
    found.sort(key=lambda constraint: constraint.equation)

    # The strict inequalities get no tolerance: signs could otherwise cancel in a product.
    found.append(
        _row("accuracy", "12k", x.eta, 1.0, min(x.eta, 1 - x.eta) if 0 < x.eta < 1 else -1)
    )
    for name, value in x.variables().items():
        if name != "eta" and not np.all(value > 0):
            found.append(_row(f"positive_{name}", "", value, 0.0, np.where(value > 0, 1.0, -1.0)))
    for name, preset in problem.fixed.items():
        value = getattr(x, name)
        found.append(_row(f"fixed_{name}", problem.scheme, value, preset, -abs(value / preset - 1)))
    return found


def _rates(problem: Problem, x: Allocation) -> Vector:
    net = problem.network
    received = net.channel_gain * x.transmit_power
    if problem.access == "fdma":
        band = np.full(net.size, np.nan) if x.bandwidth is None else x.bandwidth
        return band * np.log1p(received / (net.noise_density * band)) / np.log(2)  # (7)
    rates, disturbance = np.empty(net.size), net.noise_density * net.bandwidth
    for n in sorted(range(net.size), key=lambda n: (net.channel_gain[n], -n)):
        rates[n] = net.bandwidth * np.log1p(received[n] / disturbance) / np.log(2)  # (44)
        disturbance += received[n]
    return rates


def _at_most(
    name: str, equation: str, value: Vector | float, limit: Vector | float
) -> JudgedConstraint:
    return _row(name, equation, value, limit, (limit - value) / np.abs(limit))


def _at_least(
    name: str, equation: str, value: Vector | float, limit: Vector | float
) -> JudgedConstraint:
    return _row(name, equation, value, limit, (value - limit) / np.abs(limit))


def _row(
    name: str, equation: str, value: Vector | float, limit: Vector | float, slack: Vector | float
) -> JudgedConstraint:
    """A constraint that cannot be evaluated counts as wholly violated."""
    per_device = np.ndim(slack) > 0
    slacks = np.atleast_1d(np.where(np.isfinite(slack), slack, -1.0))
    zeros = np.zeros_like(slacks)
    return JudgedConstraint(name, equation, value + zeros, limit + zeros, slacks, per_device)
