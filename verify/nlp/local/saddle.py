"""Saddle-point systems K = [H Jᵀ; J 0], as Newton's method meets them on the KKT conditions."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from verify.nlp.local.algebra import Triplets, is_mostly_full, largest_in_groups
from verify.vector import Vector

_DAMPING = 1e-10  # beside entries of 1: far above rounding, and far below any curvature that counts
_DENSE_SIZE = 120  # up to this size, a dense K costs less
_RUIZ_ROUNDS = 8  # each halves the logarithm of the imbalance


class Saddle:
    """K, balanced as D·K·D with powers of two, so that balancing rounds nothing."""

    def __init__(
        self, hessian: Any, jacobian: Any, scales: Vector, is_damped: bool = False
    ) -> None:
        """If `is_damped`, steps stay short where directions are flat or rows dependent."""
        jacobian = Triplets.of(jacobian)
        self.size = len(scales) + jacobian.height
        self.balance = _balance(Triplets.of(hessian), jacobian, scales)
        self.matrix = self.balanced(hessian, jacobian)
        self._shifts = [_DAMPING] if is_damped else [0.0, _DAMPING]
        self._signs = np.where(np.arange(self.size) < len(scales), 1.0, -1.0)

    def balanced(self, hessian: Any, jacobian: Any) -> Any:
        """D·[H Jᵀ; J 0]·D for other blocks, such as the radii of these."""
        rows, columns, entries, _ = _joined(Triplets.of(hessian), Triplets.of(jacobian))
        entries = entries * self.balance[rows] * self.balance[columns]
        if self.size > _DENSE_SIZE:
            return sparse.csc_array((entries, (rows, columns)), shape=(self.size, self.size))
        matrix = np.zeros((self.size, self.size))
        matrix[rows, columns] = entries
        return matrix

    def solve(self, right: Vector) -> Vector:
        """K⁻¹·right, or NaN if there is no such thing."""
        return self.balance * self.solve_balanced(self.balance * right) if self.size else right

    def solve_balanced(self, right: Vector) -> Vector:
        return self._factorised[0](right)

    @property
    def is_regular(self) -> bool:
        """Whether K could be factorised as it is."""
        return self._factorised[1]

    @cached_property
    def _factorised(self) -> tuple[Callable[[Any], Any], bool]:
        """A singular K, as in a flat valley, still gives a step once it is shifted."""
        is_dense = self.size <= _DENSE_SIZE
        is_finite = np.isfinite(self.matrix if is_dense else self.matrix.data).all()
        for shift in self._shifts if is_finite else ():
            diagonal = shift * self._signs
            with suppress(RuntimeError, np.linalg.LinAlgError):
                if is_dense:
                    return np.linalg.inv(self.matrix + np.diag(diagonal)).__matmul__, not shift
                shifted = sparse.csc_array(self.matrix + sparse.diags_array(diagonal))
                solve = _dense_solver(shifted) if is_mostly_full(shifted) else splu(shifted).solve
                return solve, not shift
        return lambda right: np.full_like(right, np.nan), False


def _dense_solver(matrix: Any) -> Callable[[Any], Any]:
    factors, pivots, first_zero_pivot = linalg.lapack.dgetrf(matrix.toarray(), overwrite_a=True)
    if first_zero_pivot:
        raise np.linalg.LinAlgError
    return lambda right: linalg.lu_solve((factors, pivots), right, check_finite=False)


def _balance(hessian: Triplets, jacobian: Triplets, scales: Vector) -> Vector:
    """D. It begins at the variables' scales, and Ruiz's iteration then evens out the rows."""
    rows, columns, entries, size = _joined(hessian, jacobian)
    count = len(scales)
    slopes = jacobian.entries * scales[jacobian.columns]
    norms = largest_in_groups(jacobian.rows, slopes, jacobian.height)
    balance = np.concatenate([scales, 1 / norms])
    in_hessian = np.maximum(rows, columns) < count
    curvature = abs(entries * balance[rows] * balance[columns])[in_hessian].max(initial=0) or 1
    balance[:count] /= np.sqrt(curvature)
    balance[count:] *= np.sqrt(curvature)
    for _ in range(_RUIZ_ROUNDS):
        balanced = entries * balance[rows] * balance[columns]
        balance /= np.sqrt(largest_in_groups(rows, balanced, size))
    return np.exp2(np.round(np.log2(balance)))


def _joined(hessian: Triplets, jacobian: Triplets) -> Triplets:
    below = jacobian.rows + hessian.height
    return Triplets(
        np.concatenate([hessian.rows, below, jacobian.columns]),
        np.concatenate([hessian.columns, jacobian.columns, below]),
        np.concatenate([hessian.entries, jacobian.entries, jacobian.entries]),
        hessian.height + jacobian.height,
    )
