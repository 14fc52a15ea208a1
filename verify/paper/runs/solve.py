"""One network under one access and scheme: run the methods, and judge what they return."""

import time
from collections.abc import Callable

from models.feasibility import obstacle
from models.problem import Problem
from verify.paper.judge import Judgement
from verify.paper.points.assess import Assessment, Reference, assess, measure
from verify.paper.points.point_records import (
    Measures,
)
from verify.paper.proof.certify import Certified, certify
from verify.paper.proof.sensitivity import gains
from verify.paper.runs import methods
from verify.paper.runs.case import Case
from verify.paper.runs.methods import Outcome
from verify.paper.runs.run_records import (
    CaseResult,
    LimitRecord,
    MethodRun,
    SoughtVerdict,
)
from verify.solver import builds
from verify.verdicts import Tolerances, Verdict


def solve_case(case: Case, tick: Callable[[], None] = lambda: None) -> CaseResult:
    """`tick` is called after each of IPOPT's starts and each other method."""
    problem = case.problem()
    ipopt = builds.choose(case.build).describe()
    if (blocked := obstacle(problem)) is not None:
        return {
            **case.labels(),
            "ipopt": ipopt,
            "status": "infeasible",
            "lower_bound": None,
            "methods": {},
            "limit": blocked.key,
            "least_limit": blocked.least,
            "reason": blocked.explain(),
        }

    began = time.perf_counter()
    certified = certify(problem, case.build)
    seconds, outcomes = time.perf_counter() - began, {}
    for name in case.methods:
        if name == "convex":
            outcomes[name] = methods.convex(problem, certified, seconds)
        elif name == "ipopt":
            outcomes[name] = methods.ipopt(case, problem, tick)
        else:
            outcomes[name] = methods.path(case, problem, "sca" if name == "sca" else "joint-sca")
        tick()
    reference = _reference(certified, outcomes, case.tolerances)
    return {
        **case.labels(),
        "ipopt": ipopt,
        "status": "solved",
        "lower_bound": certified.lower_bound if certified else None,
        "upper_bound": certified.upper_bound if certified else None,
        "gap_against": "lower-bound" if certified else "best-point",
        "sensitivity": gains(problem, certified.solver) if certified else None,
        "methods": {name: _run(case, problem, each, reference) for name, each in outcomes.items()},
    }


def _reference(
    certified: Certified | None, outcomes: dict[str, Outcome], tolerances: Tolerances
) -> Reference | None:
    if certified is not None:
        return Reference.of(certified)
    feasible = [
        Reference(judged.point, judged.objective, None)
        for outcome in outcomes.values()
        if (judged := outcome.limit or outcome.answer) is not None
        and judged.max_violation <= tolerances.violation
        and judged.objective is not None
    ]
    return min(feasible, key=lambda reference: reference.objective, default=None)


def _run(case: Case, problem: Problem, outcome: Outcome, reference: Reference | None) -> MethodRun:
    answer, failure = outcome.answer, outcome.failure
    measures = Measures(objective=None, gap=None, max_violation=None, worst_constraint=None)
    if answer is not None:
        measures = measure(answer, reference)
        if answer.max_violation > case.tolerances.violation:
            failure = failure or f"its point violates {answer.worst}"
    verdict: SoughtVerdict = {}
    if case.verdicts:
        verdict = {**_verdict(case, problem, outcome, reference).to_json()}
    return {
        **measures,
        "failure": failure,
        "iterations": outcome.iterations,
        **_at_limit(outcome.limit, reference),
        **verdict,
        "seconds": outcome.seconds,
        "allocation": answer.point.to_json() if answer else None,
        **outcome.details,
    }


def _at_limit(limit: Judgement | None, reference: Reference | None) -> LimitRecord:
    if limit is None:
        return {}
    return {
        "limit_objective": limit.objective,
        "limit_gap": measure(limit, reference)["gap"],
        "limit_max_violation": limit.max_violation,
        "limit_worst_constraint": limit.worst,
        "limit_allocation": limit.point.to_json(),
    }


def _verdict(
    case: Case, problem: Problem, outcome: Outcome, reference: Reference | None
) -> Assessment:
    if (judged := outcome.limit or outcome.answer) is None:
        return Assessment(Verdict.INCONCLUSIVE, f"it left no point: {outcome.failure}")
    assessment = assess(problem, judged, reference, case.tolerances)
    if assessment.verdict == Verdict.NOT_LOCALLY_OPTIMAL and outcome.short_of_limit:
        # The verdict is about where the method converges, and this run did not get there.
        return Assessment(Verdict.INCONCLUSIVE, f"it did not converge: {outcome.short_of_limit}")
    return assessment
