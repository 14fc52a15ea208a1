"""Linear combinations of quantities, each of which is a function of the model's variables.

A weight is a ball that holds the one real number meant. A quantity gets into a form only if it is
defined at every point of the region in question, and every rule keeps that so.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb

from verify.nlp.model.intervals import Interval, enclose
from verify.nlp.model.tape import Node

PRECISION = 256  # bits: so many that only the rounding of ranges shows in a bound


class Log(NamedTuple):
    """ln|v| at depth 1, and ln|ln|v|| at depth 2, for the node v."""

    depth: int
    node: int


Term = tuple[tuple[int, float], ...]  # Π node^exponent, in the order of the nodes
Key = int | Term | Log  # an int is the node at that place
Form = dict[Key, arb]

ONE: Term = ()
UNIT = arb(1)
ZERO = arb(0)
_VAST = arb(2) ** 4096  # beyond any product of four floats


class Rejected(Exception):
    """Holds why a claim does not follow."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Rejected(otherwise)


def add(form: Form, weight: arb, other: Form) -> Form:
    """form += weight·other"""
    for key, factor in other.items():
        form[key] = form[key] + weight * factor if key in form else weight * factor
    return form


def scaled(weight: arb, form: Form) -> Form:
    return add({}, weight, form)


def nodes_in(form: Form) -> list[int]:
    """In their order, which is also that of a rule's numbers."""
    return sorted(key for key in form if isinstance(key, int))


def terms_in(form: Form) -> list[Term]:
    return [key for key in form if not isinstance(key, (int, Log))]


def sign_of(weight: arb) -> int:
    """0 where the ball leaves it open."""
    return (weight > 0) - (weight < 0)


def is_modest(weight: arb) -> bool:
    """Finite too. A ball's exponent has no limit, and a chain of powers could fill the memory."""
    return weight.is_zero() or 1 / _VAST < weight.abs_upper() < _VAST


def ends(weight: arb) -> Interval:
    """Rounding outward must not lose the weight's sign."""
    low, high = enclose(weight)
    if weight > 0:
        low = max(low, 0.0)
    if weight < 0:
        high = min(high, 0.0)
    return low, high


def merged(factors: Iterable[tuple[int, float]]) -> Term:
    """vᵃ·vᵇ = vᵃ⁺ᵇ wherever both are defined."""
    exponents: dict[int, float] = {}
    for node, exponent in factors:
        if node not in exponents:
            exponents[node] = exponent
        elif exponents[node] == -exponent:  # the usual case, and much faster than fractions
            exponents[node] = 0.0
        else:
            exponents[node] = exactly(Fraction(exponents[node]) + Fraction(exponent))
    return tuple(sorted((node, exponent) for node, exponent in exponents.items() if exponent))


def exactly(exponent: Fraction) -> float:
    require(abs(exponent) < 2**53 and float(exponent) == exponent, "an exponent is no float")
    return float(exponent)


def linear_forms(nodes: Sequence[Node], spend: Callable[[int], None]) -> list[Form]:
    """Each node with its sums written out and its constants folded. No weight is exactly zero."""
    forms: list[Form] = []
    for place, node in enumerate(nodes):
        given = [forms[argument] for argument in node.arguments]
        spend(1 + sum(map(len, given)))
        form = _linear_form(place, node, given)
        forms.append({key: weight for key, weight in form.items() if not weight.is_zero()})
    return forms


def _linear_form(place: int, node: Node, given: list[Form]) -> Form:
    """From the forms of its arguments. A node that is not linear in them stands for itself."""
    if node.operation == "constant":
        return {ONE: arb(node.data)}
    if node.operation == "sum":
        total: Form = {}
        for weight, term in zip(node.data, given, strict=True):
            add(total, arb(weight), term)
        return total
    constants = [form.get(ONE, ZERO) for form in given if form.keys() <= {ONE}]
    if constants and is_modest(constants[0]) and node.operation not in ("max", "rel_entr"):
        if node.operation == "product":
            other = given[1] if given[0].keys() <= {ONE} else given[0]
            return scaled(constants[0], other)
        value = at(node, constants[0])
        if value.is_finite():
            return {ONE: value}
    return {place: UNIT}


def exponent_of(node: Node) -> float:
    """Of a power, or of a product of a node with itself."""
    return node.data if node.operation == "pow" else 2


def at(node: Node, argument: arb) -> arb:
    """A function of one argument, where a product is a square. Not finite outside its domain."""
    if node.operation in ("pow", "product"):
        return argument ** arb(exponent_of(node))
    if node.operation == "log10":
        return argument.log() / arb(10).log()
    if node.operation == "abs":
        return abs(argument)
    return getattr(argument, node.operation)()
