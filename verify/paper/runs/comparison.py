"""Run the methods on the same networks, and sum up over the draws."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from typing import TypedDict

from models.choices import Access
from models.inputs.scenario import ScenarioRecord
from models.inputs.slips import warn
from verify.estimates import Spread, spread
from verify.files.text import FORMAT
from verify.paper.method_options import Schedule
from verify.paper.runs import starts
from verify.paper.runs.assumptions import assumptions
from verify.paper.runs.case import Case
from verify.paper.runs.run_records import (
    CaseResult,
)
from verify.progress import Progress
from verify.workers.parallel import Workers, run_cases, run_here


class MethodSummary(TypedDict):
    """Spreads are over the runs that finished; the others are counted, not dropped."""

    access: Access
    method: str
    draws: int
    infeasible: int
    failed: int
    verdicts: dict[str, int]
    max_violation: float | None
    worst_constraint: str | None
    objective: Spread | None
    gap: Spread | None
    limit_objective: Spread | None
    limit_gap: Spread | None
    iterations: Spread | None
    seconds: Spread | None
    eta: Spread | None
    harvest_time: Spread | None
    sensing_time: Spread | None
    training_time: Spread | None
    upload_time: Spread | None


class CompareResult(starts.StartLabels):
    """What `compare` returns."""

    format: int
    seed: int
    starts: int  # IPOPT's
    schedule: Schedule
    epsilon: float
    tolerances: dict[str, float]
    ipopt: str
    assumptions: list[str]
    scenario: ScenarioRecord
    summary: list[MethodSummary]  # one for each access and method
    results: list[CaseResult]  # one for each draw and access


def solved(case: Case, tick: Callable[[], None] = lambda: None) -> CaseResult:
    """Only the process that does the work loads the solvers."""
    from verify.paper.runs.solve import solve_case

    return solve_case(case, tick)


def compare(cases: Sequence[Case], workers: Workers, progress: Progress) -> CompareResult:
    """The cases differ only in draw and access."""
    first = cases[0]
    if workers.scheduler is None and (workers.jobs == 1 or len(cases) == 1):
        # One case can be long, and in this process its parts can be counted.
        total = len(cases) * (len(first.methods) + first.starts * ("ipopt" in first.methods))
        done = count(1)
        results = [run_here(solved, case, lambda: progress(next(done), total)) for case in cases]
    else:
        results = run_cases(solved, cases, workers, progress)
    if repaired := start_repairs(results):
        warn(repaired)
    return {
        "format": FORMAT,
        "seed": first.seed,
        "starts": first.starts,
        **starts.labels(first.start),
        "schedule": first.schedule,
        "epsilon": first.epsilon,
        "tolerances": first.tolerances._asdict(),
        "ipopt": results[0]["ipopt"],
        "assumptions": assumptions(
            first.scenario, [first.scheme], first.methods, first.start, first.schedule
        ),
        "scenario": first.scenario.to_json(),
        "summary": [
            _summary([r for r in results if r["access"] == access], name)
            for access in dict.fromkeys(case.access for case in cases)
            for name in first.methods
        ],
        "results": results,
    }


def start_repairs(results: Sequence[CaseResult]) -> str | None:
    """Both path methods of a case share its start, so it counts once."""
    paths = ([run for run in r["methods"].values() if "start_repair" in run] for r in results)
    return starts.repairs_in_words([runs[0]["start_repair"] for runs in paths if runs])


def _summary(results: list[CaseResult], name: str) -> MethodSummary:
    runs = [result["methods"][name] for result in results if result["status"] == "solved"]
    finished = [run for run in runs if run["failure"] is None]
    points = [run["allocation"] for run in finished if run["allocation"]]
    worst = max(runs, key=lambda run: run["max_violation"] or 0, default=None)
    return {
        "access": results[0]["access"],
        "method": name,
        "draws": len(results),
        "infeasible": len(results) - len(runs),
        "failed": len(runs) - len(finished),
        "verdicts": dict(Counter(run["verdict"] for run in runs).most_common()),
        "max_violation": worst["max_violation"] if worst else None,
        "worst_constraint": worst["worst_constraint"] if worst else None,
        "objective": spread(run["objective"] for run in finished),
        "gap": spread(run["gap"] for run in finished),
        "limit_objective": spread(run.get("limit_objective") for run in finished),
        "limit_gap": spread(run.get("limit_gap") for run in finished),
        "iterations": spread(run["iterations"] for run in finished),
        "seconds": spread(run["seconds"] for run in finished),
        "eta": spread(point["eta"] for point in points),
        "harvest_time": spread(point["harvest_time"] for point in points),
        "sensing_time": spread(point["sensing_time"] for point in points),
        "training_time": spread(point["training_time"] for point in points),
        "upload_time": spread(point["upload_time"] for point in points),
    }
