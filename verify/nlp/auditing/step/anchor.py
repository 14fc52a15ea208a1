"""Where a step's own variables stand at the expansion point, and in what units they move.

A step says neither. The variables behind the model's follow from the point. The others, such as
slacks, are put where a constraint on them is tight, which is mostly where they belong.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np

from verify.nlp.auditing.layout import GAP, Places
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.coordinates import spread_of
from verify.nlp.local.algebra import finite
from verify.vector import Mask, Vector

Function = Callable[[Vector], Vector]
_DECADES = np.arange(-33.0, 34, 3)


@dataclass(frozen=True, eq=False)
class Anchor:
    z: Vector
    scales: Vector
    is_auxiliary: Mask  # the model sees nothing of these
    miss: float  # how far from the point z leads, in the point's scales

    def around(self, z: Vector, chosen: Mask | bool = True) -> "Anchor":
        """With the `chosen` variables moved to z, which a solver has shown to be nearer."""
        scales = np.where(chosen, np.maximum(abs(z), 0.03 * self.scales), self.scales)
        return replace(self, z=np.where(chosen, z, self.z), scales=scales)


def anchored(built: BuiltStep, sizes: Vector, earlier: Anchor | None = None) -> Anchor:
    """`sizes` are the scales of the state. An `earlier` anchor lends its auxiliary variables."""
    coordinates = built.coordinates
    z, scales = np.ones(coordinates.size), np.ones(coordinates.size)
    is_known = np.zeros(coordinates.size, bool)
    for expression, places in built.parts:
        own, real = coordinates.places(expression), places != GAP
        target, size = built.state[places[real]], sizes[places[real]]
        if isinstance(expression, cp.Variable) and len(own) == len(places):
            own = own[real]
            z[own], scales[own] = target, size
        elif len(own):
            function = partial(_missed, built, expression, real, target, size)
            if not expression.is_affine() and not is_known[own].any():
                z[own] = np.nan_to_num(_root(function, z, own), nan=1)
            _invert(function, z, scales, own, expression.is_affine())
        is_known[own] = True
    misses = (built.mapped(z) - built.state[built.places]) / sizes[built.places]
    if abs(misses).max(initial=0) > 1e-12 and len(built.parts) > 1:  # they share variables

        def all_missed(z: Vector) -> Vector:
            return (built.mapped(z) - built.state[built.places]) / sizes[built.places]

        _invert(all_missed, z, scales, np.flatnonzero(is_known), built.is_affine)
        misses = all_missed(z)
    if earlier is not None and len(earlier.z) == len(z):
        z, scales = np.where(is_known, z, earlier.z), np.where(is_known, scales, earlier.scales)
    elif not is_known.all():
        _balance(built, z, scales, is_known.copy())
    return Anchor(z, scales, ~is_known, float(np.nan_to_num(abs(misses), nan=1).max(initial=0)))


def _missed(
    built: BuiltStep, part: cp.Expression, real: Mask, target: Vector, size: Vector, z: Vector
) -> Vector:
    return (built.coordinates.value(part, z, {}).ravel()[real] - target) / size


def slopes(function: Function, z: Vector, steps: Vector, places: Places) -> Vector:
    """Central differences, a column for each of the `places`."""
    columns = []
    for place in places:
        move = np.zeros_like(z)
        move[place] = steps[place]
        columns.append((function(z + move) - function(z - move)) / (2 * steps[place]))
    return finite(np.array(columns).T)


def _invert(function: Function, z: Vector, scales: Vector, own: Places, is_affine: bool) -> None:
    """Gauss-Newton, in place. A variable's scale is what moves the function by one."""
    scales[own] = np.where(z[own] != 0, abs(z[own]), 1)
    for turn in range(30):
        if turn == 0 or not is_affine:
            matrix = slopes(function, z, scales * (1 if is_affine else 1e-5), own)
            steepest = abs(matrix).max(axis=0)
            scales[own] = 1 / np.where(steepest > 0, steepest, 1 / scales[own])
            if not is_affine:  # far down an exponential, the slope promises too much room
                scales[own] = np.minimum(scales[own], np.maximum(abs(z[own]), 1))
        worst = abs(missed := function(z)).max()
        if not 1e-15 < worst < np.inf:
            return
        if not np.isfinite(scaled := matrix * scales[own]).all():
            return
        move = np.zeros_like(z)
        move[own] = -scales[own] * np.linalg.lstsq(scaled, missed, rcond=1e-12)[0]
        shares = (
            s for s in 0.5 ** np.arange(8) if abs(function(z + s * move)).max() < 0.99 * worst
        )
        if (share := next(shares, None)) is None:
            return
        z += share * move


