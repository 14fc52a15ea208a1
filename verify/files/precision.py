"""The precision in which a file holds its numbers."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from verify.files.arrays import Stored, is_cell_array, is_numeric
from verify.vector import Vector


class Precision(NamedTuple):
    name: str
    unit_roundoff: float  # storing a number changed it by at most this share of its size
    # Of numbers that were printed: the most significant digits, and the most decimals, that show.
    digits: int | None = None
    decimals: int = 0

    def errors(self, values: Vector) -> Vector:
        """The most by which storing can have changed each of these real numbers."""
        if self.digits is None:
            return self.unit_roundoff * abs(values)
        # They have fixed decimals or fixed significant digits. The larger error covers both.
        with np.errstate(divide="ignore"):
            leading = np.floor(np.log10(abs(values)))
        return 0.5 * 10.0 ** np.maximum(leading + 1 - self.digits, -self.decimals)


DOUBLE = Precision("double", 2.0**-53)
SINGLE = Precision("single", 2.0**-24)
HALF = Precision("half", 2.0**-11)

_BY_BITS = {16: HALF, 32: SINGLE}
_CHUNK = 2**16  # values looked at together, so that a large array is never copied
_TYPED_DIGITS = 7  # a number with no more digits, such as 1e10, may be exact and not rounded
_LAST_BITS = 0xFF  # of a single's mantissa; they are zero in a short fraction such as 2⁻²⁰
_SEVERAL = 4  # distinct short fractions, as bisection leaves them; fewer may be typed constants
_PRINTED_DIGITS = range(2, 13)  # one digit is a round number, and a double shows 15 or more
_MANY_ENDINGS = 5  # different last digits; a grid of quarters or of fifths has fewer
_SAMPLE = 2000  # values whose digits are counted


def precision_of(stored: Stored) -> Precision:
    """The coarsest within a variable. Integers are exact, and count as doubles."""
    found = set(map(_of_array, _numeric_arrays(stored)))
    return max(found, key=lambda each: each.unit_roundoff, default=DOUBLE)


def printed_precision(stored: Stored, *, may_be_exact: bool) -> Precision | None:
    """That of numbers which were rounded to few decimal digits, if these were.

    Where short numbers `may_be_exact`, as on a grid, their last digits must look random.
    """
    values = _sample_of(stored)
    values = values[np.isfinite(values) & (values != 0)]
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
    digits = max((len(number.digits) for number in written), default=0)
    decimals = max((-int(number.exponent) for number in written), default=0)
    if digits not in _PRINTED_DIGITS:
        return None
    if may_be_exact and len({number.digits[-1] for number in written}) < _MANY_ENDINGS:
        return None
    if decimals == 0 or (decimals < 0 and may_be_exact):  # whole numbers, such as counts
        return None
    in_last_place = sum(number.exponent == -decimals for number in written)
    with_all_digits = sum(len(number.digits) == digits for number in written)
    has_fixed_decimals = decimals > 0 and in_last_place >= with_all_digits
    name = f"{decimals}-decimal" if has_fixed_decimals else f"{digits}-digit"
    return Precision(name, 5 * 10.0**-digits, digits, decimals)


def _sample_of(stored: Stored) -> Vector:
    """Real numbers from all over its arrays of floats."""
    arrays = [array for array in _numeric_arrays(stored) if array.dtype.kind in "fc"]
    stride = 1 + sum(array.size for array in arrays) // _SAMPLE
    values = np.concatenate([np.zeros(0), *(array.flat[::stride] for array in arrays)])
    return np.concatenate([values.real, values.imag])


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

    Every one must then be a single exactly, and one must look rounded or several look computed.
    """
    values = array.ravel(order="K")
    looks_rounded = False
    untyped: set[float] = set()
    for start in range(0, values.size, _CHUNK):
        chunk = values[start : start + _CHUNK]
        if chunk.dtype.kind == "c":
            chunk = np.concatenate([chunk.real, chunk.imag])
        chunk = chunk[np.isfinite(chunk)]
        with np.errstate(over="ignore"):
            singles = chunk.astype(np.float32)
        if (singles != chunk).any():
            return False
        is_long = (singles.view(np.uint32) & _LAST_BITS) != 0
        looks_rounded = looks_rounded or any(map(_is_untyped, chunk[is_long]))
        if not looks_rounded and len(untyped) < _SEVERAL:
            untyped.update(filter(_is_untyped, np.unique(chunk)))
    return looks_rounded or len(untyped) >= _SEVERAL


def _is_untyped(value: float) -> bool:
    return float(f"{value:.{_TYPED_DIGITS}g}") != value
