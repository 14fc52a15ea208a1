"""Estimates between a quantity and its logarithm, by which a proof changes its coordinates."""

from flint import arb

from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    ZERO,
    Form,
    Key,
    Log,
    add,
    nodes_in,
    require,
    scaled,
    sign_of,
)
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import (
    UNFIT,
    Numbers,
    as_log,
    as_one_term,
    counted,
    finite_end,
    positive_point,
)


def lift(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """|q| ≥ t·(1 + ln|q| − ln t), where q is a node or its logarithm."""
    t = positive_point(numbers)
    low, high = region.range_of(key)
    depth, place = (0, key) if isinstance(key, int) else as_log(key, 1)
    if depth == 0:
        is_nonzero = place in region.nonzero
    else:  # ln|v| is zero where v is 1 or −1
        is_never_one = (place, 1.0) in region.excluded and region.sign(place) > 0
        is_nonzero = low > 0 or high < 0 or is_never_one
    require(is_nonzero and region.sign(key) == side, "a logarithm of what may be zero or negative")
    return {Log(depth + 1, place): side * t, ONE: side * t * (1 - t.log())}


def drop(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln|q| ≤ ln t + |q|/t − 1, where q is a node or its logarithm."""
    t = positive_point(numbers)
    depth, place = as_log(key, 1, 2)
    inner: Key = place if depth == 1 else Log(1, place)
    require(side < 0 and region.sign(inner), "a logarithm of what may change its sign")
    form = region.forms[place] if depth == 1 else {inner: UNIT}
    return add({ONE: t.log() - 1}, region.sign(inner) / t, form)


def log1p(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln ln(1 + z) is concave in ln z, for z > 0, so it lies below its tangent at z = t."""
    t = positive_point(numbers)
    place = as_log(key, 2).node
    constant, weight, inner = as_one_term(region, place)  # z = weight·inner
    sign = sign_of(weight)
    is_above_one = region.ranges[place][0] >= 1 or constant >= 1
    require(side < 0 and sign == region.sign(inner) and is_above_one, UNFIT)
    if not constant <= 1:
        # Rounding may have left a c beside 1. Then c + z ≤ 1 + k·z for k = 1 + (c − 1)/(least z).
        least = weight * finite_end(region, inner, sign)
        require(least > 0, "z may be zero")
        weight *= 1 + abs(constant - 1).upper() / least
    slope = t / ((1 + t) * t.log1p())
    return {Log(1, inner): slope, ONE: t.log1p().log() + slope * (abs(weight) / t).log()}


def expm1(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln|a − 1| is convex in ln|ln a| for a > 1, and concave for 0 < a < 1. t is |ln a|."""
    t = positive_point(numbers)
    constant, weight, a = as_one_term(region, as_log(key, 1).node)
    require((constant + weight).is_zero(), UNFIT)  # the node is weight·(a − 1)
    low, high = region.ranges[a]
    if side > 0:
        require(low >= 1, UNFIT)
    else:
        require(low >= 0 and high <= 1 and a in region.nonzero, UNFIT)
    excess = (side * t).expm1()  # a − 1 at the point
    slope = side * t * (1 + excess) / excess
    return {Log(2, a): slope, ONE: abs(weight * excess).log() - slope * t.log()}


def mean(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """The weighted means of the equation that defines a sum, solved for the sum's logarithm."""
    place = as_log(key, 1).node
    is_sum = place not in region.forms[place]
    require(is_sum and region.sign(place), UNFIT)
    direction = side * region.sign(place)
    equation = add({place: arb(-direction)}, arb(direction), region.forms[place])
    fact = weighted_means(region, equation, numbers)
    own_weight = fact.pop(key, ZERO)
    require(sign_of(own_weight) == -side, UNFIT)
    return scaled(-1 / own_weight, fact)


def weighted_means(region: Region, form: Form, shares: Numbers) -> Form:
    """If form ≤ 0 says Σ pᵢ ≤ q with no pᵢ negative, then Σ θᵢ·ln(pᵢ/θᵢ) − ln q ≤ 0 for Σ θᵢ = 1.

    The shares θ go by the nodes' order, and then the constant's, even if it is zero.
    """
    keys: list[Key] = [*nodes_in(form), ONE]
    summands = []  # each pᵢ's share and logarithm
    majorants = []  # the logarithm of q
    for key, share in zip(keys, counted(shares, len(keys)), strict=True):
        weight = form.get(key, ZERO)
        if weight.is_zero():
            continue
        sign = sign_of(weight) * region.sign(key)
        require(sign, "a term may change its sign")
        logarithm: Form = {Log(1, key): UNIT} if isinstance(key, int) else {}
        logarithm[ONE] = abs(weight).log()
        if sign < 0:
            majorants.append(logarithm)
        elif share > 0:  # leaving out a pᵢ only weakens the inequality
            require(key == ONE or key in region.nonzero, "a logarithm of what may be zero")
            summands.append((arb(share), logarithm))
    require(summands and len(majorants) == 1, "it is no sum of positive terms below one term")
    total = sum(share for share, _ in summands)
    fact = scaled(-UNIT, majorants[0])
    for share, logarithm in summands:
        logarithm[ONE] -= (share / total).log()
        add(fact, share / total, logarithm)
    return fact
