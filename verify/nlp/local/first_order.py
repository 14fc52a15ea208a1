"""What the gradients say at one point: the active set, multipliers and constraint qualifications.

These are measurements in floating point. They are reported, and they guide the proofs.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import (
    MAX_DENSE_ENTRIES,
    Triplets,
    block,
    finite,
    independent,
    normalised,
)
from verify.nlp.local.record import Qualifications
from verify.nlp.local.saddle import Saddle
from verify.nlp.model.model import ROUNDING
from verify.nlp.reductions.symmetry import Slice
from verify.vector import Mask, Vector

_SMALL = 0.1  # of its size: a variable below this may have a finer size than was guessed
_NOISE = 1e-12  # beside the gradient: what least squares leaves where a residual should be zero
_HUGE = 1 / ROUNDING  # a multiplier this far above the gradient comes from rows that are dependent
# For multipliers that are not unique, beside a gradient of 1:
_POSITIVE = 1e-3  # δ: each is rewarded for being this large, and hardly for more
_FARTHEST = 100  # times the multipliers that were found first
_LP_TOLERANCE = 1e-7  # HiGHS's own; a multiplier under a hundred times this is its noise
_THINNEST_CONE = 10 * ROUNDING  # in a thinner one, rounding decides whether a direction is inside


class FirstOrder:
    """A row is active if moving each variable by `reach` times its size could make it zero.

    `sizes` are what distances are relative to. `scales` only condition the linear algebra, and
    differ from them in having no cap for a variable near zero.
    """

    def __init__(
        self, problem: StandardForm, x: Vector, reach: float = ROUNDING, sizes: Vector | None = None
    ) -> None:
        """`sizes` replaces the variables' usual sizes, where those are too coarse."""
        self.problem, self.x, self.reach = problem, x, reach
        self.jet = problem.at(x, with_rounding=True)
        self.sizes, self.scales = problem.sizes(x), problem.scales(x)
        if sizes is not None:
            self.scales = np.where(sizes < self.sizes, sizes, self.scales)
            self.sizes = sizes
        self._multipliers: dict[frozenset[int], Vector] = {}

    @cached_property
    def distances(self) -> Vector:
        """About the relative move that makes each row zero; negative where the row has slack.

        This guesses the active set, and is no violation: it rests on the variables' sizes.
        """
        rows = self.jet.rows
        values = np.sign(rows.mid) * np.maximum(abs(rows.mid) - rows.radius, 0)
        changes = abs(finite(self.jet.jacobian.mid)) @ self.sizes + abs(values)
        return values / np.where(changes > 0, changes, 1.0)

    @cached_property
    def active(self) -> Indices:
        """Equalities first, then the tightest."""
        tightness = np.where(self.problem.is_equality, np.inf, self.distances)
        order = np.argsort(-tightness, kind="stable")
        return order[tightness[order] >= -self.reach]

    @cached_property
    def on_slice(self) -> "FirstOrder":
        """The same point, with the model's symmetry held. Without one, it is this very object."""
        problem = self.problem
        if not problem.symmetry:
            return self
        held = Slice(problem.model, problem.symmetry, self.x, self.sizes)
        if not held.dimension:
            return self
        return FirstOrder(problem.restricted_to(held.model), self.x, self.reach, self.sizes)

    def sizes_in_constraints(self) -> Vector:
        """The sizes, cut down to where a variable's term is as large as a whole constraint.

        In gain·p ≥ noise, a power of 1e-8 may be all that is needed, whatever its bounds suggest,
        and likewise a level of 1e-20 in t ≥ exp(−snr). A constraint that vanishes along with the
        small variables has no size of its own, and says nothing.
        """
        problem, sizes = self.problem, self.sizes.copy()
        slopes = abs(finite(self.jet.jacobian.mid))
        is_small = abs(self.x) < _SMALL * sizes
        rest = problem.at(np.where(is_small, 0.0, self.x), with_rounding=True).rows
        # Where the rest is not defined, as noise/p is not, the small variables surely matter.
        has_a_size = ~(abs(rest.mid) <= rest.radius) & ~problem.is_bound
        wholes = finite(abs(rest.mid)) + slopes @ abs(self.x)
        wholes = np.where(has_a_size & (wholes > 0), wholes, np.inf)
        entries = Triplets.of(slopes)
        np.fmin.at(sizes, entries.columns, wholes[entries.rows] / entries.entries)
        return np.where(is_small, sizes, self.sizes)

    @cached_property
    def is_differentiable(self) -> bool:
        jacobian = Triplets.of(self.jet.jacobian.mid)
        rough = jacobian.rows[~np.isfinite(jacobian.entries)]
        return bool(np.isfinite(self.jet.gradient.mid).all() and not set(rough) & set(self.active))

    @cached_property
    def unit_rows(self) -> tuple[Any, Vector]:
        """The Jacobian in scaled variables with rows of size 1, and what each was divided by."""
        return normalised(finite(self.jet.jacobian.mid), self.scales)

    def _scaled(self, rows: Indices, scales: Vector) -> tuple[Any, Vector, Vector]:
        """Normalised rows and gradient, and the factors that undo this for multipliers."""
        gradient = finite(self.jet.gradient.mid) * scales
        steepness = abs(gradient).max(initial=0) or 1.0
        matrix, norms = normalised(finite(self.jet.jacobian.mid[rows]), scales)
        return matrix, gradient / steepness, steepness / norms

    def steepest(self, rows: Indices, scales: Vector) -> tuple[Vector, Vector]:
        """min ∇cost·d  subject to  J·d ≤ 0 and |d| ≤ scales, and the multipliers of that program.

        By duality they minimise Σ|∇cost + Jᵀλ|ᵢ·scaleᵢ among those with the right signs.
        """
        multipliers = np.zeros(len(self.problem.rows))
        matrix, gradient, factors = self._scaled(rows, scales)
        if not (len(rows) and len(scales)):
            return -np.sign(gradient) * scales, multipliers
        equal = self.problem.is_equality[rows]
        found = _cone_program(gradient, matrix, equal, 0.0, (-1, 1))
        if not found.success:
            return np.zeros_like(scales), multipliers
        multipliers[rows[equal]] = -found.eqlin.marginals * factors[equal]
        multipliers[rows[~equal]] = np.maximum(-found.ineqlin.marginals, 0) * factors[~equal]
        return found.x * scales, multipliers

    @cached_property
    def multipliers(self) -> Vector:
        return self.multipliers_of(self.active)

    def multipliers_of(self, rows: Indices) -> Vector:
        """Those of `steepest`. At a regular KKT point, least squares finds them far sooner."""
        key = frozenset(rows.tolist())
        if key not in self._multipliers:
            found = self._fitted(rows)
            if found is None:
                _, found = self.steepest(rows, self.scales)
            self._multipliers[key] = found
        return self._multipliers[key].copy()

    def _fitted(self, rows: Indices) -> Vector | None:
        """By least squares. None unless they have the right signs, and no others could do better.

        That is so at a stationary point, and wherever only bounds are active.
        """
        problem = self.problem
        matrix, norms = self.unit_rows
        bounds, general, free = split(problem, rows)
        if len(general) > len(free):
            return None
        residual = gradient = finite(self.jet.gradient.mid) * self.scales
        found = np.zeros(len(problem.rows))
        if len(general):
            each = np.arange(len(free))
            identity = Triplets(each, each, np.ones(len(free)), len(free))
            system = Saddle(identity, block(matrix, general, free), np.ones(len(free)))
            for _ in range(2):  # the second pass takes out the rounding of the first
                right = np.concatenate([residual[free], np.zeros(len(general))])
                found[general] -= system.solve(right)[len(free) :]
                residual = gradient + found @ matrix
        found[bounds] = -problem.signs[bounds] * residual[problem.columns[bounds]]
        noise = _NOISE * abs(gradient).max(initial=0)
        is_stationary = np.all(abs(residual[free]) <= noise) or not len(general)
        if not (is_stationary and np.all(found[~problem.is_equality] >= -noise)):
            return None
        if abs(found).max(initial=0) > _HUGE * abs(gradient).max(initial=0):
            return None
        return np.where(problem.is_equality, found, np.maximum(found, 0)) / norms

    @cached_property
    def hessian(self) -> Any:
        """Of the Lagrangian."""
        return finite(self.jet.hessian(self.multipliers).mid)

    def cost_change(self, sizes: Vector) -> float:
        """A scale for the cost: how far a step of one size moves it, to second order."""
        change = abs(finite(self.jet.gradient.mid)) + abs(self.hessian) @ sizes
        return float((change * sizes).max(initial=0))

    def central_multipliers(self, rows: Indices, favour: Vector | None = None) -> Vector:
        """Of multipliers that are not unique, those with most entries positive.

        Each positive one narrows the critical cone. `favour`·λ is maximised besides.
        """
        multipliers = self.multipliers_of(rows)
        matrix, _, factors = self._scaled(rows, self.scales)
        equal = self.problem.is_equality[rows]
        preference = np.zeros(len(rows)) if favour is None else favour[rows] * factors
        preference /= abs(preference).max(initial=0) or 1.0
        central = _most_positive(matrix, multipliers[rows] / factors, equal, preference)
        if central is not None:
            multipliers[rows] = central * factors
        return multipliers

    @cached_property
    def inward(self) -> Vector | None:
        """A direction that keeps the equalities and enters every active inequality."""
        matrix, gradient, _ = self._scaled(self.active, self.scales)
        equal = self.problem.is_equality[self.active]
        longest = 1 / _THINNEST_CONE
        found = _cone_program(0 * gradient, matrix, equal, -1.0, (-longest, longest))
        return found.x * self.scales if found.success else None

    def qualifications(self) -> Qualifications:
        """LICQ and MFCQ, or None where the matrix is too large for its rank to be measured."""
        licq = self._are_independent(self.active)
        if licq or not len(self.x):
            return {"licq": licq, "mfcq": licq}
        if self.inward is None:
            return {"licq": licq, "mfcq": False}
        equalities = np.flatnonzero(self.problem.is_equality)
        return {"licq": licq, "mfcq": self._are_independent(equalities)}

    def _are_independent(self, rows: Indices) -> bool | None:
        bounds, general, free = split(self.problem, rows)
        if len(bounds) + len(general) < len(rows) or len(general) > len(free):
            return False
        if len(general) * len(free) > MAX_DENSE_ENTRIES:
            return None
        if not len(general):
            return True
        return len(independent(block(self.unit_rows[0], general, free), ROUNDING)) == len(general)


