"""The table of rules. docs/certificates.md proves each in a line.

An estimate of a quantity q is a form E with side·q ≥ side·E on the whole region. A fact is a form
that is nowhere positive on it. A rule whose conditions do not hold raises Rejected.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import isfinite, prod

from flint import arb

from verify.nlp.model.tape import Node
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
    require,
    sign_of,
)
from verify.nlp.proof.checker.region import Region

Numbers = Sequence[float]
Rule = Callable[[Region, Key, int, Numbers], Form]
_UNFIT = "the rule does not fit its subject"


def _place(key: Key) -> int:
    if not isinstance(key, int):
        raise Rejected(_UNFIT)
    return key


def _node(region: Region, key: Key, *operations: str) -> Node:
    node = region.nodes[_place(key)]
    require(node.operation in operations if operations else lines.is_unary(node), _UNFIT)
    return node


def _log(key: Key, *depths: int) -> Log:
    if not isinstance(key, Log) or key.depth not in depths:
        raise Rejected(_UNFIT)
    return key


def _exactly(count: int, numbers: Numbers) -> Numbers:
    require(len(numbers) == count, f"the rule takes {count} numbers here")
    return numbers


def _positive(numbers: Numbers) -> arb:
    require(_exactly(1, numbers)[0] > 0, "the rule's point must be positive")
    return arb(numbers[0])


def _end(region: Region, node: int, side: int) -> arb:
    require(isfinite(end := region.ranges[node][side < 0]), "the range has no such end")
    return arb(end)


def _one_term(region: Region, node: int) -> tuple[arb, arb, int]:
    """c, w and v, where the node is c + w·v."""
    form = region.forms[node]
    require(len(form) - (ONE in form) == 1, _UNFIT)
    inner = next(key for key in form if isinstance(key, int))
    require(sign_of(form[inner]), "a weight may be zero")
    return form.get(ONE, ZERO), form[inner], inner


# Estimates in the quantities as they are written.


def tangent(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    argument = (node := _node(region, key)).arguments[0]
    slope, height = lines.tangent(node, region.ranges[argument], side, *_exactly(1, numbers))
    return add({ONE: height}, slope, region.forms[argument])


def chord(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    argument = (node := _node(region, key)).arguments[0]
    slope, height = lines.chord(node, region.ranges[argument], side)
    return add({ONE: height}, slope, region.forms[argument])


def corner(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """(a − s)(b − t) has a known sign if s and t are ends of the ranges."""
    a, b = _node(region, key, "product").arguments
    first = 1 if _exactly(1, numbers)[0] > 0 else -1
    s, t = _end(region, a, first), _end(region, b, first * side)
    return add(add({ONE: -s * t}, t, region.forms[a]), s, region.forms[b])


def candidate(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    arguments, (which,) = _node(region, key, "max").arguments, _exactly(1, numbers)
    require(side > 0 and which in arguments, _UNFIT)
    return region.forms[int(which)]


def norm(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """√(c + Σ w·a²)·√(c + Σ w·t²) ≥ c + Σ w·t·a"""
    node = _node(region, key, "pow")
    squares = region.forms[node.arguments[0]]
    require(side > 0 and node.data == 0.5 and all(w > 0 for w in squares.values()), _UNFIT)
    places = sorted(key for key in squares if isinstance(key, int))
    length = squares.get(ONE, ZERO)
    form: Form = {ONE: length}
    for place, t in zip(places, _exactly(len(places), numbers), strict=True):
        square = _node(region, place, "pow", "product")
        require(lines.is_unary(square) and square.data in (None, 2), _UNFIT)
        region.spend(len(base := region.forms[square.arguments[0]]))
        add(form, squares[place] * t, base)
        length += squares[place] * t * t
    require(length > 0, "the rule's point is zero")
    return add({}, length.rsqrt(), form)


def power(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """The tangent of Π vᵉ, where its exponents make it convex or concave."""
    if isinstance(key, int | Log):
        raise Rejected(_UNFIT)
    rising, total = sum(e > 0 for _, e in key), sum(Fraction(e) for _, e in key)
    is_convex = rising == 0 or (rising == 1 and total >= 1)
    require(is_convex if side > 0 else rising == len(key) and total <= 1, _UNFIT)
    point = list(zip(key, _exactly(len(key), numbers), strict=True))
    for (node, e), t in point:
        is_even = e > 0 and e % 2 == 0
        require(t != 0 if is_even else t > 0 and region.sign(node) > 0, "a base may be negative")
    value = prod((arb(t) ** arb(e) for (_, e), t in point), start=UNIT)
    form: Form = {ONE: value}
    for (node, e), t in point:
        region.spend(len(region.forms[node]))
        add(add(form, value * e / t, region.forms[node]), -value * e, {ONE: UNIT})
    return form


def entropy(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln a ≥ ln t + 1 − t/a"""
    (argument,), t = _node(region, key, "log").arguments, _positive(numbers)
    require(side > 0, _UNFIT)
    weight, term = region.raised(region.monomials[argument], -1.0)
    return add({ONE: t.log() + 1}, -t * weight, region.form_of(term))


