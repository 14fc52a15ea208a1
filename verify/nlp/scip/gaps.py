"""Hold judged points against SCIP's bound, and the bound against them."""

import numpy as np
from flint import arb

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.active_set import polished
from verify.nlp.local.incumbent import hold_against_bound, incumbent_of
from verify.nlp.local.record import JudgedPoint, is_feasible
from verify.nlp.local.verdict import local_verdict
from verify.nlp.model.operations.operation import precise
from verify.nlp.scip.bound import RESOLUTION, GlobalBound, global_bound
from verify.nlp.scip.record import ScipRecord
from verify.verdicts import Tolerances, Verdict

_MARGIN = 10  # times SCIP's tolerances: a point that beats its bound by more shows it false


@np.errstate(all="ignore")
def hold_against_scip(
    problem: StandardForm,
    points: list[JudgedPoint],
    time_limit: float,
    tolerances: Tolerances,
) -> ScipRecord:
    """Adds a `gap` to the points, whose verdicts it may raise."""
    points = list(filter(is_feasible, points))
    scale, known_cost = None, np.inf
    if best := incumbent_of(problem, points):
        known_cost = _honest_cost(problem, best.point)
        scale = None if best.reference.is_zero else best.reference.strict_size
    found = global_bound(
        problem, time_limit, gap=tolerances.gap / 10, scale=scale, known_cost=known_cost
    )
    record: ScipRecord = {
        "bound": found.bound,
        "status": found.status,
        "seconds": found.seconds,
        "trusted": found.bound is not None and found.doubt is None,
        "reason": found.doubt,
        "best": None,
    }
    if found.values is not None:
        x = polished(problem, problem.vector(found.values))
        record["best"] = own = local_verdict(problem, x, tolerances)
        points += filter(is_feasible, [own])
    _compare(problem, points, found, record, tolerances.gap)
    return record


@precise
def _compare(
    problem: StandardForm,
    points: list[JudgedPoint],
    found: GlobalBound,
    record: ScipRecord,
    tolerance: float,
) -> None:
    best = incumbent_of(problem, points)
    if found.cost_bound is None or found.doubt or best is None:
        return
    least = min(_honest_cost(problem, point) for point in points)
    noise = _MARGIN * (found.resolution + RESOLUTION * abs(found.cost_bound))
    if least < found.cost_bound - noise:
        record["trusted"], record["reason"] = False, "a feasible point beats it"
        return
    # The bound counts only as far as SCIP can resolve it.
    bound = arb(min(found.cost_bound, least) - found.resolution) + problem.offset
    for point in points:
        if point["verdict"] != Verdict.GLOBALLY_OPTIMAL:  # a proof has the last word
            is_refuted = point["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL
            source = "SCIP's floating-point bound"
            hold_against_bound(point, best.reference, bound, tolerance, source, not is_refuted)


def _honest_cost(problem: StandardForm, point: JudgedPoint) -> float:
    """Without the constant. A point that uses the tolerance may beat a true bound by what its
    multipliers price the excess at, so twice that is added."""
    worth = sum(
        abs(limit["multiplier"] or 0) * abs(limit["value"] - limit["limit"])
        for limit in point["constraints"]
    )
    return problem.varying_cost(problem.vector(point["values"])) + 2 * worth
