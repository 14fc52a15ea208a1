"""Solve the original problem with IPOPT from many seeded starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models import formulas
from models.allocation import PHASES, Allocation
from models.feasibility import plain_point
from models.original import original_model
from models.problem import Problem
from models.reference.layout import ComponentLayout
from verify.solver import BuildName
from verify.solver.ipopt import Ipopt
from verify.solver.multistart import spread
from verify.solver.program import Scaling
from verify.solver.pyomo_program import PyomoProgram
from verify.vector import Numeric, Vector

# Where the problem gives a variable no range, starts lie within this factor of its plain size.
_REACH = 30.0
_OPTIONS = {
    "nlp_scaling_method": "none",
    "max_iter": 500,
    # These only save iterations and linear solves, about a third of the time.
    "mu_init": 1e-2,
    "barrier_tol_factor": 100.0,
    "alpha_for_y": "bound-mult",
    "min_refinement_steps": 0,
    "constr_mult_init_max": 0.0,
}


@dataclass(frozen=True, eq=False)
class StartEnd:
    """Where one start ended, failed or not. `statuses` has IPOPT's own word for each try."""

    statuses: tuple[str, ...]
    converged: bool
    allocation: Allocation
    iterations: int


def solve_from_many_starts(
    problem: Problem, count: int, generator: np.random.Generator, build: BuildName = "auto"
) -> Iterator[StartEnd]:
    program = PyomoProgram(original_model(problem))
    solver, careful = Ipopt(program, build, **_OPTIONS), None
    variables, network = ComponentLayout(program.variables), problem.network
    plain = plain_point(problem)
    scaling = Scaling(
        variables.pack(_with_disturbance(problem, plain)),
        ComponentLayout(program.constraints).pack(_constraint_sizes(problem, plain)),
        formulas.completion_time(network, plain),
    )
    for start in starting_points(problem, plain, count, generator):
        x = variables.pack(_with_disturbance(problem, start))
        tries = [solver.solve(x, scaling)]
        if not tries[0].converged:
            # Near the energy threshold, the adaptive barrier succeeds where the fast one does not.
            careful = careful or Ipopt(program, build, **_OPTIONS, mu_strategy="adaptive")
            tries.append(careful.solve(x, scaling))
        found = tries[-1]
        values = variables.unpack(found.x, network.size) | problem.fixed
        values.pop("disturbance", None)
        statuses, iterations = tuple(t.status for t in tries), sum(t.iterations for t in tries)
        yield StartEnd(statuses, found.converged, Allocation(**values), iterations)


def starting_points(
    problem: Problem, plain: Allocation, count: int, generator: np.random.Generator
) -> Iterator[Allocation]:
    """Mostly infeasible points: η uniform, every other variable log-uniform over its range."""
    network = problem.network
    ranges = {name: (size / _REACH, size * _REACH) for name, size in plain.variables().items()}
    ranges["cpu_frequency"] = (network.min_cpu_frequency, network.max_cpu_frequency)
    ceilings: dict[str, Numeric] = {
        "beam_power": network.power_budget,
        "transmit_power": network.max_transmit_power,
        "bandwidth": network.bandwidth,
    }
    # Shares go to devices by rank, so that the order of the rows changes no start.
    rank = np.argsort(network.decoding_order)
    shares = {
        name: spread(count, 1, generator)[:, 0]
        if name in ("eta", *PHASES)
        else spread(count, network.size, generator)[:, rank]
        for name in ranges
    }
    for index in range(count):
        values: dict[str, Numeric] = {
            name: low * (np.minimum(high, ceilings.get(name, np.inf)) / low) ** shares[name][index]
            for name, (low, high) in ranges.items()
        }
        values["eta"] = 0.01 + 0.98 * shares["eta"][index]
        yield replace(plain, **values | problem.fixed)


def _with_disturbance(problem: Problem, point: Allocation) -> dict[str, Numeric]:
    disturbance = formulas.noise_and_interference(problem.network, point)
    return point.variables() | {"disturbance": disturbance}


def _constraint_sizes(problem: Problem, plain: Allocation) -> dict[str, Vector | float | None]:
    network = problem.network
    ones = np.ones(network.size)
    beamed = plain.harvest_time * plain.beam_power
    return {
        "energy": network.harvest_efficiency * network.channel_gain * beamed,
        "training": ones * plain.training_time,
        "upload": ones * network.model_size,
        "source_energy": network.source_energy_limit,
        "sensing": ones * network.required_data,
        "power_budget": network.power_budget,
        "bandwidth_budget": network.bandwidth,
        "running_sum": formulas.noise_and_interference(network, plain),
    }
