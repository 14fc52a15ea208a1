"""The slope of every node along a ray, enclosed over the whole ray."""

from collections.abc import Sequence

from verify.nlp.model.intervals import Empty, Interval, add, multiply
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import Node

_NO_SLOPE = (0.0, 0.0)


def slopes_along(
    nodes: Sequence[Node], box: Sequence[Interval], direction: Sequence[float]
) -> list[Interval]:
    """`box` holds the ray. Raises Empty if a node may leave its domain, or its slope is unknown."""
    ranges: list[Interval] = []
    slopes: list[Interval] = []
    for node in nodes:
        if node.operation == "variable":
            ranges.append(box[node.data])
            slopes.append((direction[node.data], direction[node.data]))
        else:
            ranges.append(image(node, ranges))
            slopes.append(_chain_rule(node, ranges, slopes))
    return slopes


def _chain_rule(node: Node, ranges: list[Interval], slopes: list[Interval]) -> Interval:
    """Σ ∂φ/∂a · (the slope of a), over the arguments a. The last range is the node's own."""
    inner = [slopes[place] for place in node.arguments]
    if all(slope == _NO_SLOPE for slope in inner):
        return _NO_SLOPE
    given = [ranges[place] for place in node.arguments]
    partials = OPERATIONS[node.operation].slope_ranges(given, node.data, ranges[-1])
    if partials is None:
        raise Empty
    total = _NO_SLOPE
    for partial, slope in zip(partials, inner, strict=True):
        total = add(total, multiply(partial, slope))
    return total
