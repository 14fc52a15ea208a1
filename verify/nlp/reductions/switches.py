"""In a model with integers, a term that a zero multiplies is off, even where it is undefined.

x·log(1 + p/x) is the rate of a user who is served, and its author means 0 at x = 0. So a product
z·t, in which z may be zero and t may be undefined, becomes "0 if z = 0, else z·t". That changes no
value where the product is defined, and no variable. It only says what the model means.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from verify.nlp.model.bounds import implied_bounds
from verify.nlp.model.intervals import EVERYTHING, Empty, Interval
from verify.nlp.model.model import Model, integer_columns, owners_of
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import LINEAR, Node, Tape
from verify.vector import Vector


class Switches:
    def __init__(self, source: Model) -> None:
        factors = switching_factors(source)
        self.model = _guarded(source, factors) if factors else source

    def forward(self, x: Vector) -> Vector:
        return x

    def back(self, x: Vector) -> Vector:
        return x


def factors_of(node: Node) -> Sequence[int]:
    """The arguments whose zero makes the node zero. rel_entr(x, y) is x·log(x/y)."""
    if node.operation == "product":
        return node.arguments
    return node.arguments[:1] if node.operation == "rel_entr" else ()


def switching_factors(model: Model) -> dict[int, list[int]]:
    """By the place of each term that a zero may switch off where it is undefined: those factors."""
    if not integer_columns(model):
        return {}
    ranges, undefined = _ranges_and_undefined(model)
    found = {}
    for place in sorted(owners_of(model).keys() & undefined):
        node = model.tape.nodes[place]
        factors = [
            factor
            for factor in factors_of(node)
            if ranges[factor][0] <= 0 <= ranges[factor][1]
            and (node.operation != "product" or undefined & (set(node.arguments) - {factor}))
        ]
        if factors:
            found[place] = factors
    return found


def _ranges_and_undefined(model: Model) -> tuple[list[Interval], set[int]]:
    """Over the points that keep the bounds and the linear constraints."""
    tape = model.tape
    bounds = [(variable.lower, variable.upper) for variable in model.variables]
    with suppress(Empty):
        linear = [row for row in model.constraints if tape.degrees[row.body] == LINEAR]
        bounds = implied_bounds(model, linear)
    ranges = [EVERYTHING] * len(tape.nodes)
    undefined: set[int] = set()
    for place, node in enumerate(tape.nodes):
        if node.operation == "variable":
            ranges[place] = bounds[node.data]
            continue
        with suppress(Empty):
            ranges[place] = image(node, ranges)
        if undefined.intersection(node.arguments) or not _is_defined(tape, node, ranges):
            undefined.add(place)
    return ranges, undefined


def _is_defined(tape: Tape, node: Node, ranges: list[Interval]) -> bool:
    given = [ranges[place] for place in node.arguments]
    if OPERATIONS[node.operation].is_defined(given, node.data):
        return True
    if node.operation != "rel_entr" or given[0][0] < 0:
        return False
    # rel_entr(b, b + p) is defined for b, p ≥ 0, which the ranges of its arguments cannot show.
    x, y = node.arguments
    terms = tape.multiplied_out([(1, y), (-1, x)])
    return all(weight > 0 and (at < 0 or ranges[at][0] >= 0) for at, weight in terms.items())


def _guarded(source: Model, factors: dict[int, list[int]]) -> Model:
    tape = Tape()
    moved: dict[int, int] = {}
    for place, (operation, arguments, data) in enumerate(source.tape.nodes):
        if operation == "variable":
            moved[place] = tape.add_column()
            continue
        moved[place] = tape.add(Node(operation, tuple(moved[i] for i in arguments), data))
        for factor in factors.get(place, ()):
            moved[place] = tape.add(Node("if", (moved[factor], tape.node(0.0), moved[place]), "=="))
    return replace(
        source,
        tape=tape,
        objective=source.objective._replace(body=moved[source.objective.body]),
        constraints=tuple(row._replace(body=moved[row.body]) for row in source.constraints),
        matrix_inequalities=tuple(each.moved(moved) for each in source.matrix_inequalities),
    )
