"""Sparse linear algebra for the judge: scaling, rank, blocks and eigenvalue counts."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from verify.nlp.exact.enclosure import EPSILON, Enclosure
from verify.nlp.exact.standard_form import Indices
from verify.nlp.local import dense
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector

MAX_DENSE_ENTRIES = 2_500_000  # 20 MB, and about a second to factorise
NEARLY_DEPENDENT = 10 * ROUNDING  # rows that are dependent at an optimum, at its rounding
_DENSE_RANK = 250_000  # entries; beyond them Gram-Schmidt is too slow
_LARGE_SYSTEM = 150  # rows; with fewer, any factorisation is quick
_FULL_SHARE = 0.2  # of the entries: sparse factors of such a matrix fill in anyway
_GRAM_SHIFT = 1e-14  # lets the factorisation of a singular A·Aᵀ go through


class Triplets(NamedTuple):
    """A sparse matrix without SciPy's checks, which cost more than a small system's solution."""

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


def _rows(matrix: Any) -> Indices:
    """Of each entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def normalised(jacobian: Any, scales: Vector) -> tuple[Any, Vector]:
    """The rows in scaled variables with a largest entry of 1, and what each was divided by."""
    matrix = jacobian.copy()
    rows = _rows(matrix)
    matrix.data *= scales[matrix.indices]
    norms = largest_in_groups(rows, matrix.data, matrix.shape[0])
    matrix.data = finite(matrix.data / norms[rows])
    return matrix, norms


def largest_in_groups(groups: Any, entries: Vector, count: int) -> Vector:
    """In absolute value; 1 for a group that is all zero, so that it can be a divisor."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, abs(entries))
    return np.where(largest > 0, largest, 1.0)


def independent(matrix: Any, threshold: float) -> Indices:
    """The rows that lie farther than `threshold` from the span of those before them.

    In a large matrix any independent rows are taken, and the threshold is `NEARLY_DEPENDENT`. That
    is a guess, and a proof fails if it is wrong.
    """
    count, width = matrix.shape
    if count * width > _DENSE_RANK:
        return _independent_by_gram(matrix)
    rows = matrix.toarray()
    if count <= width and np.all(abs(np.diag(np.linalg.qr(rows.T, mode="r"))) > threshold):
        return np.arange(count)
    basis = np.zeros((min(count, width), width))
    kept: list[int] = []
    for index, row in enumerate(rows):
        span = basis[: len(kept)]
        for _ in range(2):  # the second pass restores the orthogonality that rounding took
            row = row - (span @ row) @ span
        length = np.linalg.norm(row)
        if len(kept) < width and length > threshold:
            basis[len(kept)] = row / length
            kept.append(index)
    return np.array(kept, dtype=int)


def _independent_by_gram(matrix: Any) -> Indices:
    """The pivots of A·Aᵀ are the squared distances."""
    products = np.sum(np.bincount(matrix.indices) ** 2.0)
    if products > 10 * MAX_DENSE_ENTRIES:  # A·Aᵀ is dense, so only the zero rows are left out
        return np.flatnonzero(abs(matrix).sum(axis=1))
    count = matrix.shape[0]
    gram = sparse.csc_array(matrix @ matrix.T + _GRAM_SHIFT * sparse.eye_array(count))
    with suppress(RuntimeError):
        factors = _symmetric_factors(gram)
        return np.flatnonzero(factors.U.diagonal()[factors.perm_c] > NEARLY_DEPENDENT**2)
    return np.arange(count)


def _symmetric_factors(matrix: Any) -> Any:
    """LDLᵀ, as SuperLU gives it with pivots on the diagonal only: U is D·Lᵀ."""
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def norm_bound(matrix: Any) -> float:
    """An upper bound on the spectral norm."""
    return float(max(abs(matrix).sum(axis=0).max(), abs(matrix).sum(axis=1).max()))


def is_mostly_full(matrix: Any) -> bool:
    """Whether a large sparse matrix is better off with LAPACK, as a dense model's systems are."""
    size = matrix.shape[0]
    return bool(size >= _LARGE_SYSTEM and matrix.nnz > _FULL_SHARE * size**2)


def eigenvalues_above(matrix: Any, level: float) -> int:
    """At least so many eigenvalues of a sparse symmetric matrix exceed `level`, which is positive.

    K − 2·level·I = LDLᵀ + E with ‖E‖ < level gives K − level·I ≻ LDLᵀ, whose signs are those of D.
    """
    if sparse.issparse(matrix) and is_mostly_full(matrix):
        margin = level + dense.eigenvalue_error(matrix.shape[0], norm_bound(matrix))
        return int(np.sum(dense.eigenvalues(matrix.toarray()) > margin))
    shifted = sparse.csc_array(matrix - 2 * level * sparse.eye_array(matrix.shape[0]))
    try:
        factors = _symmetric_factors(shifted)
    except RuntimeError:
        return 0
    lower, pivots = factors.L, factors.U.diagonal()
    order = np.argsort(factors.perm_c)
    scaled = lower @ sparse.diags_array(pivots)
    error = norm_bound(shifted[order][:, order] - scaled @ lower.T)
    roundings = np.bincount(lower.indices).max() + 3  # in one entry of that difference
    error += roundings * EPSILON * (abs(scaled) @ abs(lower).sum(axis=0)).max()
    return int(np.sum(pivots > 0)) if error < level else 0


def block(matrix: Any, rows: Indices, columns: Indices) -> Any:
    """matrix[rows][:, columns] of a CSR matrix, or of an enclosure of one.

    SciPy's own selection spends most of its time on checks.
    """
    if isinstance(matrix, Enclosure):
        return Enclosure(*(block(part, rows, columns) for part in matrix))
    if _is_everything(rows, matrix.shape[0]) and _is_everything(columns, matrix.shape[1]):
        return matrix
    counts = np.diff(matrix.indptr)[rows]
    ends = np.cumsum(counts)
    in_rows = np.repeat(matrix.indptr[rows] - ends + counts, counts) + np.arange(counts.sum())
    renumbered = np.full(matrix.shape[1], -1)
    renumbered[columns] = np.arange(len(columns))
    kept = np.flatnonzero(renumbered[matrix.indices[in_rows]] >= 0)
    starts = np.searchsorted(kept, np.concatenate([[0], ends]))
    taken = in_rows[kept]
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