def split(problem: StandardForm, rows: Indices) -> tuple[Indices, Indices, Indices]:
    """The first bound on each variable, the rows that are no bounds, and the columns left free."""
    is_bound = problem.is_bound[rows]
    held, first = np.unique(problem.columns[rows[is_bound]], return_index=True)
    is_free = np.ones(len(problem.names), dtype=bool)
    is_free[held] = False
    return rows[is_bound][first], rows[~is_bound], np.flatnonzero(is_free)


def _most_positive(matrix: Any, first: Vector, equal: Mask, preference: Vector) -> Vector | None:
    """Multipliers λ = floor + rest that do what the `first` do: Jᵀλ = Jᵀ·first.

    An inequality's floor lies in [0, δ] and its rest is not negative. An equality has only a rest,
    of either sign. We maximise Σ floor/δ + preference·rest, and charge δ for each inequality's rest
    so that none grows for nothing.
    """
    count, width = matrix.shape
    largest = _FARTHEST * (1 + abs(first))
    floors = [(0, 0 if is_equal else _POSITIVE) for is_equal in equal]
    rests = zip(np.where(equal, -largest, 0), largest, strict=True)
    residuals = [(-_LP_TOLERANCE, _LP_TOLERANCE)] * width
    price_of_floors = np.full(count, -1 / _POSITIVE)
    price_of_rests = np.where(equal, 0, _POSITIVE) - preference
    found = dense.linear_program(
        np.r_[price_of_floors, price_of_rests, np.zeros(width)],
        bounds=[*floors, *rests, *residuals],
        A_eq=sparse.hstack([matrix.T, matrix.T, sparse.eye_array(width)]),
        b_eq=matrix.T @ first,
    )
    if not found.success:
        return None
    multipliers = found.x[:count] + found.x[count : 2 * count]
    return np.where(abs(multipliers) > 100 * _LP_TOLERANCE, multipliers, 0)


def _cone_program(cost: Vector, matrix: Any, equal: Mask, margin: float, box: Any) -> Any:
    """min cost·d over the box, with matrix·d = 0 in the `equal` rows and ≤ margin in the others."""
    below, level = matrix[np.flatnonzero(~equal)], matrix[np.flatnonzero(equal)]
    margins, zeros = np.full(below.shape[0], margin), np.zeros(level.shape[0])
    return dense.linear_program(cost, box, A_ub=below, b_ub=margins, A_eq=level, b_eq=zeros)
