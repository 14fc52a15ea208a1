"""LAPACK and HiGHS, behind a guard: a number that is not finite makes them fail or hang."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import OptimizeResult, linprog

from verify.nlp.exact.enclosure import EPSILON
from verify.vector import Vector


class Overflow(np.linalg.LinAlgError):
    """The model's numbers pass the range of a float here, so the linear algebra says nothing."""


def eigh(matrix: Vector) -> tuple[Vector, Vector]:
    return np.linalg.eigh(checked(matrix))


def eigenvalues(matrix: Vector) -> Vector:
    """Of a symmetric matrix."""
    return np.asarray(np.linalg.eigvalsh(checked(matrix)), float)


def eigenvalue_error(size: int, norm: float) -> float:
    """A generous bound on what rounding adds to a computed eigenvalue of a symmetric matrix."""
    return 8 * size * EPSILON * norm


def svd(matrix: Vector, full_matrices: bool = True) -> tuple[Vector, Vector, Vector]:
    return linalg.svd(checked(matrix), full_matrices=full_matrices)


def null_space(matrix: Vector, threshold: float | None = None) -> Vector:
    """An orthonormal basis, as columns. With no rows, that is the whole space."""
    if not len(matrix):
        return np.eye(matrix.shape[1])
    return linalg.null_space(checked(matrix), threshold)


def linear_program(cost: Vector, bounds: Any, **constraints: Any) -> OptimizeResult:
    """As SciPy's `linprog`. One with a number that is not finite has no success."""
    if not all(map(_is_finite, [cost, *constraints.values()])) or np.isnan(bounds).any():
        return OptimizeResult(success=False)
    return linprog(cost, bounds=bounds, **constraints)


def checked(matrix: Vector) -> Vector:
    if not _is_finite(matrix):
        raise Overflow
    return matrix


def _is_finite(array: Any) -> bool:
    return bool(np.isfinite(array.data if sparse.issparse(array) else array).all())
