"""Hold judged points against SCIP's bound, and the bound against them."""

import numpy as np
from flint import arb

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.judge import judge_point, polished_point
from verify.nlp.local.incumbent import hold_against_bound, incumbent_of
from verify.nlp.local.record import JudgedPoint, is_feasible
from verify.nlp.model.operations.operation import precise
from verify.nlp.scip.bound import RESOLUTION, GlobalBound, global_bound
from verify.nlp.scip.record import ScipRecord
from verify.nlp.search.solver import Solver
from verify.verdicts import Verdict

_MARGIN = 10  # times SCIP's tolerances: a point that beats its bound by more shows it false
_SHARE_OF_GAP = 0.1  # what SCIP may leave open, so that its resolution fits in the rest


@np.errstate(all="ignore")
def hold_against_scip(solver: Solver, points: list[JudgedPoint], time_limit: float) -> ScipRecord:
    """Adds a `gap` to the points, whose verdicts it may raise."""
    problem = solver.problem
    tolerances = solver.tolerances
    points = list(filter(is_feasible, points))
    scale = None
    known_cost = np.inf
    if best := incumbent_of(problem, points):
        known_cost = _penalised_cost(problem, best.point)
        scale = None if best.reference.is_zero else best.reference.strict_size
    scip = global_bound(
        problem, time_limit, gap=_SHARE_OF_GAP * tolerances.gap, scale=scale, known_cost=known_cost
    )
    record: ScipRecord = {
        "bound": scip.bound,
        "status": scip.status,
        "seconds": scip.seconds,
        "trusted": scip.bound is not None and scip.doubt is None,
        "reason": scip.doubt,
        "best": None,
    }
    if scip.values is not None:
        own = judge_point(solver, polished_point(solver, problem.vector(scip.values)))
        record["best"] = own
        if is_feasible(own):
            points.append(own)
    _compare(problem, points, scip, record, tolerances.gap)
    return record


@precise
def _compare(
    problem: StandardForm,
    points: list[JudgedPoint],
    scip: GlobalBound,
    record: ScipRecord,
    tolerance: float,
) -> None:
    best = incumbent_of(problem, points)
    if scip.cost_bound is None or scip.doubt or best is None:
        return
    least = min(_penalised_cost(problem, point) for point in points)
    noise = _MARGIN * (scip.resolution + RESOLUTION * abs(scip.cost_bound))
    if least < scip.cost_bound - noise:
        record["trusted"] = False
        record["reason"] = "a feasible point beats it"
        return
    # The bound counts only as far as SCIP can resolve it.
    bound = arb(min(scip.cost_bound, least) - scip.resolution) + problem.offset
    for point in points:
        if point["verdict"] != Verdict.GLOBALLY_OPTIMAL:  # a proof has the last word
            is_refuted = point["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL
            source = "SCIP's floating-point bound"
            hold_against_bound(point, best.reference, bound, tolerance, source, not is_refuted)


def _penalised_cost(problem: StandardForm, point: JudgedPoint) -> float:
    """Without the constant. A point that uses the tolerance may beat a true bound by what its
    multipliers price the excess at, so twice that is added."""
    penalty = sum(
        abs(limit["multiplier"] or 0) * abs(limit["value"] - limit["limit"])
        for limit in point["constraints"]
    )
    return problem.varying_cost(problem.vector(point["values"])) + 2 * penalty
