"""The four methods behind one kind of outcome. cvxpy loads only when a path runs."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from models.problem import Problem
from models.reference.many_starts import solve_from_many_starts
from sca.start import frugal_start
from verify.paper.judge import Judgement, judge
from verify.paper.proof.certify import Certified
from verify.paper.runs.case import Case
from verify.paper.runs.run_records import (
    IpoptStart,
    MethodDetails,
)
from verify.paper.runs.starts import GivenStart, fitted
from verify.solver.multistart import group

_SAME_OPTIMUM = 1e-6
_CLEANLY_FEASIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method returned, as the judge found it. `failure` says why it did not finish."""

    answer: Judgement | None
    iterations: int
    seconds: float
    failure: str | None = None
    details: MethodDetails = field(default_factory=MethodDetails)
    limit: Judgement | None = None  # where a path ends when it is run on
    short_of_limit: str | None = None


def convex(problem: Problem, certified: Certified | None, seconds: float) -> Outcome:
    if certified is None:
        return Outcome(None, 0, seconds, "IPOPT's answer gave no certificate")
    solver, answer = certified.solver, judge(problem, certified.point)
    return Outcome(answer, solver.iterations, seconds, details={"status": solver.status})


def ipopt(case: Case, problem: Problem, tick: Callable[[], None]) -> Outcome:
    began, count, tolerances = time.perf_counter(), case.starts, case.tolerances
    ends: list[Judgement] = []
    starts: list[IpoptStart] = []
    for start in solve_from_many_starts(problem, count, case.generator(), case.build):
        judged = judge(problem, start.allocation)
        is_feasible = judged.objective is not None and judged.max_violation <= tolerances.violation
        ends.append(judged)
        starts.append(
            {
                "status": start.statuses[-1],
                "statuses": list(start.statuses),
                "objective": judged.objective,
                "max_violation": judged.max_violation,
                "iterations": start.iterations,
                "feasible": is_feasible,
                "failed": not (is_feasible and start.converged),
            }
        )
        tick()
    feasible = {
        k: start["objective"]
        for k, start in enumerate(starts)
        if start["feasible"] and start["objective"] is not None
    }
    optima = group(
        (objective for k, objective in feasible.items() if not starts[k]["failed"]),
        cost=float,
        same=lambda best, other: other <= best * (1 + _SAME_OPTIMUM),
    )
    details: MethodDetails = {
        "optima": [{"objective": g[0], "count": len(g)} for g in optima],
        "starts": starts,
    }
    seconds = time.perf_counter() - began
    if not feasible:
        return Outcome(None, 0, seconds, f"none of {count} starts ended feasible", details)
    # A point that spends the tolerance on its objective should not win by that.
    best = min(
        feasible, key=lambda k: (starts[k]["max_violation"] > _CLEANLY_FEASIBLE, feasible[k])
    )
    failure = None if optima else f"none of {count} starts converged"
    details["status"] = starts[best]["status"]
    return Outcome(ends[best], starts[best]["iterations"], seconds, failure, details)


def path(case: Case, problem: Problem, method: Literal["sca", "joint-sca"]) -> Outcome:
    from sca import loop

    epsilon, to_limit = case.epsilon, case.verdicts
    epsilons = (epsilon, min(epsilon, loop.LIMIT_EPSILON)) if to_limit else (epsilon,)
    start, repair = None, None
    if isinstance(case.start, GivenStart):
        start, repair = fitted(case.start, problem)
    elif case.start == "frugal":
        start = frugal_start(problem)
    paths = loop.follow(
        problem,
        method,
        start or case.generator(),
        epsilons,
        case.max_iterations,
        two_timescale=case.schedule == "two-timescale",
    )
    stop, limit = paths[0], paths[-1]
    details: MethodDetails = {"status": stop.status, "history": list(stop.history)}
    details |= {"largest_rise": limit.largest_rise, "accuracy_steps": stop.accuracy_steps}
    details["start_repair"] = repair
    if to_limit:
        details |= {"limit_status": limit.status, "limit_iterations": limit.iterations}
    return Outcome(
        judge(problem, stop.allocation),
        stop.iterations,
        stop.seconds,
        stop.failure,
        details,
        judge(problem, limit.allocation) if to_limit else None,
        limit.failure,
    )
