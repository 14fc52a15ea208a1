"""From where IPOPT stopped to a point that we cannot refute."""

from dataclasses import replace

import numpy as np

from verify.nlp.local.active_set import polished
from verify.nlp.local.record import JudgedPoint
from verify.nlp.local.verdict import local_verdict
from verify.nlp.model.model import ROUNDING
from verify.nlp.search.refine import onto_the_limits, refined
from verify.nlp.search.solver import End, Solver
from verify.vector import Vector
from verify.verdicts import Verdict

_MOST_DESCENTS, _MOST_SOLVES = 8, 4
_EFFORT = 0.005  # beside that for a user's point, of which there is only one


def from_start(solver: Solver, start: Vector, patience: int, is_own: bool = False) -> list[End]:
    """Each try from one start. The last is taken as near to an optimum as floats can tell."""
    *failed, last = solver.from_afar(start, patience, is_own)
    return [*failed, approached(solver, last) if last.has_converged else last]


def approached(solver: Solver, end: End) -> End:
    """IPOPT stops early where our scales were wrong. So it goes on, in the scales of the place."""
    first = end
    for _ in range(_MOST_SOLVES):
        if end.is_refined or solver.is_far_out(end):
            break
        if (x := refined(solver, end)) is not None and (exact := solver.end(x)).violation <= 1e-12:
            end = replace(exact, is_refined=True)
            break
        end, on = (onto_the_limits(solver, each) for each in (end, solver.from_nearby(end.x)))
        if not (on.is_better(end, solver.tolerance) and _has_moved(solver, end, on)):
            break
        end = on
    return replace(end, solve=first.solve)


def settle(solver: Solver, end: End) -> JudgedPoint:
    """The verdict on the last point. It is refuted or infeasible only if the descent gave out."""
    problem, tolerance, has_stalled = solver.problem, solver.tolerance, False
    end = end if end.has_converged else approached(solver, end)
    for descents_left in range(_MOST_DESCENTS, -1, -1):
        end = end if end.is_refined else _polished(solver, end)
        record = local_verdict(problem, end.x, solver.tolerances, effort=_EFFORT)
        if record["verdict"] == Verdict.INCONCLUSIVE and not problem.is_large:
            rough, end = end, _polished(solver, onto_the_limits(solver, _solved_on(solver, end)))
            end = _with_exact_zeros(solver, end)
            has_moved = np.any(abs(end.x - rough.x) > 1e-12 * problem.sizes(end.x))
            if has_moved or np.any((end.x == 0) != (rough.x == 0)):
                record = local_verdict(problem, end.x, solver.tolerances, effort=_EFFORT)
        if record["verdict"] != Verdict.NOT_LOCALLY_OPTIMAL or not descents_left or has_stalled:
            break
        before = end.cost - problem.offset
        end = _farther(solver, end, solver.end(problem.vector(record["witnesses"][0]["values"])))
        if (on := approached(solver, solver.from_nearby(end.x))).is_better(end, tolerance):
            end = on
        has_stalled = before - (end.cost - problem.offset) <= 1e-9 * abs(before)
    return record


def _solved_on(solver: Solver, end: End) -> End:
    if end.is_refined or solver.is_far_out(end):
        return end
    on = approached(solver, solver.unscaled_from_nearby(end.x))
    has_gained = on.is_better(end, solver.tolerance) and _has_moved(solver, end, on)
    return on if on.has_converged and on.is_refined and has_gained else end


def _with_exact_zeros(solver: Solver, end: End) -> End:
    """Towards a degenerate zero, Newton's method never arrives."""
    is_tiny = abs(end.x) <= ROUNDING * solver.problem.sizes(end.x)
    zeroed = solver.end(np.where(is_tiny, 0.0, end.x))
    return zeroed if zeroed.violation <= end.violation and zeroed.cost <= end.cost else end


def _polished(solver: Solver, end: End) -> End:
    exact = solver.end(polished(solver.problem, end.x))
    return exact if exact.violation <= max(1e-14, end.violation) else end


def _has_moved(solver: Solver, end: End, on: End) -> bool:
    """On a plateau, a long way gains next to nothing."""
    cost = end.cost - solver.problem.offset
    if end.violation > solver.tolerance:
        return True
    return end.cost - on.cost > 1e-11 * abs(cost) and not np.array_equal(end.x, on.x)


def _farther(solver: Solver, end: End, witness: End) -> End:
    """Along the line through the witness, for as long as that helps: a plateau can be wide."""
    problem = solver.problem
    for _ in range(20):
        on = solver.end(np.clip(end.x + 2 * (witness.x - end.x), problem.lower, problem.upper))
        if not (on.cost <= witness.cost and on.violation <= max(witness.violation, 1e-12)):
            break
        witness = on
    return witness
