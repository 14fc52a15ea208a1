"""`tangent`: close to the point, step and model agree to first order.

Two things can go wrong. The step lets through a direction along which the model at once breaks a
constraint or gets worse; or it refuses one along which the model is feasible and better.

Either is measured as a slope, over three ever smaller moves. A wrong slope stays as it is, while
the effect of curvature shrinks with the move, and that of a solver's noise grows.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.record import Counterexample
from verify.nlp.auditing.step.conic import ACCURATE, with_rows
from verify.nlp.auditing.step.coordinates import TINY
from verify.vector import Vector

_LARGE, _MIDDLE, _SMALL = 1e-3, 1e-4, 1e-5  # the moves; the least is far above a solve's error
_LEAST_SLOPE = 1e-3  # of the steepest; over the least move, a solve's error makes such a slope
_MARGIN = 1e-3  # by which a direction enters the model's cone, to stay inside a curved face
_ROWS, _FACES = 5, 2  # that are tried at one expansion point, which bounds the cost
# From one move to the next, curvature or noise changes a slope tenfold, and a slip hardly at all.
_SMALL_MOVE_RATIOS = (0.45, 2)  # the range of its slope over the middle move's
_LARGE_MOVE_RATIO = 0.6  # the least of the middle move's slope over its own
_STEEP_SHARE = 1e-2  # of the objective's change over one scale; less is mostly curvature
_STEEP_DIGITS = 1e-7  # of the objective's value; over the least move, less is rounding
_LEVEL_DOUBT = 3e-9  # in a level that came from a solve, beyond the error that it reports
_TILT = 0.02  # of a direction along a face, so that the linear program has one solution
_LEAST_LENGTH = 0.1  # of a move in the unit box; a shorter one means that the cone is closed
_EQUALITY_SLOPE = 1e-4  # what a curved equality may drift by over the least move
_INEQUALITY_SLOPE = 1e-6  # rounding, over the least move
_FLAT_SHARE = 0.1  # of a rise in the objective, above which a broken linear row may explain it
_RESIDUAL_WEIGHT = 3  # an overshoot within so many of the step's own residuals is the solver's
_BINDING = 1e-7  # the slack of a step's constraint that a solve has made tight
_LEVEL_SLOPE = 1e-4  # of the rating's unit; a smaller slope is called level in a finding


def tangent(
    subproblem: Subproblem, generator: np.random.Generator, seeks_relaxation: bool
) -> Counterexample | None:
    """A wrong slope is sought first. It tilts a limit, and so refuses some moves that it should
    allow, while a relaxation only allows more."""
    subproblem.require_admitted()
    cone = _Cone(subproblem)
    faces = generator.permutation(np.flatnonzero(cone.is_binding))
    limits = faces = faces[np.argsort(cone.is_flat[faces], kind="stable")][:_ROWS]
    if cone.has_cost:
        faces = np.r_[cone.cost_face, faces]
        if _persists(partial(_slope_allowed, subproblem, cone, cone.cost_face)):
            return _wrongly_allowed(subproblem, cone, cone.cost_face)
    for move in cone.edges(faces[: _FACES + 1], generator):
        is_refused = _persists(partial(_slope_refused, subproblem, cone, move))
        if is_refused and cone.holds_by_values(move):
            return _wrongly_refused(subproblem, cone, move)
    for face in limits if seeks_relaxation else ():
        if _persists(partial(_slope_allowed, subproblem, cone, face)):
            return _wrongly_allowed(subproblem, cone, face)
    subproblem.require_level()  # without it, the objective was not compared
    return None


def _persists(slope_over: Callable[[float], float]) -> bool:
    middle = slope_over(_MIDDLE)
    if not middle > _LEAST_SLOPE:  # also if it is NaN
        return False
    low, high = _SMALL_MOVE_RATIOS
    if not low * middle < slope_over(_SMALL) < high * middle:
        return False
    return slope_over(_LARGE) < middle / _LARGE_MOVE_RATIO


class _Cone:
    """The model's first-order picture: its rows and then its cost, as faces slope·d ≤ 0."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        numeric, x = subproblem.numeric, subproblem.x
        slopes = subproblem.scaled(np.vstack([numeric.jacobian(x), numeric.gradient(x)]))
        can_move = subproblem.move_basis.any(axis=1)
        self.steepness = abs(slopes[:, can_move]).sum(axis=1)
        self.slopes = slopes / np.where(self.steepness > 0, self.steepness, np.inf)[:, None]
        self.cost_face = len(slopes) - 1
        self.here = self.values(x)
        slack = -self.here / np.maximum(self.steepness, TINY)
        self.is_near = np.r_[(slack < 2 * _LARGE)[:-1], False] & (self.steepness > 0)
        self.is_binding = self.is_near & (slack < ACCURATE)
        self.is_flat = np.r_[numeric.is_linear | numeric.is_equality, False]
        self._is_equality = np.r_[numeric.is_equality, False]
        # Near a stationary point the gradient has no direction to speak of.
        change = numeric.cost_scale(
            x, subproblem.scales * np.isin(np.arange(len(x)), subproblem.columns)
        )
        is_steep = self.steepness[-1] > max(
            _STEEP_SHARE * change, _STEEP_DIGITS * abs(self.here[-1])
        )
        self.has_cost = bool(is_steep) and subproblem.level is not None

    def values(self, x: Vector) -> Vector:
        return np.r_[self._subproblem.numeric.rows(x), self._subproblem.numeric.cost(x)]

    def overshoot(self, x: Vector) -> Vector:
        """Beyond each face, as the length of the move that would explain it."""
        limits = np.r_[np.zeros(self.cost_face), self.here[-1]]
        return (self.values(x) - limits) / np.where(self.steepness > 0, self.steepness, np.inf)

    def level(self, side: int) -> float | None:
        """The point's rating, with the doubt about it on the safe side."""
        if not self.has_cost or self._subproblem.level is None:
            return None
        if not self._subproblem.has_auxiliaries:
            return self._subproblem.level
        doubt = _LEVEL_DOUBT + _RESIDUAL_WEIGHT * self._subproblem.here.error
        return self._subproblem.level + side * doubt

    def edges(self, faces: Vector, generator: np.random.Generator) -> Iterator[Vector]:
        """Moves just inside the cone, along each of the faces and both ways."""
        move_basis = self._subproblem.move_basis
        kept = self.is_near.copy()
        kept[-1] = self.steepness[-1] > 0
        if not move_basis.size or (kept[-1] and not self.has_cost):
            return
        rows = self.slopes[kept] @ move_basis
        margins = np.where(self.is_flat[kept], 0, -_MARGIN)
        program = with_rows([], rows[:0], np.vstack([rows, move_basis, -move_basis]))
        limits = np.r_[margins, np.ones(2 * len(move_basis))]
        for face in faces if len(faces) else [self.cost_face]:
            tilt = generator.normal(size=len(move_basis)) / len(move_basis)
            for sign in (1, -1):
                answer = program.solve(
                    -(self.slopes[face] + sign * _TILT * tilt) @ move_basis, limits
                )
                move = move_basis @ answer.v
                length = abs(move).max()
                if answer.outcome == "solved" and length > _LEAST_LENGTH:
                    yield move / length

    def holds_by_values(self, move: Vector) -> bool:
        """By the model's values, since at a kink its gradient tells only one side."""
        over = self.overshoot(self._subproblem.along(_SMALL * move)) / _SMALL
        return bool(np.all(over <= np.where(self._is_equality, _EQUALITY_SLOPE, _INEQUALITY_SLOPE)))


