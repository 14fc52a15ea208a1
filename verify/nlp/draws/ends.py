"""Hold the points of one instance against the best that a search and a proof find for it."""

from collections.abc import Mapping, Sequence

from verify.arguments import GAP_TOLERANCES
from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Run
from verify.nlp.auditing.reference import hold_against_best
from verify.nlp.draws.accuracy import claim_of
from verify.nlp.draws.job import Work
from verify.nlp.draws.record import FAILED, OPTIMAL, Draw, failed, has_feasible_point
from verify.nlp.inputs.point import point_vector
from verify.nlp.local.incumbent import incumbent_of
from verify.nlp.measures.gap import Reference, exact_cost

_AIM = 1.8  # a proof stops at half its tolerance; the rest is a margin
_TIGHTEST = 0.02  # of the tolerance; an end that leaves less would make the proof long


def records_of(work: Work, numeric: NumericModel, ends: Mapping[str, Run | str]) -> list[Draw]:
    """For each method, from its judged end or from the reason why it has none."""
    options = work.job.options
    problem = numeric.problem
    runs = [end for end in ends.values() if not isinstance(end, str)]
    descents = [run["optimum"] for run in runs if run["optimum"]]
    theirs = incumbent_of(problem, descents)
    search = options.search(
        numeric.model,
        work.case.seed,
        theirs.point["values"] if theirs else None,
        gap_tolerance=_tolerance_of_proof(runs, options.tolerances.gap),
    )
    reference = hold_against_best(problem, runs, search, options.tolerances.gap)
    best = incumbent_of(problem, [*search["optima"], *descents]) if reference else None
    records = []
    for method, end in ends.items():
        record = failed(method, end) if isinstance(end, str) else _record(method, end, numeric)
        record["reference"] = reference
        record["instance"] = search["outcome"]
        record["best"] = problem.sense * float(best.reference.cost) if best else None
        record["bound"] = search["proof"]["bound"] if "proof" in search else None
        if options.accuracy and has_feasible_point(record):
            record["claim"] = "open"
        if best and not isinstance(end, str) and has_feasible_point(record):
            _measure(work, record, end, best.reference)
        records.append(record)
    return records


def _tolerance_of_proof(runs: Sequence[Run], tolerance: float) -> float:
    """What the ends leave of the tolerance, or the bound's slack would cost them a verdict."""
    used = max((run["local_gap"] or 0.0 for run in runs if has_reached(run)), default=0.0)
    left = _AIM * (tolerance - used)
    return min(tolerance, max(left, _TIGHTEST * tolerance, GAP_TOLERANCES[0]))


def _record(method: str, run: Run, numeric: NumericModel) -> Draw:
    record = failed(method, run["reason"])
    record["outcome"] = record["verdict"] = run["verdict"]
    if run["error"] and run["verdict"] not in OPTIMAL:
        record["outcome"] = FAILED
        record["reason"] = run["error"]
    record["objective"] = run["objective"]
    # The run's own violation covers its iterates too.
    last, _ = point_vector(numeric.model, run["values"], method)
    record["max_violation"] = numeric.violation(last).violation
    if run["status"] != "given":
        record["status"] = run["status"]
        record["iterations"] = run["iterations"]
    return record


def _measure(work: Work, record: Draw, run: Run, best: Reference) -> None:
    problem = best.problem
    cost = exact_cost(problem, problem.vector(run["values"]))
    bound = record["bound"]
    record["gap"] = run["gap"]
    record["gap_to_bound"] = run["proved_gap"]
    record["shortfall"] = float(cost - best.cost)
    record["shortfall_at_most"] = None if bound is None else float(cost - problem.sense * bound)
    if accuracy := work.job.options.accuracy:
        record["claim"] = claim_of(accuracy, best, record["shortfall"], record["shortfall_at_most"])
