"""The resource step (41) or (52): choose times, powers, frequencies and bands, with η held.

Each variable is a ratio to the current iterate, and each constraint is divided by the current
value of its right side.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from models import formulas
from models.allocation import PER_DEVICE, PHASES, Allocation
from models.choices import Access
from models.problem import Problem
from sca import bounds
from sca.step import Built, Numbers, Term, Terms
from verify.vector import Numeric

NAME = "resource step"


@dataclass(frozen=True)
class Shape:
    """All that the step's structure depends on."""

    size: int
    access: Access
    fixed: frozenset[str]
    has_energy_limit: bool


def shape(problem: Problem) -> Shape:
    has_energy_limit = problem.network.source_energy_limit is not None
    return Shape(problem.network.size, problem.access, frozenset(problem.fixed), has_energy_limit)


def coefficients(problem: Problem, at: Allocation) -> dict[str, Numeric]:
    """Mostly the share of each limit that the iterate uses. Devices are in decoding order."""
    network = problem.network
    harvested = network.harvest_efficiency * at.harvest_time * at.beam_power * network.channel_gain
    cycles = formulas.training_cycles(network, at.eta, at.sensing_time)
    ratio = formulas.signal_to_noise(network, at)
    found = {
        "phase_shares": np.array([getattr(at, phase) for phase in PHASES]) / at.round_time,
        "data_energy": formulas.data_energy(network, at.sensing_time) / harvested,
        "training_energy": formulas.training_energy(network, at) / harvested,
        "upload_energy": at.transmit_power * at.upload_time / harvested,
        "training_time": cycles / (at.cpu_frequency * at.training_time),
        "upload_time": formulas.upload_times(network, at) / at.upload_time,
        "elasticity": ratio / ((1 + ratio) * np.log1p(ratio)),
        "required_data": network.required_data / (network.sensing_rate.min() * at.sensing_time),
        "transmit_power": at.transmit_power / network.max_transmit_power,
        "beam_power": at.beam_power / network.power_budget,
        "min_frequency": network.min_cpu_frequency / at.cpu_frequency,
        "max_frequency": at.cpu_frequency / network.max_cpu_frequency,
    }
    if network.source_energy_limit is not None:
        found["beam_shares"] = at.beam_power / at.beam_power.sum()
        found["source_energy"] = formulas.source_energy(at) / network.source_energy_limit
    if at.bandwidth is not None:
        found["bandwidth"] = at.bandwidth / network.bandwidth
    else:
        # How a device's disturbance and its own signal make up the disturbance of the one before.
        found["passed_on"], found["own_signal"] = 1 / (1 + ratio), ratio / (1 + ratio)
    return found


def build(form: Shape, c: Terms) -> Built:
    variables, x = ratio_variables(form)
    # (41a), and U of (52a): with η held, the rounds are a constant factor.
    objective = cp.Minimize(round_time(x, c))
    return cp.Problem(objective, constraints(form, x, c, work=x["sensing_time"])), variables


def ratio_variables(form: Shape) -> tuple[dict[str, cp.Variable], Terms]:
    """The free variables, and all of them, with the ratio 1 for what the scheme fixes."""
    free = {name: cp.Variable(nonneg=True) for name in PHASES if name not in form.fixed}
    per_device = PER_DEVICE if form.access == "fdma" else PER_DEVICE[:-1]
    free |= {name: cp.Variable(form.size) for name in per_device if name not in form.fixed}
    fixed = {
        name: cp.Constant(np.ones(form.size) if name in PER_DEVICE else 1) for name in form.fixed
    }
    return free, free | fixed


def round_time(x: Terms, c: Terms) -> cp.Expression:
    return c["phase_shares"] @ cp.hstack([x[phase] for phase in PHASES])


def constraints(form: Shape, x: Terms, c: Terms, work: Term) -> list[cp.Constraint]:
    """`work` is the ratio of ln(1/η)·τˢ, or a convex bound above it."""
    P, p, f = x["beam_power"], x["transmit_power"], x["cpu_frequency"]
    spent = (
        c["data_energy"] * x["sensing_time"]
        + cp.multiply(c["training_energy"], bounds.product_with_square_above(work, f))  # (25)
        + cp.multiply(c["upload_energy"], bounds.product_above(p, x["upload_time"]))  # (26)
    )
    found = [
        spent <= bounds.product_below(x["harvest_time"], P),  # (30)
        cp.multiply(c["training_time"], bounds.quotient_above(work, f))
        <= x["training_time"],  # (32)
        cp.multiply(c["transmit_power"], p) <= 1,  # (12g)
        c["min_frequency"] <= f,  # (12j)
        cp.multiply(c["max_frequency"], f) <= 1,
        *(_fdma_upload(form, x, c) if form.access == "fdma" else _noma_upload(form, x, c)),
    ]
    if "sensing_time" not in form.fixed:
        found.append(x["sensing_time"] >= c["required_data"])  # (12f)
    if "beam_power" not in form.fixed:
        found.append(c["beam_power"] @ P <= 1)  # (12h)
    if form.has_energy_limit:
        # (12e) is bilinear, though the paper calls it convex: bound τʰ·ΣP with (23).
        total = cp.Variable()
        found.append(total == c["beam_shares"] @ P)
        found.append(c["source_energy"] * bounds.product_above(x["harvest_time"], total) <= 1)
    return found


def _fdma_upload(form: Shape, x: Terms, c: Terms) -> list[cp.Constraint]:
    b = x["bandwidth"]
    rate = bounds.rate_below(b, x["transmit_power"], b, c["elasticity"])
    found = [rate >= c["upload_time"] * cp.inv_pos(x["upload_time"])]  # (40)
    if "bandwidth" not in form.fixed:
        found.append(c["bandwidth"] @ b <= 1)  # (12i)
    return found


def _noma_upload(form: Shape, x: Terms, c: Terms) -> list[cp.Constraint]:
    p, disturbance = x["transmit_power"], cp.Variable(form.size)
    sent = bounds.rate_below(x["upload_time"], p, disturbance, c["elasticity"])
    found = [sent >= c["upload_time"], disturbance[-1] == 1]  # (51)
    if form.size > 1:
        # n₀B + Σ_{k>n} p_k·h_k as a running sum, which keeps the step sparse.
        total = cp.multiply(c["passed_on"], disturbance) + cp.multiply(c["own_signal"], p)
        found.append(disturbance[:-1] == total[1:])
    return found


def moved(at: Allocation, ratios: Numbers, _c: Numbers) -> Allocation:
    return replace(at, **{name: getattr(at, name) * ratio for name, ratio in ratios.items()})
