"""Complex numbers in files that have no type for them, such as CSV and JSON."""

import re
from collections.abc import Mapping
from numbers import Real

from verify.files.text import Parsed
from verify.files.units import tidy

# The names under which an object gives the real part and the imaginary part.
_PART_NAMES = (("re", "im"), ("real", "imag"))
_LONGEST = 100  # characters; two numbers with every digit take about 55
# No program groups the digits of a complex number, so a comma is a decimal mark.
_NUMBER = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|(?i:nan|inf))"
# 1+2i in MATLAB, (1+2j) in Python, 1 + 2im in Julia, 1+i in Excel, and 1+-2j from some formats.
_COMPLEX = re.compile(
    rf"\(? ?(?:(?P<real>[+-]?{_NUMBER}) ?(?=[+-]))?(?P<sign>\+ ?-|[+-])? ?"
    rf"(?:(?P<imaginary>{_NUMBER}) ?\*? ?)?(?:im|i|j) ?\)?"
)


def parse_complex(text: object) -> complex | None:
    """The value of text such as 1+2i, or None. A bare i or j is a name, and 2 J is an energy."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        return None
    match = _COMPLEX.fullmatch(tidy(text))
    if not match or not (match["real"] or match["imaginary"]):
        return None
    real = float((match["real"] or "0").replace(",", "."))
    imaginary = float((match["imaginary"] or "1").replace(",", "."))
    is_negative = "-" in (match["sign"] or "")
    return complex(real, -imaginary if is_negative else imaginary)


def complex_parts(value: object) -> tuple[object, object] | None:
    """The real and the imaginary part of {"re": …, "im": …}. Each may be a number or a list."""
    if isinstance(value, Mapping) and len(value) == 2:
        parts = {str(name).lower(): part for name, part in value.items()}
        for real, imaginary in _PART_NAMES:
            if real in parts and imaginary in parts:
                return parts[real], parts[imaginary]
    return None


def with_complex(value: Parsed) -> Parsed:
    """The value or the nested lists, with each spelling of a complex number made a `complex`."""
    if isinstance(value, list | tuple):
        return [with_complex(item) for item in value]
    if parts := complex_parts(value):
        joined = _joined(*parts)
        return value if joined is None else joined
    number = parse_complex(value)
    return value if number is None else number


def _joined(real: Parsed, imaginary: Parsed) -> Parsed:
    """None unless the parts are real numbers, or lists of them of one shape."""
    if isinstance(real, list) and isinstance(imaginary, list) and len(real) == len(imaginary):
        items = list(map(_joined, real, imaginary))
        return None if None in items else items
    if all(isinstance(part, Real) and not isinstance(part, bool) for part in (real, imaginary)):
        return complex(real, imaginary)
    return None
