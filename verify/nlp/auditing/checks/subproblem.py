"""One step's convex problem at one expansion point, and the questions that the checks put to it.

x is a point of the model, and z one of the step's own variables. A move is in the model's free
variables that the step changes, each in units of its scale. The step's rating of a point is its
objective there, as one that is minimised; a level is a rating in the solver's units.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from verify.nlp.auditing.indexing import Places
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepCall, StepFailed
from verify.nlp.auditing.step.conic import ACCURATE, Answer, Cones, Conic, with_rows
from verify.nlp.auditing.step.differences import CENTRAL_STEP, slopes
from verify.nlp.auditing.step.scaling import scaling_of
from verify.vector import Mask, Vector

# Every form has a last column t. `fit` relaxes the step by it, `centre` tightens the step,
# `nearest` widens the box, and `box` holds it at zero.
Form = Literal["fit", "centre", "nearest", "box"]

_TRUSTED_ERROR = 3 * ACCURATE  # Clarabel's own estimate, a little above that of a residual
_USEFUL_ERROR = 1e-4  # a solve that got stuck so close still gives a point worth evaluating
_NO_LEVEL = 1e30  # Clarabel drops such a row
_PENALTY = 1e3  # on relaxing the step; it is exact, as scaled multipliers are near 1
_RELAXATION_NOISE = 1e-9  # ten times the accuracy that is asked of Clarabel
_MOST_ROWS = 16  # at one point, which bounds the cost for a large model
_MOST_MISMATCH = 1e-9  # a change of variables that was inverted leaves less
_RANK_TOLERANCE = 1e-9  # above the error of central differences
_RECENTRINGS = 2  # each compiles the step again
_WELL_CENTRED = 0.9  # in scales; a guess that is off by a whole scale had the wrong size
_MOST_CURVED_RADIUS = 8  # in logarithms, e⁸ is far enough
_WIDE_RADIUS = 1e3  # a box that no solution reaches
_LEAST_GAIN = 1e-4  # of the rating's unit, and
_LEAST_DRIFT = 1e-3  # of a fixed entry's scale: both far above a solver's error
_INWARD_SHARES = (1e-4, 1e-2, 0.1)  # of the way to the centre; the least that works is taken
_AFFINE_INWARD_SHARE = 1e-6  # tried first where no change of variables magnifies noise


class Fit(NamedTuple):
    """The step's variables for a given point of the model."""

    z: Vector
    relaxation: float  # by how much the step's constraints must be relaxed to admit it
    error: float  # the solver's own estimate, which its level shares

    @property
    def is_accurate(self) -> bool:
        return self.error <= _TRUSTED_ERROR


