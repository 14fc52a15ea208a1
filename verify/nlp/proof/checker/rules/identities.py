"""Identities, which hold as estimates on either side."""

from flint import arb

from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    Form,
    Key,
    Log,
    Rejected,
    add,
    require,
    scaled,
)
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import (
    UNFIT,
    Numbers,
    as_node,
    as_one_term,
    as_place,
)


def factor(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """A product or a power is a weight times powers of nodes."""
    weight, term = region.monomials[as_place(key)]
    return scaled(weight, region.form_of(term))


def spread(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """A sum is its terms. Under a factor, that multiplies it out."""
    return region.forms[as_place(key)]


def divide(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """(a + b·v)/s = b/d + (a − b·c/d)/s, for s = c + d·v."""
    numerator, reciprocal = as_node(region, key, "product").arguments
    power = as_node(region, reciprocal, "pow")
    a, b, v = as_one_term(region, numerator)
    c, d, in_divisor = as_one_term(region, power.arguments[0])
    require(power.data == -1 and in_divisor == v, UNFIT)
    return add({ONE: b / d}, a - b * c / d, region.forms[reciprocal])


def expand(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """A product of two sums, or the square of one, multiplied out."""
    first, second = factors_of(region, key)
    if first != second:
        return region.multiplied_out(region.forms[first], region.forms[second])
    if isinstance(key, int):
        return region.square(region.forms[first])
    operation, arguments, data = region.nodes[first]
    if operation == "pow" and data == 0.5:  # (√a)² = a
        return region.forms[arguments[0]]
    base = arguments[0] if operation == "abs" else first  # |a|² = a²
    return region.square(region.forms[base])


def factors_of(region: Region, key: Key) -> tuple[int, int]:
    """The two nodes of which the subject is the product. Those of a square are the same."""
    if isinstance(key, int):
        node = as_node(region, key, "product", "pow")
        require(node.operation == "product" or node.data == 2, UNFIT)
        return node.arguments[0], node.arguments[-1]
    if isinstance(key, Log):
        raise Rejected(UNFIT)
    require([exponent for _, exponent in key] in ([2], [1, 1]), UNFIT)
    return key[0][0], key[-1][0]


def logs(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """The laws of logarithms. What is not zero has no factor or base that is."""
    depth, place = key if isinstance(key, Log) else (0, as_place(key))
    operation, arguments, data = region.nodes[place]
    base = arb(10).log() if operation == "log10" else UNIT
    match depth, operation:
        case 0, "log" | "log10":  # log a = ln|a|/base
            return {Log(1, arguments[0]): 1 / base}
        case 1, "log" | "log10":  # ln|log a| = ln|ln|a|| − ln base
            return {Log(2, arguments[0]): UNIT, ONE: -base.log()}
        case 1, "exp":  # ln eᵃ = a
            return region.forms[arguments[0]]
        case 2, "exp":  # ln|ln eᵃ| = ln|a|
            return {Log(1, arguments[0]): UNIT}
        case 1, "abs":
            return {Log(1, arguments[0]): UNIT}
        case 1, "pow":  # ln|aᵖ| = p·ln|a|
            return {Log(1, arguments[0]): arb(data)}
        case 2, "pow":  # ln|ln|aᵖ|| = ln|ln|a|| + ln|p|
            return {Log(2, arguments[0]): UNIT, ONE: arb(abs(data)).log()}
        case 1, "product":  # ln|a·b| = ln|a| + ln|b|
            return add({Log(1, arguments[0]): UNIT}, UNIT, {Log(1, arguments[1]): UNIT})
    if depth == 1 and region.forms[place].keys() == {ONE}:
        return {ONE: abs(region.forms[place][ONE]).log()}
    # ln|w·a| = ln|a| + ln|w|. A second logarithm passes only through a change of sign.
    constant, weight, inner = as_one_term(region, place)
    require(inner != place and constant.is_zero(), UNFIT)
    require(depth == 1 or (depth == 2 and abs(weight) == 1), UNFIT)
    return {Log(depth, inner): UNIT, ONE: abs(weight).log()}
