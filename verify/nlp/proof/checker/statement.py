"""The model that a certificate is about: the nodes in use, and their limits."""

import hashlib
import json
from dataclasses import replace
from typing import NamedTuple

from verify.errors import InputError
from verify.nlp.model.intervals import EVERYTHING, Interval
from verify.nlp.model.model import Model, integer_columns
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import Node


class Limited(NamedTuple):
    name: str
    node: int
    lower: float
    upper: float


class Statement(NamedTuple):
    nodes: list[Node]  # the variables come first, by their columns
    variables: list[Limited]
    constraints: list[Limited]
    objective: int
    sense: float
    integers: tuple[int, ...] = ()  # the variables that are whole, in their order

    def digest(self) -> str:
        """Of the mathematics: names do not count."""
        limits = [[row[1:] for row in rows] for rows in (self.variables, self.constraints)]
        parts = [self.nodes, limits, self.objective, self.sense]
        if self.integers:  # so that stored certificates of continuous models keep their digests
            parts.append(self.integers)
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def over(self, box: list[Interval]) -> list[Interval]:
        """Raises Empty if a node is defined nowhere in the variables' box."""
        ranges = box + [EVERYTHING] * (len(self.nodes) - len(box))
        for place in range(len(box), len(ranges)):
            ranges[place] = image(self.nodes[place], ranges)
        return ranges


def model_of_rows(model: Model) -> Model:
    """Without the constraints that no variable moves. One that fails by a rounding, as
    0.1 + 0.2 ≤ 0.3 does, would make every bound true. Leaving one out makes none false."""
    rows = tuple(row for row in model.constraints if model.tape.degrees[row.body])
    return model if len(rows) == len(model.constraints) else replace(model, constraints=rows)


def statement_of(model: Model) -> Statement:
    for inequality in model.matrix_inequalities:
        raise InputError(
            f"{inequality.name}: a global proof has no rule for a matrix inequality. Write the "
            "matrix as V @ V.H, with a variable V."
        )
    model = model_of_rows(model)
    nodes = model.tape.nodes
    order = dict.fromkeys([*model.tape.variable_nodes, *_places_in_use(model)])
    new_place = {place: count for count, place in enumerate(order)}
    variables = [
        Limited(variable.name, column, float(variable.lower), float(variable.upper))
        for column, variable in enumerate(model.variables)
    ]
    constraints = [
        Limited(row.name, new_place[row.body], float(row.lower), float(row.upper))
        for row in model.constraints
    ]
    return Statement(
        [_renumbered(nodes[place], new_place) for place in order],
        variables,
        constraints,
        new_place[model.objective.body],
        float(model.objective.sense),
        tuple(integer_columns(model)),
    )


def _places_in_use(model: Model) -> list[int]:
    """The nodes on which the objective or a constraint depends, in their order."""
    nodes = model.tape.nodes
    users = {row.body: row.name for row in model.constraints}  # a name to give in a refusal
    users[model.objective.body] = model.objective.name
    for place in reversed(range(len(nodes))):
        if place not in users:
            continue
        if nodes[place].operation == "if":
            raise InputError(
                f"{users[place]}: a global proof has no rule for `if` (Expr_if). Write it with "
                "abs, min or max, or prove each branch as a model of its own."
            )
        users.update(dict.fromkeys(nodes[place].arguments, users[place]))
    return sorted(users)


def _renumbered(node: Node, new_place: dict[int, int]) -> Node:
    """With plain floats as its data, since the digest is taken of their text."""
    data = node.data
    if node.operation == "sum":
        data = tuple(map(float, data))
    elif node.operation in ("constant", "pow"):
        data = float(data)
    return Node(node.operation, tuple(new_place[place] for place in node.arguments), data)
