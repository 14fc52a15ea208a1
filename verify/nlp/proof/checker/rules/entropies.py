"""Estimates of f = x·ln(x/y), which is defined for x, y > 0, and is 0 for x = 0 and y ≥ 0."""

from flint import arb

from verify.nlp.proof.checker.forms import ONE, UNIT, ZERO, Form, Key, add, require, scaled
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import (
    UNFIT,
    Numbers,
    as_node,
    counted,
    finite_end,
    positive_point,
)


def ray(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """f ≥ (ln t + 1)·x − t·y, the tangent along x = t·y. At x = 0 it says that 0 ≥ −t·y."""
    x, y = as_node(region, key, "rel_entr").arguments
    t = positive_point(numbers)
    require(side > 0, UNFIT)
    return add(scaled(t.log() + 1, region.forms[x]), -t, region.forms[y])


def is_never_positive(region: Region, place: int) -> bool:
    """f ≤ 0 where x ≤ y, as in x·ln(x/(x + p)). The ranges of x and y alone cannot show that."""
    operation, arguments, _ = region.nodes[place]
    if operation != "rel_entr":
        return False
    x, y = (region.forms[argument] for argument in arguments)
    region.spend(len(x) + len(y))
    excess = add(dict(x), -UNIT, y)
    nonzero = {key: weight for key, weight in excess.items() if not weight.is_zero()}
    return region.range_of_form(nonzero)[1] <= 0


def vertices(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """f − a·x − b·y is convex, so over the ranges of x and y it is largest at a vertex."""
    x, y = as_node(region, key, "rel_entr").arguments
    a, b = map(arb, counted(numbers, 2))
    xs = [finite_end(region, x, end).max(ZERO) for end in (1, -1)]
    ys = [finite_end(region, y, end) for end in (1, -1)]
    require(side < 0 and ys[0] > 0, "the divisor may be zero")
    heights = [(ZERO if u.is_zero() else u * (u / v).log()) - a * u - b * v for u in xs for v in ys]
    require(all(height.is_finite() for height in heights), "the function has no such plane")
    form: Form = {ONE: max(height.upper() for height in heights)}
    add(form, a, region.forms[x])
    return add(form, b, region.forms[y])
