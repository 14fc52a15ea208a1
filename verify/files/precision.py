"""The precision in which a file holds its numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from verify.files.arrays import Stored, is_cell_array, is_numeric


class Precision(NamedTuple):
    name: str
    unit_roundoff: float  # storing a number changed it by at most this share of its size


DOUBLE = Precision("double", 2.0**-53)
SINGLE = Precision("single", 2.0**-24)
HALF = Precision("half", 2.0**-11)

_BY_BITS = {16: HALF, 32: SINGLE}
_CHUNK = 2**16  # values looked at together, so that a large array is never copied
_TYPED_DIGITS = 7  # a number with no more digits, such as 1e10, may be exact and not rounded
_LAST_BITS = 0xFF  # of a single's mantissa; they are zero in a short fraction such as 2⁻²⁰


def precision_of(stored: Stored) -> Precision:
    """The coarsest within a variable. Integers are exact, and count as doubles."""
    found = set(map(_of_array, _numeric_arrays(stored)))
    return max(found, key=lambda each: each.unit_roundoff, default=DOUBLE)


def _numeric_arrays(stored: Stored) -> Iterator[Any]:
    if is_numeric(stored):
        yield stored
    elif isinstance(stored, dict) or is_cell_array(stored):
        for inner in stored.values() if isinstance(stored, dict) else stored.flat:
            yield from _numeric_arrays(inner)


def _of_array(array: Any) -> Precision:
    if array.dtype.kind not in "fc":
        return DOUBLE
    if declared := _BY_BITS.get(np.finfo(array.dtype).bits):
        return declared
    return SINGLE if _was_single(array) else DOUBLE


def _was_single(array: Any) -> bool:
    """Whether these doubles are singles that were converted, as in MATLAB's double(x).

    Every one must then be a single exactly, and at least one must look rounded.
    """
    values = array.ravel(order="K")
    looks_rounded = False
    for start in range(0, values.size, _CHUNK):
        chunk = values[start : start + _CHUNK]
        if chunk.dtype.kind == "c":
            chunk = np.concatenate([chunk.real, chunk.imag])
        chunk = chunk[np.isfinite(chunk)]
        with np.errstate(over="ignore"):
            singles = chunk.astype(np.float32)
        if (singles != chunk).any():
            return False
        long = chunk[(singles.view(np.uint32) & _LAST_BITS) != 0]
        looks_rounded |= any(float(f"{value:.{_TYPED_DIGITS}g}") != value for value in long)
    return looks_rounded
