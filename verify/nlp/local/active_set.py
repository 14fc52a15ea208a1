"""Find the KKT point beside a given one: guess the active set, solve, and correct the guess."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local.algebra import NEARLY_DEPENDENT, finite
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.kkt_point import MAX_FLAT_SIZE, KktPoint
from verify.nlp.local.newton import Newton
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector

# Gradients that are dependent at the optimum are only nearly so at a rounded point. So they are
# taken for dependent generously at first, and then only if they are so to eleven digits.
_RANK_THRESHOLDS = (NEARLY_DEPENDENT, 1e-11)
_MOST_GUESSES, _MOST_GUESSES_IF_LARGE = 12, 2  # of the active set
_SOLVER_REACH = 1e-4  # an interior-point method may stop this far from a limit that is active
_POLISHING_LOSS = ROUNDING / 10  # the cost may rise as by a move this long, to mend a violation


class _Attempt(NamedTuple):
    point: KktPoint | None
    has_dropped_rows: bool  # as dependent on others, so another choice of them may do better


def locate(start: FirstOrder, favour: Vector | None = None, prove: bool = True) -> KktPoint | None:
    """`favour` steers the choice of multipliers that are not unique."""
    point = _locate(start, favour, prove)
    if point is None or (prove and not point.is_proved):
        # A small positive value, as in the tail of a decay, may be far from its bound after all.
        own_sizes = np.where(start.x == 0, start.sizes, start.problem.moduli(start.x))
        stricter = FirstOrder(start.problem, start.x, start.reach, own_sizes)
        if len(stricter.active) < len(start.active):
            return _locate(stricter, favour, prove) or point
    return point


def _locate(start: FirstOrder, favour: Vector | None, prove: bool) -> KktPoint | None:
    for threshold in _RANK_THRESHOLDS:
        attempt = _by_active_sets(start, partial(Newton, start, threshold, favour), prove)
        if attempt.point or not attempt.has_dropped_rows or start.problem.is_large:
            return attempt.point
    return None


def locate_on_a_flat(start: FirstOrder) -> Iterator[KktPoint]:
    """A variable is pinned for each flat direction, and its slope must vanish by itself.

    Where rows are dependent, the multipliers are spread over all of them, or over a first or a last
    independent set.
    """

    def over_all(rows: Indices) -> Newton:
        return Newton(start, NEARLY_DEPENDENT, None, rows).pinning()

    def over_the_first(rows: Indices) -> Newton:
        return Newton(start, NEARLY_DEPENDENT, None, rows, only_independent=True).pinning()

    def over_the_last(rows: Indices) -> Newton:
        return over_the_first(rows[::-1])

    if len(start.x) - len(start.active) > MAX_FLAT_SIZE:
        return
    for newton_on in (over_all, over_the_first, over_the_last):
        attempt = _by_active_sets(start, newton_on, prove=True)
        if attempt.point and attempt.point.is_proved:
            yield attempt.point
        if not attempt.has_dropped_rows or start.problem.is_large:
            return


def _by_active_sets(
    here: FirstOrder, newton_on: Callable[[Indices], Newton], prove: bool
) -> _Attempt:
    most = _MOST_GUESSES_IF_LARGE if here.problem.is_large else _MOST_GUESSES
    rows = here.active
    tried: set[tuple[int, ...]] = set()
    has_dropped_rows = False
    while tuple(rows) not in tried and len(tried) < most:
        tried.add(tuple(rows))
        newton = newton_on(rows)
        has_dropped_rows |= len(newton.rows) + len(newton.bounds) < len(rows)
        point = newton.run(prove)
        if point is None:
            break
        corrected = _corrected(here.problem, rows, point)
        if corrected is None:
            return _Attempt(point, has_dropped_rows)
        rows = corrected
    return _Attempt(None, has_dropped_rows)


def _corrected(problem: StandardForm, rows: Indices, point: KktPoint) -> Indices | None:
    """The next guess, or None if this one was right.

    Rows that are crossed come in. Failing that, those go that have a multiplier though they have
    slack, or else those whose multiplier is negative.
    """
    values, multipliers = point.box.rows, point.multipliers
    excess = np.where(problem.is_equality, abs(values.mid), values.mid)
    crossed = np.flatnonzero(excess > values.radius)
    if len(crossed):
        # A row that was crossed though it was held was displaced by bounds: release them.
        slopes = abs(point.box.jacobian.mid[np.intersect1d(crossed, rows)])
        in_the_way = np.isin(problem.columns[rows], slopes.indices) & ~problem.is_equality[rows]
        return np.r_[crossed, rows[~np.isin(rows, crossed) & ~in_the_way]]
    has_slack = (values.mid < -values.radius) & (multipliers.mid != 0)
    is_negative = ~problem.is_equality & (multipliers.mid < -multipliers.radius)
    for is_wrong in (has_slack, is_negative):
        if is_wrong.any():
            return rows[~is_wrong[rows]]
    return None


def polished(problem: StandardForm, x: Vector, reach: float = _SOLVER_REACH) -> Vector:
    """A solver's point with the digits that its tolerance left out, or else the same point.

    A larger `reach` is for a point that is known only so far, and whose cost may be off as much.
    """
    start = FirstOrder(problem, x, reach)
    point = locate(start.on_slice, prove=False)
    if point is None:
        return x
    move = reach if reach > _SOLVER_REACH else _POLISHING_LOSS
    allowed_loss = move * finite(abs(start.jet.gradient.mid)) @ start.sizes
    loss = float(point.box.cost.mid() - start.jet.cost.mid())
    return np.clip(point.x, problem.lower, problem.upper) if loss <= allowed_loss else x
