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

PRECISION = 256  # bits


class Log(NamedTuple):
    """ln|v| at depth 1, and ln|ln|v|| at depth 2, for the node v."""

    depth: int
    node: int


Term = tuple[tuple[int, float], ...]  # Π node^exponent, in the order of the nodes
Key = int | Term | Log  # an int is the node at that place
Form = dict[Key, arb]

ONE: Term = ()
UNIT, ZERO = arb(1), arb(0)
_VAST = arb(2) ** 4096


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
    low, high = enclose(weight)
    return max(low, 0.0) if weight > 0 else low, min(high, 0.0) if weight < 0 else high


def merged(factors: Iterable[tuple[int, float]]) -> Term:
    """vᵃ·vᵇ = vᵃ⁺ᵇ wherever both are defined."""
    exponents: dict[int, float] = {}
    for node, exponent in factors:
        if node in exponents:
            before = exponents[node]
            exponent = (
                0.0 if before == -exponent else exactly(Fraction(before) + Fraction(exponent))
            )
        exponents[node] = exponent
    return tuple(sorted(pair for pair in exponents.items() if pair[1]))


def exactly(exponent: Fraction) -> float:
    require(abs(exponent) < 2**53 and float(exponent) == exponent, "an exponent is no float")
    return float(exponent)


def linear_forms(nodes: Sequence[Node], spend: Callable[[int], None]) -> list[Form]:
    """Each node with its sums written out and its constants folded. No weight is exactly zero."""
    forms: list[Form] = []
    for place, (operation, arguments, data) in enumerate(nodes):
        given = [forms[argument] for argument in arguments]
        spend(1 + sum(map(len, given)))
        fixed = [form.get(ONE, ZERO) for form in given if form.keys() <= {ONE}]
        form: Form = {place: UNIT}
        if operation == "constant":
            form = {ONE: arb(data)}
        elif operation == "sum":
            form = {}
            for weight, term in zip(data, given, strict=True):
                add(form, arb(weight), term)
        elif operation == "product" and fixed and is_modest(fixed[0]):
            form = add({}, fixed[0], given[1] if given[0].keys() <= {ONE} else given[0])
        elif fixed and operation not in ("product", "max") and is_modest(fixed[0]):
            form = {ONE: value} if (value := at(nodes[place], fixed[0])).is_finite() else form
        forms.append({key: weight for key, weight in form.items() if not weight.is_zero()})
    return forms


def at(node: Node, argument: arb) -> arb:
    """A function of one argument, where a product is a square. Not finite outside its domain."""
    if node.operation in ("pow", "product"):
        return argument ** arb(node.data or 2)
    if node.operation == "log10":
        return argument.log() / arb(10).log()
    return abs(argument) if node.operation == "abs" else getattr(argument, node.operation)()
