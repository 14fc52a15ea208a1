"""Find the global optimum, and turn the solver's answer into a certificate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.allocation import Allocation
from models.feasibility import obstacle, plain_point, restore
from models.network import Network
from models.problem import Problem
from models.reference.optimum import STRATEGIES, ConvexForm, Optimum
from verify.files.text import FORMAT
from verify.paper.proof.balls import Rejected
from verify.paper.proof.certificate import (
    Certificate,
    CertifiedDevice,
    CertifiedNetwork,
    Header,
    Multipliers,
    Subject,
    digest,
)
from verify.paper.proof.recheck import proven_bounds
from verify.paper.proof.sensitivity import gains
from verify.solver import BuildName
from verify.vector import Vector

TARGET_GAP = 1e-7


@dataclass(frozen=True, eq=False)
class Certified:
    """A strictly feasible point, and proven bounds on the optimum."""

    point: Allocation
    lower_bound: float
    upper_bound: float
    certificate: Certificate
    solver: Optimum

    @property
    def gap(self) -> float:
        return self.upper_bound / self.lower_bound - 1


def certify(problem: Problem, build: BuildName = "auto") -> Certified | None:
    """For a feasible problem: the closest bounds that were proven, or None if none were."""
    form, best = ConvexForm.of(problem), None
    start = plain_point(problem)
    for strategy in range(len(STRATEGIES)):
        found = _certified(problem, form.solve(start, build, strategy))
        if found is not None and (best is None or found.gap < best.gap):
            best = found
        if best is not None and best.gap <= TARGET_GAP:
            break
    return best


def _certified(problem: Problem, optimum: Optimum) -> Certified | None:
    values = np.hstack([*optimum.multipliers.values(), *optimum.allocation.variables().values()])
    if not (np.isfinite(values).all() and optimum.allocation.is_interior):
        return None
    with np.errstate(all="ignore"):
        point = restore(problem, optimum.allocation, rebalance=True)
    header = _header(problem, "solved")
    evidence: Certificate = {
        **header,
        **_subject(problem),
        "point": point.to_json(),
        "multipliers": _multipliers(optimum),
        "ipopt": optimum.build,
    }
    try:
        lower, upper = proven_bounds(evidence)
    except Rejected:
        return None
    if lower <= 0:
        return None
    # The bounds come before the long parts, for whoever opens the file.
    found: Certificate = {**header, "lower_bound": lower, "upper_bound": upper, **evidence}
    return Certified(point, lower, upper, found, optimum)


def certificate(problem: Problem, build: BuildName = "auto") -> Certificate | None:
    """Of the optimum or of infeasibility, whichever the problem has."""
    if (blocked := obstacle(problem)) is not None:
        header, subject = _header(problem, "infeasible"), _subject(problem)
        return {**header, "limit": blocked.key, "least_limit": blocked.least, **subject}
    if (found := certify(problem, build)) is None:
        return None
    return found.certificate | {"sensitivity": gains(problem, found.solver)}


def _multipliers(optimum: Optimum) -> Multipliers:
    def of(name: str) -> Vector:
        return np.maximum(optimum.multipliers.get(name, 0.0), 0.0)

    return Multipliers(
        energy=of("energy").tolist(),
        training=of("training").tolist(),
        upload=of("upload").tolist(),
        power_budget=float(of("power_budget")),
        bandwidth_budget=float(of("bandwidth_budget")),
        source_energy=float(of("source_energy")),
    )


def _header(problem: Problem, status: Literal["solved", "infeasible"]) -> Header:
    return Header(format=FORMAT, status=status, access=problem.access, scheme=problem.scheme)


def _subject(problem: Problem) -> Subject:
    given = problem.network
    network = CertifiedNetwork(
        power_budget=given.power_budget,
        bandwidth=given.bandwidth,
        noise_density=given.noise_density,
        harvest_efficiency=given.harvest_efficiency,
        model_size=given.model_size,
        required_data=given.required_data,
        source_energy_limit=given.source_energy_limit,
        smoothness=given.smoothness,
        strong_convexity=given.strong_convexity,
        step_size=given.step_size,
        xi=given.xi,
        global_accuracy=given.global_accuracy,
        fla_accuracy=given.fla_accuracy,
        ftd_sensing_time=given.ftd_sensing_time,
        ppt_rule=given.ppt_rule,
        device=[_device(given, n) for n in range(given.size)],
    )
    return Subject(digest=digest(network, problem.access, problem.scheme), network=network)


def _device(given: Network, n: int) -> CertifiedDevice:
    return CertifiedDevice(
        name=given.names[n],
        channel_gain=given.channel_gain.item(n),
        sensing_rate=given.sensing_rate.item(n),
        cycles_per_bit=given.cycles_per_bit.item(n),
        sensing_energy=given.sensing_energy.item(n),
        reward_energy=given.reward_energy.item(n),
        max_transmit_power=given.max_transmit_power.item(n),
        min_cpu_frequency=given.min_cpu_frequency.item(n),
        max_cpu_frequency=given.max_cpu_frequency.item(n),
        cpu_coefficient=given.cpu_coefficient.item(n),
    )
