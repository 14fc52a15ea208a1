"""Arb's balls as arrays of floats, with radii that cover the rounding."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from verify.vector import Mask, Vector

EPSILON = float(np.finfo(float).eps)
UNDERFLOW = 1e-300  # covers a ball, or a radius, that is too small for a float
_MOST_DENSE = 100  # rows and columns, up to which dense products cost far less than sparse ones
_LONG_ROW = 100  # entries, from which a row that is half full is multiplied as a dense one


class Enclosure(NamedTuple):
    """Vectors or sparse matrices of floats. The truth lies in mid ± radius, entry by entry."""

    mid: Any
    radius: Any

    def part(self, index: Any) -> "Enclosure":
        return Enclosure(self.mid[index], self.radius[index])


def vector_of(balls: Sequence[arb]) -> Enclosure:
    """An exact zero stays exact, and what is no finite float becomes NaN."""
    mid = np.fromiter(map(float, balls), float, len(balls))
    radius = np.fromiter(map(float, map(arb.rad, balls)), float, len(balls)) + UNDERFLOW
    for place in np.flatnonzero(mid == 0).tolist():
        if balls[place].is_zero():
            radius[place] = 0.0
    if not np.isfinite(mid + radius).all():
        mid[[not ball.is_finite() for ball in balls] | np.isinf(mid)] = math.nan
    return Enclosure(mid, radius + EPSILON * (radius + abs(mid)))


def matrix_of(rows: list[dict[int, arb]], width: int) -> Enclosure:
    """Each row holds its entries by their columns."""
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    ordered = list(map(sorted, rows))
    columns = np.fromiter(chain.from_iterable(ordered), np.int32, starts[-1])
    entries = vector_of(
        [row[column] for row, own in zip(rows, ordered, strict=True) for column in own]
    )
    shape = len(rows), width
    return Enclosure(*(sparse.csr_array((part, columns, starts), shape=shape) for part in entries))


def congruence(g: Enclosure, w: Enclosure) -> Enclosure:
    """GᵀWG, of sparse matrices."""
    # A sum of n products in floats is off by at most about n·ε of the sum of their sizes.
    longest = np.bincount(g.mid.indices).max(initial=0) + np.diff(w.mid.indptr).max(initial=0)
    rounding = 2 * (longest + 4) * EPSILON
    # Dense products would spread a NaN.
    is_dense = (
        max(g.mid.shape) <= _MOST_DENSE and np.isfinite(np.r_[g.radius.data, w.radius.data]).all()
    )
    if is_dense:
        g, w = (Enclosure(each.mid.toarray(), each.radius.toarray()) for each in (g, w))
    has_long_rows = not is_dense and _is_long(g.mid).any()
    product = transposed_product if has_long_rows else _plain_transposed_product
    size = abs(g.mid)
    widened = size + g.radius
    largest = product(widened, (abs(w.mid) + w.radius) @ widened)
    radius = (1 + rounding) * largest - product(size, abs(w.mid) @ size)
    convert = _compressed if is_dense or has_long_rows else sparse.csr_array
    return Enclosure(convert(product(g.mid, w.mid @ g.mid)), convert(radius))


def _plain_transposed_product(a: Any, b: Any) -> Any:
    return a.T @ b


def transposed_product(a: sparse.csr_array, b: sparse.csr_array) -> Vector:
    """AᵀB as a dense matrix. The long rows go through BLAS, unless that would spread a NaN."""
    is_long = _is_long(a) & np.isfinite(a.data.sum() + b.data.sum())
    long, short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
    product = (a[short].T @ b[short]).toarray(order="C")
    product += a[long].toarray().T @ b[long].toarray()
    return product


def _is_long(matrix: sparse.csr_array) -> Mask:
    return np.diff(matrix.indptr) >= max(_LONG_ROW, matrix.shape[1] / 2)


def _compressed(dense: Vector) -> sparse.csr_array:
    """As csr_array(dense), which goes by way of another format."""
    rows, columns = dense.nonzero()
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    return sparse.csr_array((dense[rows, columns], columns, starts), shape=dense.shape)
