"""One step at one expansion point, and the questions that the checks put to it.

A move d is in the model's free variables that the step changes, each in units of its scale.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.layout import Places
from verify.nlp.auditing.step.anchor import anchored, slopes
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.conic import Answer, Cones, Conic, with_rows
from verify.nlp.auditing.study import UserFunction
from verify.vector import Mask, Vector

ACCURATE = 1e-8  # a solver's error, below which its optimal value is used
_NO_LEVEL = 1e30  # Clarabel drops such a row
_PENALTY = 1e3
_MOST_ROWS = 16


class Fit(NamedTuple):
    """The step's variables for a given point of the model."""

    z: Vector
    give: float  # by how much the step's constraints must be relaxed to admit it
    is_accurate: bool


class Probe:
    def __init__(
        self, step: UserFunction, gauge: Gauge, x: Vector, turn: tuple[int, int] = (0, 1)
    ) -> None:
        """`turn` is the point's place among so many."""
        self.turn = turn
        self.gauge, self.x, self.scales = gauge, x, gauge.scales(x)
        self.solves = self.answers = 0
        self.built = built = BuiltStep(step, gauge.layout, gauge.layout.state(x))
        self._sizes = gauge.state_scales(built.state)
        self.anchor = anchored(built, self._sizes)
        if self.anchor.miss > 1e-9 and not built.is_affine:
            raise StepFailed("no values of its variables were found that stand for the point")
        self._is_free = built.places < len(x)
        self._is_fixed = gauge.layout.is_fixed[built.places]
        self.columns = built.places[self._is_free]
        self._own = np.flatnonzero(~self.anchor.is_auxiliary)
        self._mapping = self._slopes(self.anchor.z)
        if not np.isfinite(self._mapping).all():
            raise StepFailed("its variables have no finite slopes at the point")
        self._forms: dict[str, tuple[Cones, Vector]] = {}
        self._conic: Conic | None = None
        self.here = self.fit()
        for _ in range(2):  # the auxiliary variables were only guessed
            ratios = abs(self.here.z - self.anchor.z) / self.anchor.scales
            if not self.anchor.is_auxiliary.any() or (self.here.is_accurate and ratios.max() < 0.9):
                break
            self.anchor = self.anchor.around(self.here.z, self.anchor.is_auxiliary)
            self._conic, self._forms = None, {}
            self.here = self.fit()

    def _slopes(self, z: Vector) -> Vector:
        """Of the mapped entries in their scales, by the step's variables in theirs."""
        scales, matrix = self.anchor.scales, np.zeros((len(self.built.places), len(z)))
        steps = scales * (1 if self.built.is_affine else 1e-5)
        matrix[:, self._own] = slopes(self.built.mapped, z, steps, self._own) * scales[self._own]
        return matrix / self._sizes[self.built.places, None]

    @property
    def conic(self) -> Conic:
        """Compiled on first use: that is most of a probe's cost, and `touches` may not need it."""
        self._conic = self._conic or Conic(self.built, self.anchor)
        return self._conic

    def _wide(self, entries: Mask, more: int = 0) -> Vector:
        """Some of the mapping's rows, over all of the solver's columns."""
        return np.pad(
            self._mapping[entries], [(0, 0), (0, self.conic.width - self.conic.size + more)]
        )

    @cached_property
    def has_auxiliaries(self) -> bool:
        """Whether the point leaves any of the step's variables open."""
        seen = self._mapping[self._is_free | self._is_fixed]
        return bool(not seen.size or np.linalg.matrix_rank(seen, 1e-9) < len(self.anchor.z))

    @cached_property
    def is_fully_known(self) -> bool:
        """Whether `fit` has tried every z that stands for the point. For p = a·b it has not."""
        return self.built.is_affine or np.linalg.matrix_rank(self._mapping, 1e-9) == len(self._own)

    @cached_property
    def freedom(self) -> Vector:
        """Its columns span the moves that the step's variables can make."""
        return self._mapping[self._is_free][:, ~self.anchor.is_auxiliary & ~self.conic.is_held]

    @cached_property
    def level(self) -> float | None:
        """How the step rates the point, if it admits the point and that is known well."""
        level = self.conic.level(self.built.rating(self.here.z))
        is_known = self.here.is_accurate and self.here.give <= ACCURATE and self.is_fully_known
        return level if is_known and np.isfinite(level) else None

    def require_admitted(self) -> None:
        if not self.here.is_accurate:
            raise StepFailed("Clarabel could not settle the step's auxiliary variables")
        if self.here.give > ACCURATE:
            raise StepFailed("the step does not admit the point")

    def require_level(self) -> float:
        self.require_admitted()
        if self.level is None:
            raise StepFailed("the step's rating of the point is not known")
        return self.level

    def share(self, rows: Places) -> Places:
        """This point's part of the rows. Over all the points, each row gets its turn."""
        place, count = self.turn
        return np.random.default_rng(0).permutation(rows)[place::count][:_MOST_ROWS]

    def point(self, z: Vector) -> Vector:
        return self.gauge.inside_bounds(self.built.moved(z)[: len(self.x)], self.scales)

    def along(self, move: Vector) -> Vector:
        x = self.x.copy()
        x[self.columns] += move * self.scales[self.columns]
        return x

    def scaled(self, gradient: Vector) -> Vector:
        """Of a function of the model's variables, by the entries of a move."""
        return (gradient * self.scales)[..., self.columns]

    def _form(self, kind: str) -> tuple[Cones, Vector]:
        """The step's rows with our own after them, and the right side of the step's.

        Every kind has a last column t. `fit` relaxes the step by it, `centre` tightens the step,
        and `nearest` widens the box.
        """
        if kind in self._forms:
            return self._forms[kind]
        conic, count = self.conic, len(self.columns)
        moves, pins = self._wide(self._is_free, 1), self._wide(self._is_fixed, 1)
        t = np.eye(1, conic.width + 1, conic.width)
        if kind == "fit":
            base, b = conic.elastic()
            form = with_rows([base], np.vstack([pins, moves]), -t)
        else:
            give, b = -1.0 * (kind == "centre"), conic.b
            box = np.vstack([moves, -moves]) - (kind == "nearest") * np.ones((2 * count, 1)) * t
            rating = np.r_[conic.rating, -give]
            pins = np.vstack([pins, t]) if kind == "box" else pins
            form = with_rows([conic.widened(give)], pins, np.vstack([box, rating]))
            b = np.r_[b, np.zeros(len(pins))]
        return self._forms.setdefault(kind, (form, b))

    def _solve(self, kind: str, cost: Vector, weight: float, *limits: Vector | float) -> Answer:
        form, b = self._form(kind)
        answer = form.solve(np.r_[cost, weight], np.r_[(b, *limits)])
        self.solves += 1
        self.answers += answer.outcome != "stuck" or answer.error < 1e-4
        return answer

    def fit(self, move: Vector | None = None, rates: bool = True) -> Fit:
        """At the point, or after a small `move`. If it `rates`, z is the best rated that fits."""
        if move is None and not self.has_auxiliaries:
            give = self.built.residuals(self.anchor.z, self.anchor.scales).max(initial=0)
            return Fit(self.anchor.z, float(give), True)
        target = np.zeros(len(self.columns)) if move is None else move
        cost, weight = self.conic.rating * rates, _PENALTY if rates else 1.0
        answer = self._solve("fit", cost, weight, np.zeros(self._is_fixed.sum()), target, 0.0)
        if not answer.has_point:
            return Fit(self.anchor.z, np.inf, False)
        return Fit(self.conic.z(answer), float(answer.v[-1]), answer.error <= 3 * ACCURATE)

    def best(self, radius: float) -> Vector | None:
        """The step's own solution, within a box."""
        return self._boxed("box", self.conic.rating, 0, radius, None)

    def farthest(
        self, direction: Vector, radius: float, level: float | None = None, at: Vector | None = None
    ) -> Vector | None:
        """The z that goes farthest along a direction, within a box, rated no worse than `level`.

        If the step's variables are curved, the direction is meant `at` that z.
        """
        mapping = self._mapping if at is None or self.built.is_affine else self._slopes(at)
        cost = np.zeros(self.conic.width)
        cost[: self.conic.size] = -direction @ mapping[self._is_free]
        if not 0 < (length := abs(cost).max(initial=0)) < np.inf:
            return None
        return self._boxed("box", cost / length, 0, radius, level)

    def _boxed(
        self, kind: str, cost: Vector, weight: float, radius: float, level: float | None
    ) -> Vector | None:
        radius = radius if self.built.is_affine else min(radius, 8)  # e⁸ is far enough
        box = np.full(2 * len(self.columns), radius)
        answer = self._solve(kind, cost, weight, box, _NO_LEVEL if level is None else level)
        return self.conic.z(answer) if answer.has_point else None

    def distance(self, move: Vector, level: float | None) -> float | None:
        """From a move to the nearest that the step allows and rates no worse than `level`."""
        none, limit = np.zeros(self.conic.width), _NO_LEVEL if level is None else level
        answer = self._solve("nearest", none, 1, move, -move, limit)
        return float(answer.v[-1]) if answer.has_point and answer.error <= 3 * ACCURATE else None

    def residual(self, z: Vector, level: float | None = None) -> float:
        """From the step's own expressions. It is 0 if z keeps every one of them exactly."""
        residuals = self.built.residuals(z, self.anchor.scales)
        over = 0 if level is None else self.conic.level(self.built.rating(z)) - level
        drift = abs(self.built.mapped(z) - self.built.state[self.built.places])
        drift = (drift / self._sizes[self.built.places])[self._is_fixed]
        return float(np.nan_to_num(np.r_[0, residuals, over, drift], nan=1).max())

    def inward(self, z: Vector, level: float | None = None) -> Iterator[tuple[Vector, float]]:
        """z, and points from there toward the middle of the step's set, each with its residual."""
        # At the very edge, a change of variables such as e/t makes anything of a solver's noise.
        shares = [1e-4, 1e-2, 0.1]
        if self.built.is_affine:
            shares.insert(0, 1e-6)
            yield z, self.residual(z, level)
        centre = self._boxed("centre", np.zeros(self.conic.width), -1, 1, level)
        centre = self.here.z if centre is None else centre
        for share in shares:
            pulled = z + share * (centre - z)
            yield pulled, self.residual(pulled, level)

    def freed_entry(self) -> tuple[int, Vector] | None:
        """A fixed entry that the step's solution moves, and gains by moving; and that solution."""
        if not self._is_fixed.any() or (held := self.best(1e3)) is None:
            return None
        free = self.conic.plain.solve(self.conic.rating, self.conic.b)
        if free.outcome != "solved" or abs(self._wide(self._is_free) @ free.v).max(initial=0) > 8:
            return None
        z, moves = self.conic.z(free), abs(self._wide(self._is_fixed) @ free.v)
        gain = (self.built.rating(held) - self.built.rating(z)) / self.conic.unit
        is_kept = self.built.residuals(z, self.anchor.scales).max(initial=0) <= ACCURATE
        is_real = is_kept and gain > 1e-4 and moves.max() > 1e-3
        return (int(np.flatnonzero(self._is_fixed)[moves.argmax()]), z) if is_real else None