def _root(function: Function, z: Vector, own: Places) -> Vector:
    """Values for z[own], of any size, that make the function zero. NaN where there is none.

    If the function has an entry for each, each gets its own root. Else they share one.
    """
    z = z.copy()
    count = len(own) if len(function(z)) == len(own) else 1

    def is_above(values: Vector | float) -> Mask:
        z[own] = values
        found = np.nan_to_num(function(z), nan=1)
        return (found if count > 1 else found.max(keepdims=True)) > 0

    sign, low, at_low = np.full(count, np.nan), np.zeros(count), np.zeros(count, bool)
    nearest = []
    for side in (1, -1):
        table = np.array([is_above(side * 10**decade) for decade in _DECADES])
        flips = table[1:] != table[:-1]
        new, first = flips.any(axis=0) & np.isnan(sign), flips.argmax(axis=0)
        sign[new], low[new], at_low[new] = side, _DECADES[first][new], table[0][new]
        nearest.append(table[0])
        if not np.isnan(sign).any():
            break
    else:
        sign[np.isnan(sign) & (nearest[0] != nearest[1])] = 0
    for width in 3 / 2.0 ** np.arange(1, 13):
        low += width * (is_above(np.nan_to_num(sign, nan=1) * 10 ** (low + width)) == at_low)
    return np.broadcast_to(sign * 10**low, len(own))


def _balance(built: BuiltStep, z: Vector, scales: Vector, is_known: Mask) -> None:
    """Settle the auxiliary variables one constraint at a time, in place."""
    coordinates, family = built.coordinates, np.zeros(len(z), int)
    for variable in coordinates.variables:
        family[coordinates.places(variable)] = variable.id
    waiting = {place: coordinates.places(each) for place, each in enumerate(built.constraints)}

    def urgency(place: int) -> int:
        """A constraint with nothing known in it, such as t ≥ 1e-9, says least of t's size."""
        known = is_known[waiting[place]]
        return len(set(family[waiting[place][~known]])) + 2 * (not known.any())

    while waiting := {place: used for place, used in waiting.items() if not is_known[used].all()}:
        used = waiting.pop(place := min(waiting, key=urgency))
        own = used[~is_known[used]]

        def excess(z: Vector, constraint: cp.Constraint = built.constraints[place]) -> Vector:
            return coordinates.excess(constraint, z, {})

        root = _root(excess, z, own)
        if not (found := ~np.isnan(root)).any():
            continue
        z[own] = np.where(found, root, np.median(root[found]))
        reach, room = spread_of(excess, z, scales * is_known), np.zeros(len(own))
        for step in (np.ones(len(own)), 1e-3 * abs(z[own])):  # the finer, where it shows
            moved = z.copy()
            moved[own] += step
            change = abs(excess(moved) - excess(z))
            share = reach / change if len(reach) == len(own) else reach.max() / change.max()
            room = np.where(np.isfinite(share) & (step > 0), step * share, room)
        # A variable that carries a large constant moves by much less than its value.
        size = np.maximum(room, np.where(room > 0, 1e-2, 1) * abs(z[own]))
        if size.any():
            scales[own], is_known[own] = np.where(size > 1e-30, size, size.max()), True
