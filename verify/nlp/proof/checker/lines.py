"""Straight lines below (side 1) or above (side −1) a function of one argument, over a range."""

from collections.abc import Callable
from math import inf, isfinite

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import NON_NEGATIVE, Interval, multiply, negate
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import ZERO, at, require, sign_of

Line = tuple[arb, arb]  # the slope, and the value at zero

_UP, _DOWN = NON_NEGATIVE, (-inf, 0.0)
# For each function f: f′ at a point, and an enclosure of f″ over a range.
_DERIVATIVES: dict[str, tuple[Callable[[arb], arb], Callable[[Interval], Interval]]] = {
    "abs": (lambda t: arb(sign_of(t)), lambda a: _UP),
    "exp": (lambda t: t.exp(), lambda a: _UP),
    "log": (lambda t: 1 / t, lambda a: _DOWN),
    "log10": (lambda t: 1 / (t * arb(10).log()), lambda a: _DOWN),
    "sin": (lambda t: t.cos(), lambda a: negate(intervals.apply("sin", a))),
    "cos": (lambda t: -t.sin(), lambda a: negate(intervals.apply("cos", a))),
    "tan": (lambda t: 1 + t.tan() ** 2, lambda a: multiply(intervals.apply("tan", a), _UP)),
    "sinh": (lambda t: t.cosh(), lambda a: intervals.apply("sinh", a)),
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
    elif (p := node.data or 2) % 2 == 0 and p > 0:
        second = _UP
    elif p % 1:
        second = _DOWN if 0 < p < 1 else _UP
    elif p < 0:
        is_up = span[0] >= 0 or p % 2 == 0
        second = intervals.EVERYTHING if span[0] < 0 < span[1] else _UP if is_up else _DOWN
    else:  # an odd power: p(p − 1)·aᵖ⁻²
        factor = intervals.enclose(arb(p) * (arb(p) - 1))
        second = multiply(factor, intervals.power(span, p - 2))
    return second if side > 0 else negate(second)


def tangent(node: Node, span: Interval, side: int, point: float) -> Line:
    """Taylor: f(a) = f(t) + f′(t)(a − t) + f″(ξ)(a − t)²/2, for some ξ between a and t."""
    span, t = (min(span[0], point), max(span[1], point)), arb(point)
    if node.operation in _DERIVATIVES:
        slope = _DERIVATIVES[node.operation][0](t)
    else:
        slope = (p := arb(node.data or 2)) * t ** (p - 1)
    shift = ZERO
    if (least := curvature(node, span, side)[0]) < 0:
        reach = intervals.magnitude(intervals.add(span, (-point, -point)))[1]
        shift = arb(least) * arb(reach) ** 2 / 2
    return _finite(slope, at(node, t) - slope * t + side * shift)


def chord(node: Node, span: Interval, side: int) -> Line:
    """f(a) − chord(a) = −f″(ξ)(a − low)(high − a)/2, for some ξ in the span."""
    require(isfinite(span[0]) and isfinite(span[1]), "a chord needs a finite range")
    low, high = map(arb, span)
    start = at(node, low)
    slope = (at(node, high) - start) / (high - low)
    shift = (
        ZERO if (most := curvature(node, span, side)[1]) <= 0 else arb(most) * (high - low) ** 2 / 8
    )
    return _finite(slope, start - slope * low - side * shift)


def _finite(slope: arb, height: arb) -> Line:
    require(slope.is_finite() and height.is_finite(), "the function has no such line")
    return slope, height
