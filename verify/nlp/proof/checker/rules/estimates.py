"""Estimates in the quantities as they are written: from below for side 1, and from above for −1."""

from fractions import Fraction
from math import isfinite, prod

from flint import arb

from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    ZERO,
    Form,
    Key,
    Log,
    Rejected,
    add,
    exponent_of,
    nodes_in,
    require,
    scaled,
    sign_of,
)
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import (
    UNFIT,
    Numbers,
    as_node,
    as_place,
    as_unary,
    counted,
    finite_end,
    positive_point,
)


def tangent(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    node = as_unary(region, key)
    argument = node.arguments[0]
    (point,) = counted(numbers, 1)
    slope, height = lines.tangent(node, region.ranges[argument], side, point)
    return add({ONE: height}, slope, region.forms[argument])


def chord(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    node = as_unary(region, key)
    argument = node.arguments[0]
    slope, height = lines.chord(node, region.ranges[argument], side)
    return add({ONE: height}, slope, region.forms[argument])


def corner(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """McCormick's t·a + s·b − s·t: (a − s)(b − t) has one sign if s and t end the ranges."""
    a, b = as_node(region, key, "product").arguments
    (which,) = counted(numbers, 1)
    side_of_a = 1 if which > 0 else -1
    s = finite_end(region, a, side_of_a)
    t = finite_end(region, b, side_of_a * side)
    form: Form = {ONE: -s * t}
    add(form, t, region.forms[a])
    return add(form, s, region.forms[b])


def candidate(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """A max is at least each of its arguments."""
    arguments = as_node(region, key, "max").arguments
    (which,) = counted(numbers, 1)
    require(side > 0 and which in arguments, UNFIT)
    return region.forms[int(which)]


def norm(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """Cauchy and Schwarz: √(c + Σ w·a²)·√(c + Σ w·t²) ≥ c + Σ w·t·a"""
    node = as_node(region, key, "pow")
    require(side > 0 and node.data == 0.5, UNFIT)
    squares = region.forms[node.arguments[0]]
    require(all(weight > 0 for weight in squares.values()), UNFIT)
    places = nodes_in(squares)
    length_squared = squares.get(ONE, ZERO)
    inner_product: Form = {ONE: length_squared}
    for place, t in zip(places, counted(numbers, len(places)), strict=True):
        square = as_node(region, place, "pow", "product")
        require(lines.is_unary(square) and exponent_of(square) == 2, UNFIT)
        base = region.forms[square.arguments[0]]
        region.spend(len(base))
        add(inner_product, squares[place] * t, base)
        length_squared += squares[place] * t * t
    require(length_squared > 0, "the rule's point is zero")
    return scaled(length_squared.rsqrt(), inner_product)


def power(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """The tangent of Π vᵉ, where its exponents make it convex or concave."""
    if isinstance(key, int | Log):
        raise Rejected(UNFIT)
    positive = sum(e > 0 for _, e in key)
    degree = sum(Fraction(e) for _, e in key)
    is_convex = positive == 0 or (positive == 1 and degree >= 1)
    is_concave = positive == len(key) and degree <= 1
    require(is_convex if side > 0 else is_concave, UNFIT)
    point = list(zip(key, counted(numbers, len(key)), strict=True))
    for (node, e), t in point:
        if e > 0 and e % 2 == 0:  # an even power is one of |v|
            require(t != 0, "a base may be negative")
        else:
            require(t > 0 and region.sign(node) > 0, "a base may be negative")
    # The plane is value·(1 + Σ e·(v/t − 1)).
    value = prod((arb(t) ** arb(e) for (_, e), t in point), start=UNIT)
    form: Form = {ONE: value}
    for (node, e), t in point:
        region.spend(len(region.forms[node]))
        add(form, value * e / t, region.forms[node])
        add(form, -value * e, {ONE: UNIT})
    return form


def entropy(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln a ≥ ln t + 1 − t/a"""
    (argument,) = as_node(region, key, "log").arguments
    t = positive_point(numbers)
    require(side > 0, UNFIT)
    weight, reciprocal = region.raised(region.monomials[argument], -1.0)
    return add({ONE: t.log() + 1}, -t * weight, region.form_of(reciprocal))


def difference(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln a − ln b ≤ ln t − 1 + a/(t·b), for a sum that is a multiple of that difference."""
    form = region.forms[as_place(key)]
    t = positive_point(numbers)
    require(len(form) == 2, UNFIT)
    log_a, log_b = sorted(form, key=lambda term: side * sign_of(form[term]))
    (a,) = as_node(region, log_a, "log").arguments
    (b,) = as_node(region, log_b, "log").arguments
    weight = form[log_a]
    require(sign_of(weight) == -side and (weight + form[log_b]).is_zero(), UNFIT)
    scale, reciprocal = region.raised(region.monomials[b], -1.0)
    ratio = region.times(reciprocal, region.forms[a])
    return add({ONE: weight * (t.log() - 1)}, weight * scale / t, ratio)


def quotient(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln(c + a/b) is convex in b, so below its chord; at both ends of b it is concave in a."""
    node = as_node(region, key, *lines.LOGARITHMS)
    divisor, slope = counted(numbers, 2)
    is_node = divisor % 1 == 0 and 0 <= divisor < len(region.nodes)
    require(side < 0 and slope > 0 and is_node, UNFIT)
    b = int(divisor)
    ratio = dict(region.forms[node.arguments[0]])
    c = ratio.pop(ONE, ZERO)
    low = finite_end(region, b, 1)
    high = finite_end(region, b, -1)
    require(c >= 0 and 0 < low < high, "the constant or the divisor may be negative")
    a = region.times(((b, 1.0),), ratio)
    least, most = region.range_of_form(a)
    require(least >= 0 and isfinite(most), "the dividend may be negative or infinite")

    def height(end: arb) -> arb:
        """At least ln(c + a/end) − slope·a, by a tangent at any t."""
        t = arb(min(max(1 / slope - float(c * end), least), most))
        tilt = 1 / (c * end + t) - slope
        largest_rise = (tilt * (least - t)).max(tilt * (most - t))
        return (c + t / end).log() - slope * t + largest_rise

    start = height(low)
    rise = (height(high) - start) / (high - low)
    form: Form = {ONE: start - rise * low}
    add(form, rise, region.forms[b])
    add(form, arb(slope), a)
    return form if node.operation == "log" else scaled(1 / arb(10).log(), form)
