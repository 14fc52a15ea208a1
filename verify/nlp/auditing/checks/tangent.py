"""`tangent`: close to the point, step and model agree to first order.

Two things can go wrong. The step lets through a direction along which the model at once breaks a
constraint or gets worse; or it refuses one along which the model is feasible and better.

Either is measured as a slope, over three ever smaller moves. A wrong slope stays as it is, while
the effect of curvature shrinks with the move, and that of a solver's noise grows.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from verify.nlp.auditing.checks.probe import ACCURATE, Probe
from verify.nlp.auditing.record import Counterexample
from verify.nlp.auditing.step.conic import with_rows
from verify.vector import Vector

_LARGE, _MIDDLE, _SMALL = 1e-3, 1e-4, 1e-5  # the moves
_CLEAR = 1e-3  # a slope, as a share of the steepest
_MARGIN = 1e-3  # by which a direction enters the model's cone
_ROWS, _FACES = 5, 2  # that are tried at one expansion point


def tangent(probe: Probe, generator: np.random.Generator) -> Counterexample | None:
    probe.require_admitted()
    cone = _Cone(probe)
    faces = generator.permutation(np.flatnonzero(cone.is_binding))
    faces = faces[np.argsort(cone.is_flat[faces], kind="stable")][:_ROWS]
    faces = np.r_[[cone.cost_face] * cone.has_cost, faces].astype(int)
    for face in faces:
        if _lasts(partial(_let_through, probe, cone, face)):
            return _wrongly_allowed(probe, cone, face)
    for move in cone.edges(faces[: _FACES + 1], generator):
        if _lasts(partial(_refused, probe, cone, move)) and cone.truly_holds(move):
            return _wrongly_refused(probe, cone, move)
    probe.require_level()  # without it, the objective was not compared
    return None


def _lasts(slope_over: Callable[[float], float]) -> bool:
    if not (middle := slope_over(_MIDDLE)) > _CLEAR:
        return False
    return 0.45 * middle < slope_over(_SMALL) < 2 * middle and slope_over(_LARGE) < middle / 0.6


class _Cone:
    """The model's first-order picture: its rows and then its cost, as faces slope·d ≤ 0."""

    def __init__(self, probe: Probe) -> None:
        self._probe, gauge, x = probe, probe.gauge, probe.x
        slopes = probe.scaled(np.vstack([gauge.jacobian(x), gauge.gradient(x)]))
        can_move = probe.freedom.any(axis=1)
        self.steepness = abs(slopes[:, can_move]).sum(axis=1)
        self.slopes = slopes / np.where(self.steepness > 0, self.steepness, np.inf)[:, None]
        self.cost_face, self.here = len(slopes) - 1, self.values(x)
        slack = -self.here / np.maximum(self.steepness, 1e-300)
        self.is_near = np.r_[(slack < 2 * _LARGE)[:-1], False] & (self.steepness > 0)
        self.is_binding = self.is_near & (slack < 1e-8)
        self.is_flat = np.r_[gauge.is_linear | gauge.is_equality, False]
        self._is_equality = np.r_[gauge.is_equality, False]
        # Near a stationary point the gradient has no direction to speak of.
        change = gauge.cost_change(x, probe.scales * np.isin(np.arange(len(x)), probe.columns))
        is_steep = self.steepness[-1] > max(1e-2 * change, 1e-7 * abs(self.here[-1]))
        self.has_cost = bool(is_steep) and probe.level is not None

    def values(self, x: Vector) -> Vector:
        return np.r_[self._probe.gauge.rows(x), self._probe.gauge.cost(x)]

    def overshoot(self, x: Vector) -> Vector:
        """Beyond each face, as the length of the move that would explain it."""
        limits = np.r_[np.zeros(self.cost_face), self.here[-1]]
        return (self.values(x) - limits) / np.where(self.steepness > 0, self.steepness, np.inf)

    def level(self, side: int) -> float | None:
        """The point's rating, with the doubt about it on the safe side."""
        if not self.has_cost or self._probe.level is None:
            return None
        return self._probe.level + side * (3e-9 if self._probe.has_auxiliaries else 0)

    def edges(self, faces: Vector, generator: np.random.Generator) -> Iterator[Vector]:
        """Moves just inside the cone, along each of the faces and both ways."""
        freedom = self._probe.freedom
        kept = self.is_near.copy()
        kept[-1] = self.steepness[-1] > 0
        if not freedom.size or (kept[-1] and not self.has_cost):
            return
        rows, margins = self.slopes[kept] @ freedom, -_MARGIN * ~self.is_flat[kept]
        program = with_rows([], rows[:0], np.vstack([rows, freedom, -freedom]))
        limits = np.r_[margins, np.ones(2 * len(freedom))]
        for face in faces if len(faces) else [self.cost_face]:
            askew = generator.normal(size=len(freedom)) / len(freedom)
            for sign in (1, -1):
                answer = program.solve(-(self.slopes[face] + sign * 0.02 * askew) @ freedom, limits)
                move = freedom @ answer.v
                if answer.outcome == "solved" and (length := abs(move).max()) > 0.1:
                    yield move / length

    def truly_holds(self, move: Vector) -> bool:
        """By the model's values, since at a kink its gradient tells only one side."""
        over = self.overshoot(self._probe.along(_SMALL * move)) / _SMALL
        return bool(np.all(over <= np.where(self._is_equality, 1e-4, 1e-6)))


