"""From where a solver stopped to a point that we cannot refute."""

from dataclasses import replace

import numpy as np

from verify.nlp.local.active_set import polished
from verify.nlp.local.record import JudgedPoint
from verify.nlp.local.verdict import local_verdict
from verify.nlp.model.model import ROUNDING
from verify.nlp.search.refine import FLOAT_NOISE, projected, refined
from verify.nlp.search.solver import NEARBY_TOLERANCE, Candidate, Solver
from verify.vector import Vector
from verify.verdicts import Verdict

# Each repeat costs a solve or a verdict, and a point that needs more is seldom near an optimum.
_MOST_DESCENTS = 8
_MOST_SOLVES = 4
_MOST_DOUBLINGS = 20  # of a step of 1e-2 sizes, which then spans ten thousand
_EFFORT = 0.005  # beside that for a user's point, of which there is only one
_NEGLIGIBLE = ROUNDING**2  # a violation or a move that Newton's method leaves after a rounding
_LEAST_GAIN = 100 * NEARBY_TOLERANCE  # of the cost: less could be the solver's noise


def from_start(
    solver: Solver, start: Vector, max_iterations: int, is_own: bool = False
) -> list[Candidate]:
    """Each try from one start. The last is taken as near to an optimum as floats can tell."""
    failed = []
    if solver.has_cheap_starts:
        cheap = solver.by_quasi_newton(start)
        if cheap.has_converged:
            cheap = solved_accurately(solver, cheap)
            if cheap.violation <= solver.tolerance:
                return [cheap]
        failed.append(cheap)
    *others, last = solver.from_afar(start, max_iterations, is_own)
    failed += others
    return [*failed, solved_accurately(solver, last) if last.has_converged else last]


def solved_accurately(solver: Solver, first: Candidate) -> Candidate:
    """IPOPT stops early where our scales were wrong. So it goes on, in the scales of the point."""
    current = first
    for _ in range(_MOST_SOLVES):
        if current.is_refined or solver.is_far_out(current):
            break
        if exact := _by_newton(solver, current):
            current = exact
            break
        following = projected(solver, solver.from_nearby(current.x))
        current = projected(solver, current)
        if not _has_gained(solver, current, following):
            break
        current = following
    return replace(current, solve=first.solve)


def descend_and_judge(solver: Solver, candidate: Candidate) -> JudgedPoint:
    """The verdict on the last point. It is refuted or infeasible only if the descent gave out."""
    if not candidate.has_converged:
        candidate = solved_accurately(solver, candidate)
    candidate, record = _judged(solver, candidate)
    for _ in range(_MOST_DESCENTS):
        if record["verdict"] != Verdict.NOT_LOCALLY_OPTIMAL:
            break
        before = candidate.cost - solver.problem.offset
        candidate = _past_the_witness(solver, candidate, record)
        gain = before - (candidate.cost - solver.problem.offset)
        candidate, record = _judged(solver, candidate)
        if gain <= _LEAST_GAIN * abs(before):
            break
    return record


def _judged(solver: Solver, candidate: Candidate) -> tuple[Candidate, JudgedPoint]:
    """The point as it was judged. An open verdict gets a second try at a more accurate one."""
    problem = solver.problem
    first = candidate if candidate.is_refined else _polished(solver, candidate)
    record = local_verdict(problem, first.x, solver.tolerances, effort=_EFFORT)
    if record["verdict"] != Verdict.INCONCLUSIVE or problem.is_large:
        return first, record
    second = projected(solver, _solved_unscaled(solver, first))
    second = _with_exact_zeros(solver, _polished(solver, second))
    has_moved = np.any(abs(second.x - first.x) > _NEGLIGIBLE * problem.sizes(second.x))
    if has_moved or np.any((second.x == 0) != (first.x == 0)):
        record = local_verdict(problem, second.x, solver.tolerances, effort=_EFFORT)
    return second, record


def _past_the_witness(solver: Solver, refuted: Candidate, record: JudgedPoint) -> Candidate:
    witness = solver.evaluate(solver.problem.vector(record["witnesses"][0]["values"]))
    farther = _extrapolated(solver, refuted, witness)
    solved = solved_accurately(solver, solver.from_nearby(farther.x))
    return solved if solved.is_better(farther, solver.tolerance) else farther


def _by_newton(solver: Solver, candidate: Candidate) -> Candidate | None:
    x = refined(solver, candidate)
    if x is None:
        return None
    exact = solver.evaluate(x)
    return replace(exact, is_refined=True) if exact.violation <= _NEGLIGIBLE else None


def _solved_unscaled(solver: Solver, candidate: Candidate) -> Candidate:
    if candidate.is_refined or solver.is_far_out(candidate):
        return candidate
    solved = solved_accurately(solver, solver.unscaled_from_nearby(candidate.x))
    is_accurate = solved.has_converged and solved.is_refined
    return solved if is_accurate and _has_gained(solver, candidate, solved) else candidate


def _with_exact_zeros(solver: Solver, candidate: Candidate) -> Candidate:
    """Towards a degenerate zero, Newton's method never arrives."""
    is_tiny = abs(candidate.x) <= ROUNDING * solver.problem.sizes(candidate.x)
    zeroed = solver.evaluate(np.where(is_tiny, 0.0, candidate.x))
    is_no_worse = zeroed.violation <= candidate.violation and zeroed.cost <= candidate.cost
    return zeroed if is_no_worse else candidate


def _polished(solver: Solver, candidate: Candidate) -> Candidate:
    exact = solver.evaluate(polished(solver.problem, candidate.x))
    return exact if exact.violation <= max(FLOAT_NOISE, candidate.violation) else candidate


def _has_gained(solver: Solver, before: Candidate, after: Candidate) -> bool:
    """On a plateau, a long way gains next to nothing."""
    if not after.is_better(before, solver.tolerance):
        return False
    if before.violation > solver.tolerance:
        return True
    noise = NEARBY_TOLERANCE * abs(before.cost - solver.problem.offset)
    return before.cost - after.cost > noise and not np.array_equal(before.x, after.x)


def _extrapolated(solver: Solver, origin: Candidate, witness: Candidate) -> Candidate:
    """Along the line through the witness, for as long as that helps: a plateau can be wide."""
    problem = solver.problem
    for _ in range(_MOST_DOUBLINGS):
        x = origin.x + 2 * (witness.x - origin.x)
        doubled = solver.evaluate(np.clip(x, problem.lower, problem.upper))
        is_as_feasible = doubled.violation <= max(witness.violation, _NEGLIGIBLE)
        if not (is_as_feasible and doubled.cost <= witness.cost):
            break
        witness = doubled
    return witness
