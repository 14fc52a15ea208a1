"""Sparse saddle-point systems K = [H Jᵀ; J 0], and Krawczyk's proof that a root exists."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from verify.nlp.exact.enclosure import EPSILON, Enclosure
from verify.nlp.exact.standard_form import Indices
from verify.vector import Vector

MAX_DENSE_ENTRIES = 2_500_000
_DENSE_RANK = 250_000  # entries
_BLOCK = 256
_DAMPING = 1e-10
_COARSEST = 1e-9  # a radius, in balanced variables, within which a slack may pass for zero
_SMALL = 120  # up to this size, a dense K costs less


class Triplets(NamedTuple):
    rows: Indices
    columns: Indices
    entries: Vector
    height: int

    @staticmethod
    def of(matrix: Any) -> "Triplets":
        """From a CSR matrix."""
        if isinstance(matrix, Triplets):
            return matrix
        return Triplets(_rows(matrix), matrix.indices, matrix.data, matrix.shape[0])


def normalised(jacobian: Any, scales: Vector) -> tuple[Any, Vector]:
    """The rows in scaled variables with a largest entry of 1, and what each was divided by."""
    matrix = jacobian.copy()
    rows = _rows(matrix)
    matrix.data *= scales[matrix.indices]
    norms = _largest(rows, matrix.data, matrix.shape[0])
    matrix.data = finite(matrix.data / norms[rows])
    return matrix, norms


def _largest(groups: Any, entries: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, abs(entries))
    return np.where(largest > 0, largest, 1.0)


def independent(matrix: Any, threshold: float) -> Indices:
    """The rows that lie farther than `threshold` from the span of those before them.

    In a large matrix any independent rows are taken, to a threshold of 1e-5 only. That is a guess,
    and a proof fails if it is wrong.
    """
    count, width = matrix.shape
    if count * width > _DENSE_RANK:
        if np.sum(np.bincount(matrix.indices) ** 2.0) > 10 * MAX_DENSE_ENTRIES:
            return np.flatnonzero(abs(matrix).sum(axis=1))
        # The pivots of A·Aᵀ are the squared distances.
        gram = sparse.csc_array(matrix @ matrix.T + 1e-14 * sparse.eye_array(count))
        with suppress(RuntimeError):
            factors = splu(gram, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            return np.flatnonzero(factors.U.diagonal()[factors.perm_c] > 1e-10)
        return np.arange(count)
    rows = matrix.toarray()
    if count <= width and np.all(abs(np.diag(np.linalg.qr(rows.T, mode="r"))) > threshold):
        return np.arange(count)
    basis, kept = np.zeros((min(count, width), width)), list[int]()
    for index, row in enumerate(rows):
        for _ in range(2):  # the second pass restores the orthogonality that rounding took
            row = row - (basis[: len(kept)] @ row) @ basis[: len(kept)]
        if len(kept) < width and (length := np.linalg.norm(row)) > threshold:
            basis[len(kept)] = row / length
            kept.append(index)
    return np.array(kept, dtype=int)


class Saddle:
    """K, balanced as D·K·D with powers of two, so that balancing rounds nothing."""

    def __init__(
        self, hessian: Any, jacobian: Any, scales: Vector, is_damped: bool = False
    ) -> None:
        """If `is_damped`, steps stay short where directions are flat or rows dependent."""
        jacobian = Triplets.of(jacobian)
        rows, columns, entries = _triplets(hessian, jacobian)
        self.size = len(scales) + jacobian.height
        in_hessian = np.maximum(rows, columns) < len(scales)
        norms = _largest(
            jacobian.rows, jacobian.entries * scales[jacobian.columns], jacobian.height
        )
        balance = np.concatenate([scales, 1 / norms])
        curvature = abs(entries * balance[rows] * balance[columns])[in_hessian].max(initial=0) or 1
        balance[: len(scales)] /= np.sqrt(curvature)
        balance[len(scales) :] *= np.sqrt(curvature)
        for _ in range(8):  # Ruiz's iteration
            balance /= np.sqrt(
                _largest(rows, entries * balance[rows] * balance[columns], self.size)
            )
        self.balance = np.exp2(np.round(np.log2(balance)))
        self._shifts = [_DAMPING] if is_damped else [0.0, _DAMPING]
        self._signs = np.where(np.arange(self.size) < len(scales), 1.0, -1.0)
        self.matrix, self._is_regular = self.balanced(hessian, jacobian), False

    def balanced(self, hessian: Any, jacobian: Any) -> Any:
        rows, columns, entries = _triplets(hessian, jacobian)
        entries = entries * self.balance[rows] * self.balance[columns]
        if self.size > _SMALL:
            return sparse.csc_array((entries, (rows, columns)), shape=(self.size, self.size))
        matrix = np.zeros((self.size, self.size))
        matrix[rows, columns] = entries
        return matrix

    @cached_property
    def _solve(self) -> Callable[[Any], Any]:
        # A singular K, as in a flat valley, still gives a step once it is shifted.
        is_dense = self.size <= _SMALL
        is_finite = np.isfinite(self.matrix if is_dense else self.matrix.data).all()
        for shift in self._shifts if is_finite else ():
            self._is_regular = not shift
            with suppress(RuntimeError, np.linalg.LinAlgError):
                if is_dense:
                    return np.linalg.inv(self.matrix + np.diag(shift * self._signs)).__matmul__
                return splu(
                    sparse.csc_array(self.matrix + sparse.diags_array(shift * self._signs))
                ).solve
        return lambda right: np.full_like(right, np.nan)

    def solve(self, right: Vector) -> Vector:
        return self.balance * self._solve(self.balance * right) if self.size else right

    def root_radius(
        self, residual: Enclosure, blocks_over: Callable[[Vector], tuple[Enclosure, Enclosure]]
    ) -> Vector | None:
        """The last radius r tried if F has exactly one root within it, or else None.

        `residual` encloses F at the centre, and `blocks_over(r)` the H and J of F′ within r of it.
        Krawczyk's test: for any matrix R, here about K⁻¹,   |R·F| + |I − R·F′|·r < r.
        """
        if not self.size:
            return np.zeros(0)
        scaled = Enclosure(*(self.balance * part for part in residual))
        if self.size > 2 * _BLOCK:
            radius = self._radius_by_norms(scaled, blocks_over)
            if radius is not None or self._gap < 1e-9:
                return radius
        image = self._image(scaled, Enclosure(self.matrix, 0 * self.matrix), np.zeros(self.size))
        for _ in range(3):
            if not np.isfinite(image).all():
                return None
            radius = 2 * image + 1e-6 * image.max() + 1e-100
            hessian, jacobian = blocks_over(self.balance * radius)
            slope = Enclosure(*map(self.balanced, hessian, jacobian))
            image = self._image(scaled, slope, radius)
            if np.all(image < radius):
                return self.balance * radius
        return None

    @cached_property
    def _gap(self) -> float:
        """About the least eigenvalue of K in size, by inverse iteration."""
        vector = np.random.default_rng(0).normal(size=self.size)
        for _ in range(6):
            vector = self._solve(vector / np.linalg.norm(vector))
        return float(np.nan_to_num(1 / np.linalg.norm(vector))) if self._is_regular else 0.0

    def _radius_by_norms(
        self, residual: Enclosure, blocks_over: Callable[[Vector], tuple[Enclosure, Enclosure]]
    ) -> Vector | None:
        """Krawczyk's test takes quadratic time. This is coarser, and takes two factorisations.

        If no eigenvalue of K lies within σ of zero and ‖F′ − K‖ ≤ σ/2, Newton's map with K halves
        distances, so there is one root within 2·‖F‖/σ.
        """
        gap = self._gap / 4
        length = 2.001 * np.linalg.norm(abs(residual.mid) + residual.radius) / gap + 1e-100
        if not length < _COARSEST:
            return None
        above, below = (eigenvalues_above(sign * self.matrix, gap) for sign in (1, -1))
        if above + below < self.size:
            return None
        slope = Enclosure(*map(self.balanced, *blocks_over(self.balance * length)))
        is_close = norm_bound(abs(slope.mid - self.matrix) + slope.radius) < 0.49 * gap
        return self.balance * length if is_close else None

    def _image(self, residual: Enclosure, slope: Enclosure, radius: Vector) -> Vector:
        """The left side of the test. R is made a few rows at a time, and never stored."""
        rounding = (self.size + 2) * EPSILON
        doubt = residual.radius + slope.radius @ radius
        doubt += rounding * (abs(residual.mid) + abs(slope.mid) @ radius)
        image = np.empty(self.size)
        for first in range(0, self.size, _BLOCK):
            identity = np.eye(self.size, min(_BLOCK, self.size - first), -first)
            inverse = self._solve(identity)  # K is symmetric, so these columns are rows of R
            image[first : first + _BLOCK] = abs(residual.mid @ inverse) + doubt @ abs(inverse)
            if radius.any():
                image[first : first + _BLOCK] += radius @ abs(identity - slope.mid @ inverse)
        return image * (1 + 4 * rounding)


def norm_bound(matrix: Any) -> float:
    """An upper bound on the spectral norm."""
    return float(max(abs(matrix).sum(axis=0).max(), abs(matrix).sum(axis=1).max()))


def eigenvalues_above(matrix: Any, level: float) -> int:
    """At least so many eigenvalues of a sparse symmetric matrix exceed `level`, which is positive.

    K − 2·level·I = LDLᵀ + E with ‖E‖ < level gives K − level·I ≻ LDLᵀ, whose signs are those of D.
    """
    shifted = sparse.csc_array(matrix - 2 * level * sparse.eye_array(matrix.shape[0]))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return 0
    lower, pivots, order = factors.L, factors.U.diagonal(), np.argsort(factors.perm_c)
    scaled = lower @ sparse.diags_array(pivots)
    error = norm_bound(shifted[order][:, order] - scaled @ lower.T)
    terms = np.bincount(lower.indices).max() + 3
    error += terms * EPSILON * (abs(scaled) @ abs(lower).sum(axis=0)).max()
    return int(np.sum(pivots > 0)) if error < level else 0


def _triplets(hessian: Any, jacobian: Any) -> tuple[Indices, Indices, Vector]:
    hessian, jacobian = Triplets.of(hessian), Triplets.of(jacobian)
    below = jacobian.rows + hessian.height
    return (
        np.concatenate([hessian.rows, below, jacobian.columns]),
        np.concatenate([hessian.columns, jacobian.columns, below]),
        np.concatenate([hessian.entries, jacobian.entries, jacobian.entries]),
    )


def _rows(matrix: Any) -> Indices:
    """Of each entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def block(matrix: Any, rows: Indices, columns: Indices) -> Any:
    if isinstance(matrix, Enclosure):
        return Enclosure(*(block(part, rows, columns) for part in matrix))
    if _is_everything(rows, matrix.shape[0]) and _is_everything(columns, matrix.shape[1]):
        return matrix
    # SciPy's own selection spends most of its time on checks.
    counts = np.diff(matrix.indptr)[rows]
    ends = np.cumsum(counts)
    taken = np.repeat(matrix.indptr[rows] - ends + counts, counts) + np.arange(counts.sum())
    renumbered = np.full(matrix.shape[1], -1)
    renumbered[columns] = np.arange(len(columns))
    kept = np.flatnonzero(renumbered[matrix.indices[taken]] >= 0)
    starts, taken = np.searchsorted(kept, np.concatenate([[0], ends])), taken[kept]
    parts = matrix.data[taken], renumbered[matrix.indices[taken]], starts
    return sparse.csr_array(parts, shape=(len(rows), len(columns)))


def _is_everything(indices: Indices, count: int) -> bool:
    return len(indices) == count and bool((indices == np.arange(count)).all())


def finite(array: Any) -> Any:
    """With zero for NaN. Only for guesses, which something else then confirms."""
    if not sparse.issparse(array):
        return np.where(np.isfinite(array), array, 0.0)
    if np.isfinite(array.data).all():
        return array
    array = array.copy()
    array.data = finite(array.data)
    return array