def difference(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln a − ln b ≤ ln t − 1 + a/(t·b), for a sum that is a multiple of that difference."""
    form, t = region.forms[_place(key)], _positive(numbers)
    require(len(form) == 2, _UNFIT)
    first, second = sorted(form, key=lambda term: side * sign_of(form[term]))
    (a,), (b,) = (_node(region, term, "log").arguments for term in (first, second))
    require(sign_of(weight := form[first]) == -side and (weight + form[second]).is_zero(), _UNFIT)
    scale, inverse = region.raised(region.monomials[b], -1.0)
    ratio = region.times(inverse, region.forms[a])
    return add({ONE: weight * (t.log() - 1)}, weight * scale / t, ratio)


def quotient(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln(c + a/b) is convex in b, so below its chord; at both ends of b it is concave in a."""
    node, (b, slope) = _node(region, key, "log", "log10"), _exactly(2, numbers)
    require(side < 0 and slope > 0 and b % 1 == 0 and 0 <= b < len(region.nodes), _UNFIT)
    rest = dict(region.forms[node.arguments[0]])
    c, low, high = rest.pop(ONE, ZERO), _end(region, int(b), 1), _end(region, int(b), -1)
    require(c >= 0 and 0 < low < high, "the constant or the divisor may be negative")
    least, most = region.range_of_form(a := region.times(((int(b), 1.0),), rest))
    require(least >= 0 and isfinite(most), "the dividend may be negative or infinite")

    def height(end: arb) -> arb:
        """At least ln(c + a/end) − slope·a, by a tangent at any t."""
        t = arb(min(max(1 / slope - float(c * end), least), most))
        tilt = 1 / (c * end + t) - slope
        return (c + t / end).log() - slope * t + (tilt * (least - t)).max(tilt * (most - t))

    rise = (height(high) - (start := height(low))) / (high - low)
    form = add(add({ONE: start - rise * low}, rise, region.forms[int(b)]), arb(slope), a)
    return form if node.operation == "log" else add({}, 1 / arb(10).log(), form)


# Identities, which hold on either side.


def factor(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    weight, term = region.monomials[_place(key)]
    return add({}, weight, region.form_of(term))


def spread(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    return region.forms[_place(key)]


def divide(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """(a + b·v)/s = b/d + (a − b·c/d)/s, for s = c + d·v."""
    top, inverse = _node(region, key, "product").arguments
    divisor = _node(region, inverse, "pow")
    (a, b, v), (c, d, u) = _one_term(region, top), _one_term(region, divisor.arguments[0])
    require(divisor.data == -1 and u == v, _UNFIT)
    return add({ONE: b / d}, a - b * c / d, region.forms[inverse])


def expand(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    node = _node(region, key, "product", "pow")
    require(node.data in (None, 2), _UNFIT)
    return region.multiplied_out(region.forms[node.arguments[0]], region.forms[node.arguments[-1]])


def logs(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """The laws of logarithms. What is not zero has no factor or base that is."""
    depth, place = key if isinstance(key, Log) else (0, _place(key))
    operation, arguments, data = region.nodes[place]
    base = arb(10).log() if operation == "log10" else UNIT
    match depth, operation:
        case 0, "log" | "log10":
            return {Log(1, arguments[0]): 1 / base}
        case 1, "log" | "log10":
            return {Log(2, arguments[0]): UNIT, ONE: -base.log()}
        case 1, "exp":
            return region.forms[arguments[0]]
        case 2, "exp":
            return {Log(1, arguments[0]): UNIT}
        case 1, "pow" | "abs":
            return {Log(1, arguments[0]): arb(data or 1)}
        case 2, "pow":
            return {Log(2, arguments[0]): UNIT, ONE: arb(abs(data)).log()}
        case 1, "product":
            return add({Log(1, arguments[0]): UNIT}, UNIT, {Log(1, arguments[1]): UNIT})
    if depth == 1 and region.forms[place].keys() == {ONE}:
        return {ONE: abs(region.forms[place][ONE]).log()}
    constant, weight, inner = _one_term(region, place)
    require(inner != place, _UNFIT)
    require(constant.is_zero() and (depth == 1 or (depth == 2 and abs(weight) == 1)), _UNFIT)
    return {Log(depth, inner): UNIT, ONE: abs(weight).log()}


# Estimates between a quantity and its logarithm.


def lift(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """|q| ≥ t·(1 + ln|q| − ln t)"""
    t, (low, high) = _positive(numbers), region.range_of(key)
    depth, place = (0, key) if isinstance(key, int) else _log(key, 1)
    if depth == 0:
        is_nonzero = place in region.nonzero
    else:  # ln|v| is zero where v is 1 or −1
        is_never_one = (place, 1.0) in region.excluded and region.sign(place) > 0
        is_nonzero = low > 0 or high < 0 or is_never_one
    require(is_nonzero and region.sign(key) == side, "a logarithm of what may be zero or negative")
    return {Log(depth + 1, place): side * t, ONE: side * t * (1 - t.log())}


def drop(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln|q| ≤ ln t + |q|/t − 1"""
    t, (depth, place) = _positive(numbers), _log(key, 1, 2)
    inner: Key = place if depth == 1 else Log(1, place)
    require(side < 0 and (sign := region.sign(inner)), "a logarithm of what may change its sign")
    return add({ONE: t.log() - 1}, sign / t, region.forms[place] if depth == 1 else {inner: UNIT})


def log1p(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln ln(1 + z) is concave in ln z, for z > 0. Rounding may have left a c beside 1, and then
    c + z ≤ 1 + k·z, with k = 1 + (c − 1)/(the least z) if c > 1."""
    t, (constant, weight, inner) = _positive(numbers), _one_term(region, _log(key, 2).node)
    sign, is_above_one = sign_of(weight), region.ranges[_log(key, 2).node][0] >= 1
    require(side < 0 and sign == region.sign(inner) and (is_above_one or constant >= 1), _UNFIT)
    if not constant <= 1:
        require((least := weight * _end(region, inner, sign)) > 0, "z may be zero")
        weight *= 1 + abs(constant - 1).upper() / least
    slope = t / ((1 + t) * t.log1p())
    return {Log(1, inner): slope, ONE: t.log1p().log() + slope * (abs(weight) / t).log()}


def expm1(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """ln|a − 1| is convex in ln|ln a| for a > 1, and concave for 0 < a < 1. t is |ln a|."""
    t, (constant, weight, inner) = _positive(numbers), _one_term(region, _log(key, 1).node)
    low, high = region.ranges[inner]
    is_on_side = low >= 1 if side > 0 else low >= 0 and high <= 1 and inner in region.nonzero
    require(is_on_side and (constant + weight).is_zero(), _UNFIT)
    excess = (side * t).expm1()
    slope = side * t * (1 + excess) / excess
    return {Log(2, inner): slope, ONE: abs(weight * excess).log() - slope * t.log()}


def mean(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """`_means` of the equation that defines a sum, solved for the sum's logarithm."""
    place = _log(key, 1).node
    require(place not in region.forms[place] and (sign := region.sign(place)), _UNFIT)
    fact = _means(
        region, add({place: arb(-side * sign)}, arb(side * sign), region.forms[place]), numbers
    )
    own = fact.pop(key, ZERO)
    require(sign_of(own) == -side, _UNFIT)
    return add({}, -1 / own, fact)


def _means(region: Region, form: Form, shares: Numbers) -> Form:
    """If form ≤ 0 says Σ pᵢ ≤ q with no pᵢ negative, then Σ θᵢ·ln(pᵢ/θᵢ) ≤ ln q for Σ θᵢ = 1.

    The shares go by the nodes' order, and then the constant's, even if it is zero.
    """
    keys: list[Key] = [*sorted(key for key in form if isinstance(key, int)), ONE]
    small, large = [], []
    for key, share in zip(keys, _exactly(len(keys), shares), strict=True):
        if not (weight := form.get(key, ZERO)).is_zero():
            require(sign := sign_of(weight) * region.sign(key), "a term may change its sign")
            logarithm: Form = {Log(1, key): UNIT} if isinstance(key, int) else {}
            logarithm[ONE] = abs(weight).log()
            if sign < 0:
                large.append(logarithm)
            elif share > 0:
                require(key == ONE or key in region.nonzero, "a logarithm of what may be zero")
                small.append((arb(share), logarithm))
    require(small and len(large) == 1, "it is no sum of positive terms below one term")
    total, fact = sum(share for share, _ in small), add({}, -UNIT, large[0])
    for share, logarithm in small:
        logarithm[ONE] -= (share / total).log()
        add(fact, share / total, logarithm)
    return fact


# Facts about a node and its range.


def limit(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """low − v for side 1, and v − high for side −1."""
    return add({ONE: side * _end(region, _place(key), side)}, arb(-side), region.forms[_place(key)])


def balance(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    return _means(region, limit(region, key, side, ()), numbers)


def compare(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """`balance` for a sum whose terms are taken as written, though they be sums themselves."""
    _, arguments, weights = _node(region, key, "sum")
    region.spend(len(arguments))
    form: Form = {ONE: side * _end(region, _place(key), side)}
    for weight, place in zip(weights, arguments, strict=True):
        term = region.forms[place]
        add(form, arb(-side * weight), term if term.keys() <= {ONE} else {place: UNIT})
    return _means(region, form, numbers)


def between(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """(v − low)(v − high)"""
    return add({}, -UNIT, region.multiplied_out(*(limit(region, key, s, ()) for s in (1, -1))))


_ESTIMATES = (
    tangent,
    chord,
    corner,
    candidate,
    norm,
    power,
    entropy,
    difference,
    quotient,
    factor,
    spread,
    divide,
    expand,
)
ESTIMATES: dict[str, Rule] = {
    rule.__name__: rule for rule in (*_ESTIMATES, logs, lift, drop, log1p, expm1, mean)
}
FACTS: dict[str, Rule] = {rule.__name__: rule for rule in (limit, balance, compare, between)}
