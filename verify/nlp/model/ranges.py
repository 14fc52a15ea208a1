"""The range of every node over the points that keep given limits, by propagation both ways.

A point outside the domain of any node counts as breaking a limit. So `propagate` is not for a tape
with an `if`, whose other branch need not be defined.
"""

from collections.abc import Mapping, Sequence
from math import isinf

from verify.nlp.model.intervals import EVERYTHING, Interval, meet
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.functions import FUNCTIONS
from verify.nlp.model.tape import Node

# Propagation may creep on for ever, so it stops once no end moves by this share of itself.
# Stored certificates replay it, and depend on this number.
_LEAST_PROGRESS = 0.05


def can_propagate(nodes: Sequence[Node]) -> bool:
    """`propagate` keeps every node in its domain, which a branch that is not taken may leave."""
    return not any(OPERATIONS[name].conditional(arguments) for name, arguments, _ in nodes)


def propagate(nodes: Sequence[Node], limits: Mapping[int, Interval], rounds: int) -> list[Interval]:
    """Raises Empty if no point keeps the limits."""
    ranges = [limits.get(place, EVERYTHING) for place in range(len(nodes))]
    forward(nodes, ranges)
    for _ in range(rounds):
        before = ranges.copy()
        backward(nodes, ranges)
        forward(nodes, ranges)
        if not any(map(_has_shrunk, before, ranges)):
            break
    return ranges


def _has_shrunk(before: Interval, after: Interval) -> bool:
    for old, new in zip(before, after, strict=True):
        if old == new:
            continue
        if isinf(old) or abs(old - new) > _LEAST_PROGRESS * max(abs(old), abs(new)):
            return True
    return False


def image(node: Node, ranges: Sequence[Interval]) -> Interval:
    """Of a node's operation, over the ranges of its arguments."""
    operation, arguments, data = node
    return OPERATIONS[operation].image(ranges, arguments, data)


def function_range(name: str, a: Interval) -> Interval:
    """Of exp, sin or the like, over the part of `a` that lies in its domain."""
    return FUNCTIONS[name].over(a)


def forward(nodes: Sequence[Node], ranges: list[Interval]) -> None:
    for place, (operation, arguments, data) in enumerate(nodes):
        ranges[place] = meet(ranges[place], OPERATIONS[operation].image(ranges, arguments, data))


def backward(nodes: Sequence[Node], ranges: list[Interval]) -> None:
    for place in reversed(range(len(nodes))):
        operation, arguments, data = nodes[place]
        if arguments:
            OPERATIONS[operation].narrow(ranges, arguments, data, ranges[place])
