"""What the gradients say at one point: violations, multipliers and constraint qualifications.

These are measurements in floating point. They are reported, and they guide the proofs.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local.algebra import (
    MAX_DENSE_ENTRIES,
    Saddle,
    Triplets,
    block,
    finite,
    independent,
    normalised,
)
from verify.nlp.local.record import Qualifications
from verify.nlp.model.model import ROUNDING
from verify.vector import Mask, Vector

FAR_OFF = 1e-4


class FirstOrder:
    """A row is active if moving each variable by `reach` times its size could make it zero."""

    def __init__(self, problem: StandardForm, x: Vector, reach: float = ROUNDING) -> None:
        self.problem, self.x, self._reach = problem, x, reach
        self.jet = problem.at(x, with_rounding=True)
        self.sizes, self.scales = problem.sizes(x), problem.scales(x)
        self._multipliers: dict[frozenset[int], Vector] = {}

    @cached_property
    def excess(self) -> Vector:
        """row / (Σ|∂row/∂xᵢ|·sizeᵢ + |row|): about the relative move that makes the row zero."""
        excess, is_zero = self._excess(self.sizes), abs(self.x) <= ROUNDING * self.sizes
        is_off = ~self.problem.is_linear & (excess != 0) & (self.problem.is_equality | (excess > 0))
        if not (is_zero.any() and is_off.any()):
            return excess
        # A zero may move by its size, and times a vast factor that would excuse anything:
        # 0·e⁵⁰⁰ = 1. A row that is far off with and without such variables gets no such excuse.
        strict = self._excess(np.where(is_zero, abs(self.x), self.sizes))
        for row in np.flatnonzero(is_off & (abs(strict) > FAR_OFF)).tolist():
            if self._stays_far_off(row, is_zero):
                excess[row] = strict[row]
        return excess

    def _stays_far_off(self, row: int, is_zero: Mask) -> bool:
        problem = self.problem
        terms = problem.tape.multiplied_out([(1, problem.row_nodes[row])])

        def is_far_off(jet: Jet) -> bool:
            parts = (w * (float(jet.values[i]) if i >= 0 else 1) for i, w in terms.items())
            return bool(abs(jet.rows.mid[row]) > FAR_OFF * sum(map(abs, parts)))

        without = problem.at(np.where(is_zero, 0.0, self.x))
        if np.isnan(without.rows.mid[row]):  # as t·ln t is, so the limit is taken
            near = problem.at(np.where(is_zero, 1e-100 * self.x, self.x)).rows.mid[row]
            return is_far_off(self.jet) and abs(near) > FAR_OFF * abs(self.jet.rows.mid[row])
        return is_far_off(self.jet) and is_far_off(without)

    def _excess(self, sizes: Vector) -> Vector:
        rows, jacobian = self.jet.rows, Triplets.of(self.jet.jacobian.mid)
        values = np.sign(rows.mid) * np.maximum(abs(rows.mid) - rows.radius, 0)

        def reach(slopes: Vector, moves: Vector) -> Vector:
            terms = finite(slopes) * moves[jacobian.columns]
            return np.bincount(jacobian.rows, terms, len(values)).astype(float)

        slopes, step = abs(jacobian.entries), np.copysign(ROUNDING * self.sizes, self.x)
        is_in_doubt = (
            ~self.problem.is_linear & (values != 0) & ~(values < -1e-2 * reach(slopes, sizes))
        )
        if is_in_doubt.any():
            # Near zero, sqrt and log are so steep that their slope would excuse any violation.
            outward = self.problem.at(self.x + step, with_rounding=True)
            surprise = abs(outward.rows.mid - rows.mid - reach(jacobian.entries, step))
            if not (
                np.isfinite(slopes).all()
                and np.all((surprise <= 1e-3 * reach(slopes, abs(step)))[is_in_doubt])
            ):
                slopes = np.fmin(slopes, abs(outward.jacobian.mid.data))
        return values / np.maximum(reach(slopes, sizes) + abs(values), 1e-300)

    @property
    def violations(self) -> Vector:
        return np.where(self.problem.is_equality, abs(self.excess), np.maximum(self.excess, 0))

    @cached_property
    def active(self) -> Indices:
        """Equalities first, then the tightest."""
        tightness = np.where(self.problem.is_equality, np.inf, self.excess)
        order = np.argsort(-tightness, kind="stable")
        return order[tightness[order] >= -self._reach]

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
        if (key := frozenset(rows.tolist())) not in self._multipliers:
            fitted = self._fitted(rows)
            self._multipliers[key] = (
                self.steepest(rows, self.scales)[1] if fitted is None else fitted
            )
        return self._multipliers[key].copy()

    def _fitted(self, rows: Indices) -> Vector | None:
        problem, (matrix, norms) = self.problem, self.unit_rows
        bounds, general, free = split(problem, rows)
        if len(general) > len(free):
            return None
        gradient, found = finite(self.jet.gradient.mid) * self.scales, np.zeros(len(problem.rows))
        residual, each = gradient, np.arange(len(free))
        if len(general):
            identity = Triplets(each, each, np.ones(len(free)), len(free))
            system = Saddle(identity, block(matrix, general, free), np.ones(len(free)))
            for _ in range(2):
                right = np.concatenate([residual[free], np.zeros(len(general))])
                found[general] -= system.solve(right)[len(free) :]
                residual = gradient + found @ matrix
        found[bounds] = -problem.signs[bounds] * residual[problem.columns[bounds]]
        noise = 1e-12 * abs(gradient).max(initial=0)
        is_stationary = np.all(abs(residual[free]) <= noise) or not len(general)
        if not (is_stationary and np.all(found[~problem.is_equality] >= -noise)):
            return None
        if abs(found).max(initial=0) > 1e18 * noise:  # the rows are dependent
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
        equal, best = self.problem.is_equality[rows], multipliers[rows] / factors
        gain = np.zeros(len(rows)) if favour is None else favour[rows] * factors
        gain /= abs(gain).max(initial=0) or 1.0
        # λ = floor + rest, and only the floor, at most 1e-3, is rewarded.
        most = 100 * (1 + abs(best))
        floors = [(0, 0 if is_equal else 1e-3) for is_equal in equal]
        slack = sparse.eye_array(len(self.x))
        found = linprog(
            np.r_[np.full(len(rows), -1e3), -gain + 1e-3 * ~equal, np.zeros(len(self.x))],
            A_eq=sparse.hstack([matrix.T, matrix.T, slack]),
            b_eq=matrix.T @ best,
            bounds=[
                *floors,
                *zip(-most * equal, most, strict=True),
                *[(-1e-7, 1e-7)] * len(self.x),
            ],
        )
        if found.success:
            central = found.x[: len(rows)] + found.x[len(rows) : 2 * len(rows)]
            multipliers[rows] = np.where(abs(central) > 1e-5, central, 0) * factors
        return multipliers

    @cached_property
    def inward(self) -> Vector | None:
        """A direction that keeps the equalities and enters every active inequality."""
        matrix, gradient, _ = self._scaled(self.active, self.scales)
        equal = self.problem.is_equality[self.active]
        found = _cone_program(0 * gradient, matrix, equal, -1.0, (-1e5, 1e5))
        return found.x * self.scales if found.success else None

    def qualifications(self) -> Qualifications:
        """LICQ and MFCQ, or None where the matrix is too large for its rank to be measured."""
        licq = self._are_independent(self.active)
        if licq or not len(self.x):
            return {"licq": licq, "mfcq": licq}
        equalities = self._are_independent(np.flatnonzero(self.problem.is_equality))
        return {"licq": licq, "mfcq": self.inward is not None and equalities}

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
    is_bound = problem.columns[rows] >= 0
    held, first = np.unique(problem.columns[rows[is_bound]], return_index=True)
    is_free = np.ones(len(problem.names), dtype=bool)
    is_free[held] = False
    return rows[is_bound][first], rows[~is_bound], np.flatnonzero(is_free)


def _cone_program(cost: Vector, matrix: Any, equal: Any, margin: float, box: Any) -> Any:
    below, level = matrix[np.flatnonzero(~equal)], matrix[np.flatnonzero(equal)]
    limits = np.full(below.shape[0], margin), np.zeros(level.shape[0])
    return linprog(cost, below, limits[0], level, limits[1], bounds=box)