def _boldest(probe: Probe, cone: _Cone, face: int, radius: float) -> Vector | None:
    level = cone.level(-1) if face == cone.cost_face else None
    return probe.farthest(cone.slopes[face], radius, level)


def _let_through(probe: Probe, cone: _Cone, face: int, radius: float) -> float:
    if (z := _boldest(probe, cone, face, radius)) is None:
        return np.nan
    over = cone.overshoot(probe.built.moved(z)[: len(probe.x)])
    if over[face] <= _CLEAR * radius / 3:
        return float(over[face] / radius)
    is_cost = face == cone.cost_face
    # Off the model's feasible set, a surrogate need not agree with the objective.
    if is_cost and np.any(over[:-1][cone.is_flat[:-1]] > 0.1 * over[face]):
        return np.nan
    return float(over[face] - 3 * probe.residual(z, probe.level if is_cost else None)) / radius


def _refused(probe: Probe, cone: _Cone, move: Vector, radius: float) -> float:
    distance = probe.distance(radius * move, cone.level(1))
    return np.nan if distance is None else distance / radius


def _wrongly_allowed(probe: Probe, cone: _Cone, face: int) -> Counterexample | None:
    gauge, built = probe.gauge, probe.built
    if (z := _boldest(probe, cone, face, _MIDDLE)) is None:
        return None
    x = built.moved(z)[: len(probe.x)]
    slope = float(cone.values(x)[face] - cone.here[face]) / _MIDDLE
    if face == cone.cost_face:
        return _about_objective(probe, x, z, slope, "gets worse")
    before, after = built.excesses(probe.here.z), built.excesses(z)
    binding = np.flatnonzero(built.residuals(z, probe.anchor.scales) > -1e-7)
    own = float(min((after - before)[binding], key=abs)) / _MIDDLE if len(binding) else None
    why = "none of its limits binds there" if own is None else "its binding limits do not tighten"
    finding = (
        f"Along one direction {gauge.described(face)} is broken at once, with a slope of "
        f"{slope:.3g}, but the step allows it: {why}."
    )
    return _example(probe, x, finding, slope, own) | {"constraint": gauge.names[face]}


def _wrongly_refused(probe: Probe, cone: _Cone, move: Vector) -> Counterexample:
    gauge, built, x = probe.gauge, probe.built, probe.along(_MIDDLE * move)
    slopes, fit = (cone.values(x) - cone.here) / _MIDDLE, probe.fit(_MIDDLE * move)
    if fit.give <= ACCURATE or not len(built.owners):
        return _about_objective(probe, x, fit.z, float(slopes[-1]), "improves")
    entry = int(built.residuals(fit.z, probe.anchor.scales).argmax())
    own = float(built.excesses(fit.z)[entry] - built.excesses(probe.here.z)[entry]) / _MIDDLE
    name, rows = (
        built.described_entry(entry),
        np.flatnonzero(cone.is_binding[:-1] & ~gauge.is_equality),
    )
    face = int(rows[(cone.slopes[rows] @ move).argmax()]) if len(rows) else cone.cost_face
    slope = float(slopes[face]) * (1 if len(rows) else gauge.sense)
    what = f"{gauge.described(face)} holds" if len(rows) else "no inequality of the model binds"
    finding = (
        f"Along one direction the objective gets no worse and {what} "
        f"(slope {slope:.3g}), but in the step {name} is broken at once (slope {own:.3g})."
    )
    example = _example(probe, x, finding, slope, own) | {"step_constraint": name}
    return example | {"constraint": gauge.names[face]} if len(rows) else example


def _about_objective(probe: Probe, x: Vector, z: Vector, slope: float, how: str) -> Counterexample:
    built, slope = probe.built, probe.gauge.sense * slope
    own = built.sense * (built.rating(z) - built.rating(probe.here.z)) / _MIDDLE
    is_level = abs(own) < 1e-4 * probe.conic.unit
    finding = (
        f"Along one direction the objective {how}, with a slope of {slope:.3g}, while the step's "
        f"objective {'stays level' if is_level else f'has a slope of {own:.3g}'}."
    )
    return _example(probe, x, finding, slope, own)


def _example(
    probe: Probe, x: Vector, finding: str, model: float, step: float | None
) -> Counterexample:
    named = probe.gauge.layout.named
    return {
        "at": named(probe.x),
        "point": named(x),
        "finding": finding,
        "direction": named((x - probe.x) / _MIDDLE),
        "model_slope": model,
        "step_slope": step,
    }
