"""NumPy arrays of scalars. One that holds constants alone may have a numerical type."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verify.nlp.inputs.cvxpy.complexes import Scalar, as_real, dot

Entries = NDArray[Any]


def filled(entries: Iterable[Scalar], shape: tuple[int, ...]) -> Entries:
    """Row by row."""
    return np.fromiter(entries, object, math.prod(shape)).reshape(shape)


def each(rule: Callable[..., Scalar], *given: Entries) -> Entries:
    """The rule on each entry, with broadcasting."""
    spread = np.broadcast_arrays(*given)
    return filled(map(rule, *(array.ravel().tolist() for array in spread)), spread[0].shape)


def each_real(rule: Callable[..., Scalar], *given: Entries) -> Entries:
    return each(lambda *entries: rule(*map(as_real, entries)), *given)


def along(rule: Callable[[list[Any]], Scalar], given: Entries, axis: Any) -> Entries:
    """The rule on each slice along the axes, whose entries come in cvxpy's order: by columns."""
    axes = np.arange(given.ndim) if axis is None else np.atleast_1d(axis)
    moved = np.moveaxis(given, axes.tolist(), range(len(axes)))
    rest = moved.shape[len(axes) :]
    return filled((rule(moved[..., *at].ravel("F").tolist()) for at in np.ndindex(rest)), rest)


def running(rule: Callable[[Any, Any], Scalar], given: Entries, axis: int | None) -> Entries:
    """As a cumulative sum is of `add`."""
    if axis is None or not given.ndim:
        return running(rule, given.ravel(), 0)
    return np.frompyfunc(rule, 2, 1).accumulate(given.astype(object), axis)


def matrix_product(left: Entries, right: Entries) -> Entries:
    """As NumPy's `@`, but for its axes of length 1. Zeros cost nothing, as in A·diag(θ)."""
    left = left[None, :] if left.ndim == 1 else left
    right = right[:, None] if right.ndim == 1 else right
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    rows = np.broadcast_to(left, batch + left.shape[-2:])
    columns = np.broadcast_to(right, batch + right.shape[-2:]).swapaxes(-1, -2)
    in_rows, in_columns = rows != 0, columns != 0

    def entry(at: tuple[int, ...]) -> Scalar:
        row, column = at[:-1], (*at[:-2], at[-1])
        both = in_rows[row] & in_columns[column]
        return dot(zip(rows[row][both].tolist(), columns[column][both].tolist(), strict=True))

    shape = (*batch, left.shape[-2], right.shape[-1])
    return filled(map(entry, np.ndindex(shape)), shape)