def _farthest_across(
    subproblem: Subproblem, cone: _Cone, face: int, radius: float
) -> Vector | None:
    level = cone.level(-1) if face == cone.cost_face else None
    return subproblem.farthest(cone.slopes[face], radius, level)


def _slope_allowed(subproblem: Subproblem, cone: _Cone, face: int, radius: float) -> float:
    if (z := _farthest_across(subproblem, cone, face, radius)) is None:
        return np.nan
    over = cone.overshoot(subproblem.built.moved(z)[: len(subproblem.x)])
    if over[face] <= _LEAST_SLOPE * radius / 3:  # too little for `_persists`, so spare the rest
        return float(over[face] / radius)
    is_cost = face == cone.cost_face
    # Off the model's feasible set, a surrogate need not agree with the objective.
    if is_cost and np.any(over[:-1][cone.is_flat[:-1]] > _FLAT_SHARE * over[face]):
        return np.nan
    if is_cost and subproblem.has_auxiliaries and not _is_rated_no_worse(subproblem, z):
        return np.nan
    residual = subproblem.worst_residual(z, subproblem.level if is_cost else None)
    return float(over[face] - _RESIDUAL_WEIGHT * residual) / radius


def _is_rated_no_worse(subproblem: Subproblem, z: Vector) -> bool:
    """Under a heavy penalty, a slack of −1e-9 gains as much as a move does, so that is added."""
    doubt = _RESIDUAL_WEIGHT * (subproblem.worst_residual(z) + subproblem.here.error)
    return subproblem.level_of(z) + doubt <= subproblem.require_level()


