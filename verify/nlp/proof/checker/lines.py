"""Straight lines below (side 1) or above (side −1) a function of one argument, over a range."""

from collections.abc import Callable
from math import inf, isfinite

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import NON_NEGATIVE, Interval, multiply, negate
from verify.nlp.model.ranges import function_range
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import ZERO, at, exponent_of, require, sign_of

Line = tuple[arb, arb]  # the slope, and the value at zero

_UP = NON_NEGATIVE
_DOWN = (-inf, 0.0)
# For each function f: f′ at a point, and an enclosure of f″ over a range. For tanh, atan and asinh,
# f″(a)/a lies between 0 and its value at zero, which is −2, −2 and −1.
_DERIVATIVES: dict[str, tuple[Callable[[arb], arb], Callable[[Interval], Interval]]] = {
    "abs": (lambda t: arb(sign_of(t)), lambda a: _UP),
    "exp": (lambda t: t.exp(), lambda a: _UP),
    "log": (lambda t: 1 / t, lambda a: _DOWN),
    "log10": (lambda t: 1 / (t * arb(10).log()), lambda a: _DOWN),
    "sin": (lambda t: t.cos(), lambda a: negate(function_range("sin", a))),
    "cos": (lambda t: -t.sin(), lambda a: negate(function_range("cos", a))),
    "tan": (lambda t: 1 + t.tan() ** 2, lambda a: multiply(function_range("tan", a), _UP)),
    "sinh": (lambda t: t.cosh(), lambda a: function_range("sinh", a)),
    "cosh": (lambda t: t.sinh(), lambda a: _UP),
    "tanh": (lambda t: 1 - t.tanh() ** 2, lambda a: multiply(a, (-2.0, 0.0))),
    "asin": (lambda t: (1 - t * t).rsqrt(), lambda a: multiply(a, _UP)),
    "acos": (lambda t: -(1 - t * t).rsqrt(), lambda a: multiply(a, _DOWN)),
    "atan": (lambda t: 1 / (1 + t * t), lambda a: multiply(a, (-2.0, 0.0))),
    "asinh": (lambda t: (1 + t * t).rsqrt(), lambda a: multiply(a, (-1.0, 0.0))),
    "acosh": (lambda t: (t * t - 1).rsqrt(), lambda a: _DOWN),
    "atanh": (lambda t: 1 / (1 - t * t), lambda a: multiply(a, _UP)),
}
FUNCTIONS = tuple(_DERIVATIVES)
LOGARITHMS = ("log", "log10")


def is_unary(node: Node) -> bool:
    if node.operation == "product":
        return node.arguments[0] == node.arguments[1]
    return node.operation == "pow" or node.operation in _DERIVATIVES


def curvature(node: Node, span: Interval, side: int) -> Interval:
    """Encloses side·f″ on the part of the span that is in f's domain, which is an interval."""
    if node.operation in _DERIVATIVES:
        second = _DERIVATIVES[node.operation][1](span)
    else:
        second = _curvature_of_power(exponent_of(node), span)
    return second if side > 0 else negate(second)


def _curvature_of_power(p: float, span: Interval) -> Interval:
    """Encloses p(p − 1)·aᵖ⁻²."""
    low, high = span
    is_even = p % 2 == 0
    if p % 1:  # the domain has no negative a
        return _DOWN if 0 < p < 1 else _UP
    if p < 0:
        if low < 0 < high:  # no line holds across the pole
            return intervals.EVERYTHING
        return _UP if low >= 0 or is_even else _DOWN
    if is_even:
        return _UP
    factor = intervals.enclose(arb(p) * (arb(p) - 1))
    return multiply(factor, intervals.power(span, p - 2))


def tangent(node: Node, span: Interval, side: int, point: float) -> Line:
    """Taylor: f(a) = f(t) + f′(t)(a − t) + f″(ξ)(a − t)²/2, for some ξ between a and t."""
    span = (min(span[0], point), max(span[1], point))
    t = arb(point)
    if node.operation in _DERIVATIVES:
        slope = _DERIVATIVES[node.operation][0](t)
    else:
        p = arb(exponent_of(node))
        slope = p * t ** (p - 1)
    least, _ = curvature(node, span, side)
    shift = ZERO
    if least < 0:
        _, reach = intervals.magnitude(intervals.add(span, (-point, -point)))
        shift = arb(least) * arb(reach) ** 2 / 2
    return _finite(slope, at(node, t) - slope * t + side * shift)


def chord(node: Node, span: Interval, side: int) -> Line:
    """f(a) − chord(a) = −f″(ξ)(a − low)(high − a)/2, for some ξ in the span."""
    require(isfinite(span[0]) and isfinite(span[1]), "a chord needs a finite range")
    low, high = map(arb, span)
    start = at(node, low)
    slope = (at(node, high) - start) / (high - low)
    _, most = curvature(node, span, side)
    shift = ZERO if most <= 0 else arb(most) * (high - low) ** 2 / 8
    return _finite(slope, start - slope * low - side * shift)


def _finite(slope: arb, height: arb) -> Line:
    require(slope.is_finite() and height.is_finite(), "the function has no such line")
    return slope, height
