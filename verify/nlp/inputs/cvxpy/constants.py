"""Complex constants, of which cvxpy may lose the real part."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import cvxpy as cp

# A part this far below the other one is rounding, as the real part of exp(iπ/2) is.
ROUNDED_PART = 1e-12
_IS_IMAGINARY_TO_CVXPY = cp.Constant.is_imag


def loses_real_part(constant: cp.Constant) -> bool:
    """cvxpy takes a constant for imaginary if its real parts are under 1e-5 and another is not."""
    if not _IS_IMAGINARY_TO_CVXPY(constant):
        return False
    value = constant.value
    return bool(abs(value.real).max() > ROUNDED_PART * abs(value.imag).max())


def exact_constant(value: Any) -> cp.Expression:
    """A constant of which cvxpy keeps every part, however small."""
    constant = cp.Constant(value)
    if not loses_real_part(constant):
        return constant
    return cp.Constant(value.real) + 1j * cp.Constant(value.imag)


@contextmanager
def keeping_real_parts() -> Iterator[None]:
    """For while a model is built. If cvxpy takes a product for real, `.H` does not conjugate it."""

    def is_imaginary(constant: cp.Constant) -> bool:
        return _IS_IMAGINARY_TO_CVXPY(constant) and not loses_real_part(constant)

    with patch.object(cp.Constant, "is_imag", is_imaginary):
        yield
