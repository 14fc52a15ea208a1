"""Facts about a node and its range: forms that are nowhere positive on the region."""

from flint import arb

from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    Form,
    Key,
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
    as_node,
    as_place,
    finite_end,
)
from verify.nlp.proof.checker.rules.logarithms import weighted_means


def limit(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """low − v for side 1, and v − high for side −1."""
    place = as_place(key)
    return add({ONE: side * finite_end(region, place, side)}, arb(-side), region.forms[place])


def balance(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """`limit` in logarithms."""
    return weighted_means(region, limit(region, key, side, ()), numbers)


def compare(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """`balance` for a sum whose terms are taken as written, though they be sums themselves."""
    _, arguments, weights = as_node(region, key, "sum")
    region.spend(len(arguments))
    form: Form = {ONE: side * finite_end(region, as_place(key), side)}
    for weight, place in zip(weights, arguments, strict=True):
        is_constant = region.forms[place].keys() <= {ONE}
        add(form, arb(-side * weight), region.forms[place] if is_constant else {place: UNIT})
    return weighted_means(region, form, numbers)


def between(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """(v − low)(v − high), which is −(low − v)(v − high)."""
    lower = limit(region, key, 1, ())
    upper = limit(region, key, -1, ())
    return scaled(-UNIT, region.multiplied_out(lower, upper))


def cone(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """If `limit` reads w·v + r ≤ 0, and w·v is never negative, then (w·v)² − r² ≤ 0.

    The number is the node v. With no number, v is 1.
    """
    rest = limit(region, key, side, ())
    require(len(numbers) <= 1 and all(number in rest for number in numbers), UNFIT)
    v: Key = int(numbers[0]) if numbers else ONE
    weight = rest.pop(v)
    require(sign_of(weight) * region.sign(v) > 0, "the term may be negative")
    fact = _square(region, {v: weight})
    return add(fact, -UNIT, _square(region, rest))


def _square(region: Region, form: Form) -> Form:
    """That of a single term is taken power by power, so that roots go and divisors can cancel."""
    terms = {key: weight for key, weight in form.items() if not weight.is_zero()}
    if len(terms) != 1 or ONE in terms:
        return region.square(terms)
    (node,) = nodes_in(terms)
    weight, term = region.raised(region.monomials[node], 2.0)
    return scaled(terms[node] * terms[node] * weight, region.form_of(term))