class Subproblem:
    def __init__(self, call: StepCall, numeric: NumericModel) -> None:
        self.place, self.count = 0, 1  # of the expansion point, among all of them
        self.numeric = numeric
        self.x = x = call.given.full_x[: numeric.indexing.free]
        self.scales = numeric.scales(x)
        self.solves = self.answers = 0
        self.orbit: Vector | None = None  # moves that count for nothing, as orthonormal columns
        if call.problem is None:
            raise StepFailed("it returns no problem")
        self.built = built = BuiltStep(call)
        if not built.places.size:
            raise StepFailed("its problem has none of the model's variables")
        self._sizes = numeric.full_scales(built.full_x)
        self.scaling = scaling_of(built, self._sizes)
        if self.scaling.mismatch > _MOST_MISMATCH and not built.is_affine:
            raise StepFailed("no values of its variables were found that stand for the point")
        self._is_free = built.places < len(x)
        self._is_fixed = numeric.indexing.is_fixed[built.places]
        self.columns = built.places[self._is_free]
        self._own = np.flatnonzero(~self.scaling.is_auxiliary)
        self._jacobian = self._jacobian_at(self.scaling.centre)
        if not np.isfinite(self._jacobian).all():
            raise StepFailed("its variables have no finite slopes at the point")
        self._forms: dict[Form, tuple[Cones, Vector]] = {}
        self._conic: Conic | None = None
        self.here = self.fit()
        if self.scaling.is_auxiliary.any():
            self._recentre_auxiliaries()

    def _recentre_auxiliaries(self) -> None:
        """They were only guessed, and the fit shows where they belong."""
        for _ in range(_RECENTRINGS):
            offsets = abs(self.here.z - self.scaling.centre) / self.scaling.scales
            if self.here.is_accurate and offsets.max() < _WELL_CENTRED:
                return
            self.scaling = self.scaling.around(self.here.z, self.scaling.is_auxiliary)
            self._conic = None
            self._forms = {}
            self.here = self.fit()

    def _jacobian_at(self, z: Vector) -> Vector:
        """Of the model's entries in their scales, by the step's variables in theirs."""
        scales = self.scaling.scales
        steps = scales * (1 if self.built.is_affine else CENTRAL_STEP)
        matrix = np.zeros((len(self.built.places), len(z)))
        matrix[:, self._own] = slopes(self.built.mapped, z, steps, self._own) * scales[self._own]
        return matrix / self._sizes[self.built.places, None]

    @property
    def conic(self) -> Conic:
        """Compiled on first use: that is most of the cost, and `touches` may not need it."""
        if self._conic is None:
            self._conic = Conic(self.built, self.scaling)
        return self._conic

    def _padded_rows(self, entries: Mask, more_columns: int = 0) -> Vector:
        """Some of the Jacobian's rows, over all of the solver's columns."""
        padding = self.conic.width - self.conic.size + more_columns
        return np.pad(self._jacobian[entries], [(0, 0), (0, padding)])

    @cached_property
    def has_auxiliaries(self) -> bool:
        """Whether the point leaves any of the step's variables open."""
        rows = self._jacobian[self._is_free | self._is_fixed]
        if not rows.size:
            return True
        return bool(np.linalg.matrix_rank(rows, _RANK_TOLERANCE) < len(self.scaling.centre))

    @cached_property
    def is_fit_exhaustive(self) -> bool:
        """Whether `fit` tries every z that stands for the point. For p = a·b it does not."""
        if self.built.is_affine:
            return True
        return bool(np.linalg.matrix_rank(self._jacobian, _RANK_TOLERANCE) == len(self._own))

    @cached_property
    def move_basis(self) -> Vector:
        """Its columns span the moves that the step's variables can make."""
        can_move = ~self.scaling.is_auxiliary & ~self.conic.is_held
        return self._jacobian[self._is_free][:, can_move]

    @cached_property
    def level(self) -> float | None:
        """How the step rates the point, if it admits the point and that is known well."""
        level = self.level_of(self.here.z)
        is_admitted = self.here.is_accurate and self.here.relaxation <= ACCURATE
        return level if is_admitted and self.is_fit_exhaustive and np.isfinite(level) else None

    def level_of(self, z: Vector) -> float:
        return self.conic.level(self.built.rating(z))

    def require_admitted(self) -> None:
        if not self.here.is_accurate:
            raise StepFailed("Clarabel could not settle the step's auxiliary variables")
        if self.here.relaxation > ACCURATE:
            raise StepFailed("the step does not admit the point")

    def require_level(self) -> float:
        self.require_admitted()
        if self.level is None:
            raise StepFailed("the step's rating of the point is not known")
        return self.level

    def assigned(self, rows: Places) -> Places:
        """This point's part of the rows. Over all the points, each row gets its turn."""
        shuffled = np.random.default_rng(0).permutation(rows)
        return shuffled[self.place :: self.count][:_MOST_ROWS]

    def point(self, z: Vector) -> Vector:
        return self.numeric.inside_bounds(self.built.moved(z)[: len(self.x)], self.scales)

    def standing_for(self, x: Vector, z: Vector) -> Vector:
        """z, with the variables behind the model's moved to x. The step must be affine in them."""
        places = self.built.places
        miss = (self.built.indexing.full(x)[places] - self.built.mapped(z)) / self._sizes[places]
        return z + self.scaling.scales * (self._pseudoinverse @ miss)

    @cached_property
    def _pseudoinverse(self) -> Vector:
        return linalg.pinv(self._jacobian, rtol=_RANK_TOLERANCE)

    @cached_property
    def uses_auxiliaries(self) -> Mask:
        """For each entry of the step's conditions."""
        built, is_auxiliary = self.built, self.scaling.is_auxiliary
        uses = [is_auxiliary[built.coordinates.places(each)].any() for each in built.conditions]
        return np.array(uses, bool)[built.owners]

    def along(self, move: Vector) -> Vector:
        x = self.x.copy()
        x[self.columns] += move * self.scales[self.columns]
        return x

    def scaled(self, gradient: Vector) -> Vector:
        """Of a function of the model's variables, by the entries of a move."""
        return (gradient * self.scales)[..., self.columns]

    def names_in(self, entry: int) -> list[str]:
        """The model's variables on which an entry of the step's conditions depends, most first."""
        built, z = self.built, self.here.z
        steps = CENTRAL_STEP * self.scaling.scales
        own = slopes(lambda z: built.excesses(z)[[entry]], z, steps, self._own)[0]
        weights = abs(self._jacobian[:, self._own]) @ abs(own * self.scaling.scales[self._own])
        order = np.argsort(-weights, kind="stable")
        return [built.indexing.names[built.places[k]] for k in order if weights[k] > 0]

    def residuals(self, z: Vector) -> Vector:
        return self.built.residuals(z, self.scaling.scales)

    def _form(self, kind: Form) -> tuple[Cones, Vector]:
        """The step's rows with our own after them, and the right side of the step's."""
        conic = self.conic
        moves = self._padded_rows(self._is_free, more_columns=1)
        fixed = self._padded_rows(self._is_fixed, more_columns=1)
        t = np.eye(1, conic.width + 1, conic.width)
        if kind == "fit":
            elastic, b = conic.elastic()
            return with_rows([elastic], equal=np.vstack([fixed, moves]), below=-t), b
        if kind == "nearest":
            moves = self._across_orbit(moves)
        box = np.vstack([moves, -moves])
        if kind == "nearest":
            box = box - t
        equal = np.vstack([fixed, t]) if kind == "box" else fixed
        tightening = 1.0 if kind == "centre" else 0.0
        rating = np.r_[conic.rating, tightening]
        cones = with_rows([conic.widened(-tightening)], equal, below=np.vstack([box, rating]))
        return cones, np.r_[conic.b, np.zeros(len(equal))]

    def _across_orbit(self, moves: Vector) -> Vector:
        return moves if self.orbit is None else moves - self.orbit @ (self.orbit.T @ moves)

    def _solve(self, kind: Form, cost: Vector, t_cost: float, *limits: Vector | float) -> Answer:
        if kind not in self._forms:
            self._forms[kind] = self._form(kind)
        cones, b = self._forms[kind]
        answer = cones.solve(np.r_[cost, t_cost], np.r_[(b, *limits)])
        self.solves += 1
        if answer.outcome != "stuck" or answer.error < _USEFUL_ERROR:
            self.answers += 1
        return answer

    def fit(self, move: Vector | None = None, best_rated: bool = True) -> Fit:
        """At the point, or after a small `move`. Unless `best_rated`, any z that fits will do."""
        centre = self.scaling.centre
        if move is None and not self.has_auxiliaries:
            return Fit(centre, float(self.residuals(centre).max(initial=0)), error=0.0)
        target = np.zeros(len(self.columns)) if move is None else move
        limits = np.zeros(self._is_fixed.sum()), target, 0.0
        if best_rated:
            answer = self._solve("fit", self.conic.rating, _PENALTY, *limits)
        else:
            answer = self._solve("fit", np.zeros(self.conic.width), 1.0, *limits)
        return self._fit_of(answer)

    def fit_along(self, move: Vector, directions: Vector, radius: float) -> Fit:
        """As `fit`, but the move may change by `radius` along each of the orthonormal columns."""
        moves = self._padded_rows(self._is_free, more_columns=1)
        fixed = self._padded_rows(self._is_fixed, more_columns=1)
        across = linalg.null_space(directions.T).T
        along = np.vstack([directions.T, -directions.T])
        t = np.eye(1, self.conic.width + 1, self.conic.width)
        elastic, b = self.conic.elastic()
        cones = with_rows(
            [elastic], np.vstack([fixed, across @ moves]), np.vstack([along @ moves, -t])
        )
        limits = np.r_[b, np.zeros(len(fixed)), across @ move, along @ move + radius, 0]
        return self._fit_of(cones.solve(np.r_[self.conic.rating, _PENALTY], limits))

    def _fit_of(self, answer: Answer) -> Fit:
        if not answer.has_point:
            return Fit(self.scaling.centre, np.inf, error=np.inf)
        return Fit(self.conic.z(answer), float(answer.v[-1]), answer.error)

    def merit(self, fit: Fit) -> float:
        """What `fit` minimises: the rating, and the penalty on a relaxation that is no noise."""
        merit = self.level_of(fit.z) + _PENALTY * max(fit.relaxation - _RELAXATION_NOISE, 0)
        return merit if np.isfinite(merit) else np.inf

    def best(self, radius: float) -> Vector | None:
        """The step's own solution, within a box."""
        return self._in_box("box", self.conic.rating, t_cost=0, radius=radius, level=None)

    def farthest(
        self, direction: Vector, radius: float, level: float | None = None, at: Vector | None = None
    ) -> Vector | None:
        """The z that goes farthest along a direction, within a box, rated no worse than `level`.

        If the step's variables are curved, the direction is meant `at` that z.
        """
        jacobian = self._jacobian if at is None or self.built.is_affine else self._jacobian_at(at)
        cost = np.zeros(self.conic.width)
        cost[: self.conic.size] = -direction @ jacobian[self._is_free]
        length = abs(cost).max(initial=0)
        if not 0 < length < np.inf:
            return None
        return self._in_box("box", cost / length, t_cost=0, radius=radius, level=level)

    def _in_box(
        self, kind: Form, cost: Vector, t_cost: float, radius: float, level: float | None
    ) -> Vector | None:
        if not self.built.is_affine:
            radius = min(radius, _MOST_CURVED_RADIUS)
        box = np.full(2 * len(self.columns), radius)
        answer = self._solve(kind, cost, t_cost, box, _NO_LEVEL if level is None else level)
        return self.conic.z(answer) if answer.has_point else None

    def distance(self, move: Vector, level: float | None) -> float | None:
        """From a move to the nearest that the step allows and rates no worse than `level`."""
        limit = _NO_LEVEL if level is None else level
        move = self._across_orbit(move)
        answer = self._solve("nearest", np.zeros(self.conic.width), 1, move, -move, limit)
        return float(answer.v[-1]) if answer.has_point and answer.error <= _TRUSTED_ERROR else None

    def worst_residual(self, z: Vector, level: float | None = None) -> float:
        """From the step's own expressions. It is 0 if z keeps every one of them exactly."""
        above_level = 0 if level is None else self.level_of(z) - level
        drift = abs(self.built.mapped(z) - self.built.full_x[self.built.places])
        fixed_drift = (drift / self._sizes[self.built.places])[self._is_fixed]
        residuals = np.r_[0, self.residuals(z), above_level, fixed_drift]
        return float(np.nan_to_num(residuals, nan=1).max())

    def inward(self, z: Vector, level: float | None = None) -> Iterator[tuple[Vector, float]]:
        """z, and points from there toward the middle of the step's set, each with its residual."""
        # At the very edge, a change of variables such as e/t makes anything of a solver's noise.
        shares = list(_INWARD_SHARES)
        if self.built.is_affine:
            shares.insert(0, _AFFINE_INWARD_SHARE)
            yield z, self.worst_residual(z, level)
        no_cost = np.zeros(self.conic.width)
        centre = self._in_box("centre", no_cost, t_cost=-1, radius=1, level=level)
        if centre is None:
            centre = self.here.z
        for share in shares:
            inner = z + share * (centre - z)
            yield inner, self.worst_residual(inner, level)

    def moved_fixed_entry(self) -> tuple[int, Vector] | None:
        """A fixed entry that the step's solution moves, and gains by moving; and that solution."""
        if not self._is_fixed.any():
            return None
        held = self.best(_WIDE_RADIUS)
        if held is None:
            return None
        free = self.conic.plain.solve(self.conic.rating, self.conic.b)
        length = abs(self._padded_rows(self._is_free) @ free.v).max(initial=0)
        if free.outcome != "solved" or length > _MOST_CURVED_RADIUS:
            return None
        z = self.conic.z(free)
        drifts = abs(self._padded_rows(self._is_fixed) @ free.v)
        gain = (self.built.rating(held) - self.built.rating(z)) / self.conic.unit
        is_allowed = self.residuals(z).max(initial=0) <= ACCURATE
        if is_allowed and gain > _LEAST_GAIN and drifts.max() > _LEAST_DRIFT:
            return int(np.flatnonzero(self._is_fixed)[drifts.argmax()]), z
        return None
