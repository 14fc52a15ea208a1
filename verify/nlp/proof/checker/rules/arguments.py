"""Read a step's subject and numbers. Each function raises Rejected if they have another shape."""

from collections.abc import Sequence
from math import isfinite

from flint import arb

from verify.nlp.model.tape import Node
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import ONE, ZERO, Key, Log, Rejected, nodes_in, require, sign_of
from verify.nlp.proof.checker.region import Region

Numbers = Sequence[float]
UNFIT = "the rule does not fit its subject"


def as_place(key: Key) -> int:
    if not isinstance(key, int):
        raise Rejected(UNFIT)
    return key


def as_node(region: Region, key: Key, *operations: str) -> Node:
    node = region.nodes[as_place(key)]
    require(node.operation in operations, UNFIT)
    return node


def as_unary(region: Region, key: Key) -> Node:
    node = region.nodes[as_place(key)]
    require(lines.is_unary(node), UNFIT)
    return node


def as_log(key: Key, *depths: int) -> Log:
    if not isinstance(key, Log) or key.depth not in depths:
        raise Rejected(UNFIT)
    return key


def as_one_term(region: Region, place: int) -> tuple[arb, arb, int]:
    """c, w and v, where the node is c + w·v."""
    form = region.forms[place]
    terms = nodes_in(form)
    require(len(terms) == 1, UNFIT)
    require(sign_of(form[terms[0]]), "a weight may be zero")
    return form.get(ONE, ZERO), form[terms[0]], terms[0]


def counted(numbers: Numbers, count: int) -> Numbers:
    require(len(numbers) == count, f"the rule takes {count} numbers here")
    return numbers


def positive_point(numbers: Numbers) -> arb:
    (point,) = counted(numbers, 1)
    require(point > 0, "the rule's point must be positive")
    return arb(point)


def finite_end(region: Region, place: int, side: int) -> arb:
    """The low end of the node's range for side 1, and the high end for side −1."""
    end = region.end(place, side)
    require(isfinite(end), "the range has no such end")
    return arb(end)
