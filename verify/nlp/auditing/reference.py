"""Hold the ends of runs against the best that is known of the model."""

from collections.abc import Sequence

from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.record import GapReference, Run
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.gate import objection
from verify.nlp.local.incumbent import incumbent_of, reference_to
from verify.nlp.local.record import lacks_a_feasible_neighbour
from verify.nlp.measures.gap import Reference, exact_cost
from verify.nlp.result import NlpResult
from verify.output.tables import percent
from verify.verdicts import Verdict


def hold_against_best(
    problem: StandardForm, runs: Sequence[Run], search: NlpResult, tolerance: float
) -> GapReference | None:
    """Give each run its gap: to the proved bound if that is tight, else to the best point.

    A run that is within the gap `tolerance` of a proved bound becomes globally optimal.
    """
    descents = [run["optimum"] for run in runs if run["optimum"]]
    best = incumbent_of(problem, [*search["optima"], *descents])
    if best is None or search["outcome"] == "unbounded":
        return None
    proved = search["proof"]["bound"] if "proof" in search else None
    bound = None if proved is None else problem.sense * proved
    is_tight = proved is not None and search["proof"]["closed"]
    for run in runs:
        cost = exact_cost(problem, problem.vector(run["values"]))
        run["gap"] = best.reference.gap(cost, bound if is_tight else None)
        if bound is not None and run["verdict"] != Verdict.INFEASIBLE:
            run["proved_gap"] = best.reference.gap(cost, bound)
            _hold_against_bound(run, best.reference, bound, tolerance)
    if proved is not None and is_tight:
        return {"kind": "proved-bound", "objective": proved}
    return {"kind": "best-found", "objective": problem.sense * float(best.reference.cost)}


def _hold_against_bound(run: Run, best: Reference, bound: float, tolerance: float) -> None:
    """A run may be as good only by its violation. Then descent leads somewhere worse."""
    if run["optimum"] is None or lacks_a_feasible_neighbour(run["optimum"]):
        return
    if run["status"] == "wandering" and not has_reached(run):
        return
    x = best.problem.vector(run["values"])
    end = reference_to(best.problem, run["optimum"])
    if objection(best, x, tolerance, bound=bound, feasible_cost=end.cost, leads_to=end.x):
        return
    gap = abs(best.gap(exact_cost(best.problem, x), bound))
    run["verdict"] = Verdict.GLOBALLY_OPTIMAL.value
    run["witnesses"] = []
    run["reason"] = f"A proved bound leaves a gap of {percent(gap)}."