def _slope_refused(subproblem: Subproblem, cone: _Cone, move: Vector, radius: float) -> float:
    distance = subproblem.distance(radius * move, cone.level(1))
    return np.nan if distance is None else distance / radius


def _wrongly_allowed(subproblem: Subproblem, cone: _Cone, face: int) -> Counterexample | None:
    numeric, built = subproblem.numeric, subproblem.built
    if (z := _farthest_across(subproblem, cone, face, _MIDDLE)) is None:
        return None
    x = built.moved(z)[: len(subproblem.x)]
    slope = float(cone.values(x)[face] - cone.here[face]) / _MIDDLE
    if face == cone.cost_face:
        return _about_objective(subproblem, x, z, slope, "gets worse")
    before, after = built.excesses(subproblem.here.z), built.excesses(z)
    binding = np.flatnonzero(subproblem.residuals(z) > -_BINDING)
    own = float(min((after - before)[binding], key=abs)) / _MIDDLE if len(binding) else None
    why = "none of its limits binds there" if own is None else "its binding limits do not tighten"
    finding = (
        f"Along one direction {numeric.described(face)} is broken at once, with a slope of "
        f"{slope:.3g}, but the step allows it: {why}."
    )
    return _example(subproblem, x, finding, slope, own) | {"constraint": numeric.names[face]}


def _wrongly_refused(subproblem: Subproblem, cone: _Cone, move: Vector) -> Counterexample:
    numeric, built = subproblem.numeric, subproblem.built
    x = subproblem.along(_MIDDLE * move)
    slopes = (cone.values(x) - cone.here) / _MIDDLE
    if subproblem.orbit is None:
        fit = subproblem.fit(_MIDDLE * move)
    else:
        fit = subproblem.fit_along(_MIDDLE * move, subproblem.orbit, radius=1)
    if fit.relaxation <= ACCURATE or not len(built.owners):
        return _about_objective(subproblem, x, fit.z, float(slopes[-1]), "improves")
    entry = int(subproblem.residuals(fit.z).argmax())
    own = float(built.excesses(fit.z)[entry] - built.excesses(subproblem.here.z)[entry]) / _MIDDLE
    name = built.described_entry(entry)
    rows = np.flatnonzero(cone.is_binding[:-1] & ~numeric.is_equality)
    if len(rows):
        face = int(rows[(cone.slopes[rows] @ move).argmax()])
        slope = float(slopes[face])
        what = f"{numeric.described(face)} holds"
    else:
        slope = float(slopes[cone.cost_face]) * numeric.sense
        what = "no inequality of the model binds"
    finding = (
        f"Along one direction the objective gets no worse and {what} "
        f"(slope {slope:.3g}), but in the step {name} is broken at once (slope {own:.3g})."
    )
    example = _example(subproblem, x, finding, slope, own) | {"step_constraint": name}
    return example | {"constraint": numeric.names[face]} if len(rows) else example


def _about_objective(
    subproblem: Subproblem, x: Vector, z: Vector, slope: float, how: str
) -> Counterexample:
    built = subproblem.built
    slope = subproblem.numeric.sense * slope
    own = built.sense * (built.rating(z) - built.rating(subproblem.here.z)) / _MIDDLE
    is_level = abs(own) < _LEVEL_SLOPE * subproblem.conic.unit
    finding = (
        f"Along one direction the objective {how}, with a slope of {slope:.3g}, while the step's "
        f"objective {'stays level' if is_level else f'has a slope of {own:.3g}'}."
    )
    return _example(subproblem, x, finding, slope, own)


def _example(
    subproblem: Subproblem, x: Vector, finding: str, model: float, step: float | None
) -> Counterexample:
    named = subproblem.numeric.indexing.named
    return {
        "at": named(subproblem.x),
        "point": named(x),
        "finding": finding,
        "direction": named((x - subproblem.x) / _MIDDLE),
        "model_slope": model,
        "step_slope": step,
    }
