"""Where a step's own variables stand at the expansion point, and in what units they move.

A step says neither. The variables behind the model's follow from the point. The others, such as
slacks, are put where a constraint on them is tight, which is mostly where they belong.
"""

from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np

from verify.nlp.auditing.indexing import ABSENT, Places
from verify.nlp.auditing.step.built import BuiltStep, Part
from verify.nlp.auditing.step.differences import Function, spread_of
from verify.nlp.auditing.step.roots import gauss_newton, rough_root
from verify.vector import Mask, Vector

_MOST_SHRINKING = 0.03  # of a scale at one move of the centre, as a solution may well be 0
_MATCHED = 1e-12  # a mismatch that is only rounding
_FINE_STEP = 1e-3  # of a variable's value, for a difference that a step of 1 would overshoot
_LEAST_SCALE = 1e-2  # of a variable's value; one that carries a large constant moves by little
_ZERO_SCALE = 1e-30  # the search for a root ends just below this, so it stands for 0


@dataclass(frozen=True, eq=False)
class Scaling:
    """The change of variables z = centre + scales·u, in which Clarabel sees numbers near 1."""

    centre: Vector
    scales: Vector
    is_auxiliary: Mask  # the model sees nothing of these
    mismatch: float  # how far from the expansion point the centre leads, in the point's scales

    def around(self, z: Vector, chosen: Mask | bool = True) -> "Scaling":
        """With the `chosen` variables centred on z, which a solver has shown to be nearer."""
        scales = np.where(chosen, np.maximum(abs(z), _MOST_SHRINKING * self.scales), self.scales)
        return replace(self, centre=np.where(chosen, z, self.centre), scales=scales)


def scaling_of(built: BuiltStep, sizes: Vector, earlier: Scaling | None = None) -> Scaling:
    """`sizes` are the scales of `full_x`. An `earlier` scaling lends its auxiliary variables."""
    z = np.ones(built.coordinates.size)
    scales = np.ones(built.coordinates.size)
    is_known = _match_each_part(built, sizes, z, scales)

    def mismatches(z: Vector) -> Vector:
        return (built.mapped(z) - built.full_x[built.places]) / sizes[built.places]

    # Parts that share variables must be matched together.
    if len(built.parts) > 1 and abs(mismatches(z)).max(initial=0) > _MATCHED:
        gauss_newton(mismatches, z, scales, np.flatnonzero(is_known), built.is_affine)
    mismatch = float(np.nan_to_num(abs(mismatches(z)), nan=1).max(initial=0))
    if earlier is not None and len(earlier.centre) == len(z):
        z = np.where(is_known, z, earlier.centre)
        scales = np.where(is_known, scales, earlier.scales)
    elif not is_known.all():
        _place_auxiliaries(built, z, scales, is_known.copy())
    return Scaling(z, scales, ~is_known, mismatch)


def _match_each_part(built: BuiltStep, sizes: Vector, z: Vector, scales: Vector) -> Mask:
    """Set the variables behind each of the model's, in place. Returns which those are."""
    is_known = np.zeros(len(z), bool)
    for part in built.parts:
        expression = part.expression
        own = built.coordinates.places(expression)
        exists = part.places != ABSENT
        target = built.full_x[part.places[exists]]
        size = sizes[part.places[exists]]
        if (slots := _slots_of(built, part)) is not None:
            own = slots[exists]
            z[own] = target
            scales[own] = size
        elif len(own):
            function = partial(_part_mismatches, built, part, target, size)
            if not expression.is_affine() and not is_known[own].any():
                z[own] = np.nan_to_num(rough_root(function, z, own), nan=1)
            gauss_newton(function, z, scales, own, expression.is_affine())
        is_known[own] = True
    return is_known


def _slots_of(built: BuiltStep, part: Part) -> Places | None:
    """If the part is a variable of the same kind as the model's, each entry's place in z."""
    variable = part.expression
    if not isinstance(variable, cp.Variable) or variable.is_complex() != part.is_complex:
        return None
    real, imaginary, _ = built.coordinates.slots[variable.id]
    slots = real.ravel() if imaginary is None else np.r_[real.ravel(), imaginary.ravel()]
    used = slots[part.places != ABSENT]
    return slots if len(set(used)) == len(used) else None


def _part_mismatches(
    built: BuiltStep, part: Part, target: Vector, size: Vector, z: Vector
) -> Vector:
    return (built.part_values(part, z) - target) / size


def _place_auxiliaries(built: BuiltStep, z: Vector, scales: Vector, is_known: Mask) -> None:
    """Make one constraint after another tight, those with the fewest unknowns first. In place."""
    coordinates = built.coordinates
    variable_ids = np.zeros(len(z), int)
    for variable in coordinates.variables:
        variable_ids[coordinates.places(variable)] = variable.id
    waiting = {place: coordinates.places(each) for place, each in enumerate(built.constraints)}

    def difficulty(place: int) -> int:
        """A constraint with nothing known in it, such as t ≥ 1e-9, says least of t's size."""
        known = is_known[waiting[place]]
        unknown_variables = len(set(variable_ids[waiting[place][~known]]))
        return unknown_variables if known.any() else unknown_variables + 2

    while waiting := {place: used for place, used in waiting.items() if not is_known[used].all()}:
        place = min(waiting, key=difficulty)
        used = waiting.pop(place)
        own = used[~is_known[used]]

        def excess(z: Vector, constraint: cp.Constraint = built.constraints[place]) -> Vector:
            return coordinates.excess(constraint, z, {})

        root = rough_root(excess, z, own)
        has_root = ~np.isnan(root)
        if not has_root.any():
            continue
        z[own] = np.where(has_root, root, np.median(root[has_root]))
        size = _offsetting_move(excess, z, np.where(is_known, scales, 0), own)
        if size.any():
            scales[own] = np.where(size > _ZERO_SCALE, size, size.max())
            is_known[own] = True


def _offsetting_move(excess: Function, z: Vector, known_scales: Vector, own: Places) -> Vector:
    """How far z[own] must move to offset a move of one scale in the known variables."""
    to_offset = spread_of(excess, z, known_scales)
    move = np.zeros(len(own))
    for step in (np.ones(len(own)), _FINE_STEP * abs(z[own])):  # the finer, where it shows
        moved = z.copy()
        moved[own] += step
        change = abs(excess(moved) - excess(z))
        is_entrywise = len(to_offset) == len(own)
        steps = to_offset / change if is_entrywise else to_offset.max() / change.max()
        move = np.where(np.isfinite(steps) & (step > 0), step * steps, move)
    return np.maximum(move, np.where(move > 0, _LEAST_SCALE, 1) * abs(z[own]))
