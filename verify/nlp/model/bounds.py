"""The bounds on the variables that some of a model's constraints imply."""

from collections.abc import Iterable

from verify.nlp.model.intervals import Interval, meet
from verify.nlp.model.model import Constraint, Model
from verify.nlp.model.ranges import propagate
from verify.nlp.model.tape import Node

_ROUNDS = 10  # a bound may have to travel along a chain of constraints


def implied_bounds(model: Model, constraints: Iterable[Constraint]) -> list[Interval]:
    """Raises Empty if no point keeps them. None of the constraints may hold an `if`."""
    tape = model.tape
    limits = {
        place: (variable.lower, variable.upper)
        for place, variable in zip(tape.variable_nodes, model.variables, strict=True)
    }
    for _, body, lower, upper in constraints:
        limits[body] = meet(limits.get(body, (lower, upper)), (lower, upper))
    in_use = tape.beneath(limits)  # the domain of any other node must restrict nothing
    unused = Node("constant", (), 0.0)
    nodes = [node if place in in_use else unused for place, node in enumerate(tape.nodes)]
    ranges = propagate(nodes, limits, _ROUNDS)
    return [ranges[place] for place in tape.variable_nodes]
