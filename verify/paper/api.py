"""The commands as functions. Each returns what `--format json` prints, as plain Python data."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

from models.choices import Access, Scheme, accesses_for
from models.inputs.draws import draw_network
from models.inputs.loading import load_scenario
from models.inputs.scenario import Scenario
from models.problem import Problem
from verify import arguments, limits
from verify.errors import InputError, SolverError
from verify.paper.method_options import (
    DEFAULT_ITERATIONS,
    EPSILONS,
    METHODS,
    PAPER_EPSILON,
    known_schedule,
)
from verify.paper.points.point_records import (
    CheckResult,
)
from verify.paper.proof.certificate import Certificate
from verify.paper.runs import comparison
from verify.paper.runs.assumptions import assumptions
from verify.paper.runs.case import Case
from verify.paper.runs.comparison import CompareResult
from verify.paper.runs.starts import StartLike, load_start, warn_if_unused
from verify.progress import Progress
from verify.solver import DEFAULT_STARTS, BuildName
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE
from verify.workers.parallel import Workers, run_here

ScenarioLike = Scenario | Mapping[str, object] | str | os.PathLike[str] | None


def compare(
    scenario: ScenarioLike = None,
    *,
    access: str = "both",
    scheme: Scheme = "s2fl",
    methods: str | Iterable[str] = METHODS,
    starts: int = DEFAULT_STARTS,
    start: StartLike = "random",
    schedule: str = "alternating",
    draws: int = 1,
    seed: int = 0,
    epsilon: float = PAPER_EPSILON,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    ipopt: BuildName = "auto",
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = lambda done, total: None,
) -> CompareResult:
    """Run the methods on the same networks, and judge each. `jobs=None` uses every core.

    `start` is where the path methods begin: "random", "frugal", or an allocation as a dict or a
    path. `starts` is the number of IPOPT's.
    """
    case = Case(
        _scenario(scenario),
        seed=arguments.whole("seed", seed, *arguments.SEEDS),
        methods=arguments.names("methods", methods, METHODS),
        starts=arguments.whole("starts", starts, 1, limits.MAX_STARTS),
        schedule=known_schedule(schedule),
        epsilon=arguments.real("epsilon", epsilon, *EPSILONS),
        max_iterations=arguments.whole("max_iterations", max_iterations, 1, limits.MAX_ITERATIONS),
        tolerances=arguments.tolerances(tolerance, gap_tolerance),
        scheme=scheme,
        build=ipopt,
    )
    arguments.whole("draws", draws, 1, limits.MAX_DRAWS)
    if case.scenario.devices * max(draws, starts) > limits.MAX_DEVICE_RUNS:
        raise InputError(
            f"devices × draws and devices × starts may each be at most {limits.MAX_DEVICE_RUNS:,}. "
            "Use fewer, or split the run over several seeds."
        )
    accesses = accesses_for(access, scheme)
    case = replace(case, start=load_start(start, case.scenario, accesses))
    warn_if_unused(case.start, case.schedule, case.methods)
    cases = [replace(case, draw=draw, access=each) for draw in range(draws) for each in accesses]
    jobs = None if jobs is None else arguments.whole("jobs", jobs, 1, limits.MAX_JOBS)
    return comparison.compare(cases, Workers(jobs, scheduler), progress)


def check(
    scenario: ScenarioLike,
    allocation: Mapping[str, object] | str | os.PathLike[str],
    *,
    access: Access | None = None,
    scheme: Scheme | None = None,
    method: str | None = None,
    seed: int | None = None,
    draw: int | None = None,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    ipopt: BuildName = "auto",
) -> CheckResult:
    """Judge a point from elsewhere. What is left as None comes from the allocation, if it says."""
    from models.inputs.allocations import load_allocation, parse_allocation

    scenario, tolerances = _scenario(scenario), arguments.tolerances(tolerance, gap_tolerance)
    network = draw_network(scenario)
    if isinstance(allocation, Mapping):
        loaded = parse_allocation(
            allocation, network, access=access, method=method, draw=draw, scheme=scheme
        )
    else:
        loaded = load_allocation(
            os.fspath(allocation), network, access=access, method=method, draw=draw, scheme=scheme
        )
    seed = (loaded.seed or 0) if seed is None else seed
    draw = (loaded.draw or 0) if draw is None else draw
    network = draw_network(scenario, seed, draw)
    problem = Problem(network, loaded.access, scheme or loaded.scheme or "s2fl")

    from verify.paper.points.examine import examine

    record = run_here(examine, problem, loaded.allocation, tolerances, ipopt)
    return record | {
        "seed": seed,
        "draw": draw,
        "assumptions": assumptions(scenario, [problem.scheme]),
    }


def certify(
    scenario: ScenarioLike = None,
    *,
    access: Access = "fdma",
    scheme: Scheme = "s2fl",
    seed: int = 0,
    draw: int = 0,
    ipopt: BuildName = "auto",
) -> Certificate:
    """A certificate of the global optimum or, with the status "infeasible", that there is none."""
    scenario = _scenario(scenario)
    problem = Problem(draw_network(scenario, seed, draw), access, scheme)

    from verify.paper.proof.certify import certificate

    if (found := run_here(certificate, problem, ipopt)) is None:
        raise SolverError("IPOPT's answer proves no bound. Try the other build, with --ipopt.")
    return found | {"seed": seed, "draw": draw, "assumptions": assumptions(scenario, [scheme])}


def _scenario(given: ScenarioLike) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Mapping):
        return Scenario().updated(given, "scenario")
    return load_scenario(None if given is None else os.fspath(given))
