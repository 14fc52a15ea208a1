"""Intervals as their two ends, rounded outward. Either end may be infinite.

A power's result encloses its values on the part of the argument that lies in its domain.
Sums and products use floats, which IEEE 754 rounds correctly; all else comes from Arb.
"""

from math import inf, isinf, nextafter

from flint import arb

Interval = tuple[float, float]

EVERYTHING: Interval = (-inf, inf)
NON_NEGATIVE: Interval = (0.0, inf)
UNIT: Interval = (-1.0, 1.0)
_NEAR_OVERFLOW = 1e308  # a round number just below the largest float


class Empty(Exception):
    """No number is left."""


def meet(a: Interval, b: Interval) -> Interval:
    low = a[0] if a[0] > b[0] else b[0]
    high = a[1] if a[1] < b[1] else b[1]
    if low > high:
        raise Empty
    return low, high


def magnitude(a: Interval) -> Interval:
    low, high = a
    if low >= 0:
        return a
    return (-high, -low) if high <= 0 else (0.0, max(-low, high))


def enclose(ball: arb) -> Interval:
    if not ball.is_finite():
        return EVERYTHING
    middle, radius = float(ball), float(ball.rad())
    if ball.is_exact() and ball == middle:
        return middle, middle
    if isinf(middle) or isinf(radius):  # beyond the floats
        if ball > _NEAR_OVERFLOW:
            return _NEAR_OVERFLOW, inf
        return (-inf, -_NEAR_OVERFLOW) if ball < -_NEAR_OVERFLOW else EVERYTHING
    radius = nextafter(radius, inf)
    low, high = nextafter(middle, -inf) - radius, nextafter(middle, inf) + radius
    return nextafter(low, -inf), nextafter(high, inf)


def add(a: Interval, b: Interval) -> Interval:
    (a0, a1), (b0, b1) = a, b
    low, high = a0 + b0, a1 + b1
    # A sum is exact if both terms come back from it.
    if low - a0 != b0 or low - b0 != a0:
        low = nextafter(low, -inf)
    if high - a1 != b1 or high - b1 != a1:
        high = nextafter(high, inf)
    return low, high


def negate(a: Interval) -> Interval:
    return -a[1], -a[0]


def _below(x: float, y: float) -> float:
    """At most x·y, and of its sign. Zero times an infinite end is zero: no end is reached."""
    if x == 0 or y == 0:
        return 0.0
    product = x * y
    if x in UNIT or y in UNIT or (product == 0 and (x > 0) == (y > 0)):
        return product
    return nextafter(product, -inf)


def multiply(a: Interval, b: Interval) -> Interval:
    (a0, a1), (b0, b1) = a, b
    if a0 >= 0:
        return _below(a0 if b0 >= 0 else a1, b0), -_below(a1 if b1 >= 0 else a0, -b1)
    if a1 <= 0:
        return _below(a0 if b1 >= 0 else a1, b1), -_below(a1 if b0 >= 0 else a0, -b0)
    return min(_below(a0, b1), _below(a1, b0)), -min(_below(a0, -b0), _below(a1, -b1))


def scale(weight: float, a: Interval) -> Interval:
    return a if weight == 1 else multiply((weight, weight), a)


def reciprocal(a: Interval) -> Interval:
    low, high = a
    if low == high == 0:
        raise Empty
    if low < 0 < high:
        return EVERYTHING
    if high <= 0:
        return negate(reciprocal(negate(a)))
    least = 1.0 if high == 1 else max(nextafter(1 / high, -inf), 0.0)
    if low == 0:
        return least, inf
    return least, 1.0 if low == 1 else nextafter(1 / low, inf)


def power(a: Interval, exponent: float) -> Interval:
    if exponent < 0:
        return reciprocal(power(a, -exponent))
    if exponent == 1:
        return a
    if exponent == 2:
        size = magnitude(a)
        return multiply(size, size)
    if exponent % 2 == 1:
        return _odd(a, arb(exponent))
    return _rising(magnitude(a) if exponent % 2 == 0 else meet(a, NON_NEGATIVE), arb(exponent))


def root(a: Interval, exponent: float) -> Interval:
    """The x with x**exponent in a, for a positive exponent: x ≥ 0 unless the exponent is odd."""
    inverse = 1 / arb(exponent)
    return _odd(a, inverse) if exponent % 2 == 1 else _rising(meet(a, NON_NEGATIVE), inverse)


def _rising(a: Interval, exponent: arb) -> Interval:
    low, high = ((x, x) if x in (0, 1, inf) else enclose(arb(x) ** exponent) for x in a)
    return max(low[0], 0.0), high[1]


def _odd(a: Interval, exponent: arb) -> Interval:
    low, high = (
        _rising((x, x), exponent) if x >= 0 else negate(_rising((-x, -x), exponent)) for x in a
    )
    return low[0], high[1]


def narrow_factor(factor: Interval, product: Interval, other: Interval) -> Interval:
    """What is left of `factor`, if factor·other lies in `product`."""
    if other[0] <= 0 <= other[1] and product[0] <= 0 <= product[1]:
        return factor
    if other[0] < 0 < other[1]:
        sides = (other[0], 0.0), (0.0, other[1])
        return _within(factor, *(multiply(product, reciprocal(side)) for side in sides))
    return meet(factor, multiply(product, reciprocal(other)))


def narrow_base(base: Interval, result: Interval, exponent: float) -> Interval:
    """What is left of `base`, if base**exponent lies in `result`."""
    if exponent < 0:
        return narrow_base(base, reciprocal(result), -exponent)
    roots = root(result, exponent)
    return narrow_by_magnitude(base, roots) if exponent % 2 == 0 else meet(base, roots)


def narrow_by_magnitude(a: Interval, size: Interval) -> Interval:
    """What is left of `a`, if |a| lies in `size`."""
    return _within(a, size, negate(size))


def _within(a: Interval, *pieces: Interval) -> Interval:
    """The hull of a's parts in the pieces."""
    parts = [meet(a, piece) for piece in pieces if piece[0] <= a[1] and a[0] <= piece[1]]
    if not parts:
        raise Empty
    return min(low for low, _ in parts), max(high for _, high in parts)
