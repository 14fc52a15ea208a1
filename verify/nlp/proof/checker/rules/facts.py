"""Facts about a node and its range: forms that are nowhere positive on the region."""

from flint import arb

from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    Form,
    Key,
    add,
    scaled,
)
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import (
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
