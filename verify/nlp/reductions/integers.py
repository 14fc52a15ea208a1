"""A model with its integers held at the whole values of a feasible point.

Near such a point, every feasible point has the same integers. So its local optima are those of the
continuous model that is left once they are substituted. Three things would make that model
degenerate, and none changes its feasible points or its objective:

- A term that a zero multiplies is taken out, with its domain (see switches.py).
- A variable with no room, as p in 0 ≤ p ≤ P·x or w in |w|² ≤ P·x at x = 0, is held at the one
  value that it can take. Its zero may switch off further terms.
- A variable that nothing uses any more is taken out. The way back gives it the point's value.

A constraint with no variable left is dropped. So feasibility must be judged in the source.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from flint import arb

from verify.nlp.model.model import Model, integer_columns
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import precise
from verify.nlp.model.pruning import pruned
from verify.nlp.model.room import without_room
from verify.nlp.model.tape import CONSTANT, Node, Tape
from verify.nlp.reductions.switches import factors_of
from verify.vector import Vector

_MOST_ROUNDS = 10  # each rewrites the tape; a variable that is missed only stays in the model


class IntegersHeld:
    """`idle` names further columns to hold. That keeps the local optima at `x` if only constraints
    that are slack there use them."""

    def __init__(self, source: Model, x: Vector, idle: Iterable[int] = ()) -> None:
        held = {column: float(round(x[column])) for column in integer_columns(source)}
        held |= {column: float(x[column]) for column in idle}
        model = _substituted(source, held)
        for _ in range(_MOST_ROUNDS):
            forced = without_room(model)
            if not forced:
                break
            held |= forced
            model = _substituted(source, held)
        self.model = replace(pruned(model), eliminated=source.eliminated)
        kept = {variable.name for variable in self.model.variables}
        self.columns = np.flatnonzero([variable.name in kept for variable in source.variables])
        bounds = np.array([(each.lower, each.upper) for each in source.variables])
        self._rest = np.clip(x, *bounds.T)
        self._rest[list(held)] = list(held.values())

    def forward(self, x: Vector) -> Vector:
        return x[self.columns]

    def back(self, x: Vector) -> Vector:
        whole = self._rest.copy()
        whole[self.columns] = x
        return whole


@precise
def _substituted(source: Model, held: Mapping[int, float]) -> Model:
    """With the source's columns, of which the held ones are no longer used."""
    writer = _Writer()
    tape = writer.tape
    moved: dict[int, int] = {}
    for place, (operation, arguments, data) in enumerate(source.tape.nodes):
        node = Node(operation, tuple(moved[i] for i in arguments), data)
        if operation == "variable":
            moved[place] = tape.add_column()
            if data in held:
                moved[place] = writer.constant(held[data])
        else:
            moved[place] = writer.add(node)
    rows = (row._replace(body=moved[row.body]) for row in source.constraints)
    matrices = (each.moved(moved) for each in source.matrix_inequalities)
    return Model(
        tape,
        tuple(variable._replace(is_integer=False) for variable in source.variables),
        source.objective._replace(body=moved[source.objective.body]),
        tuple(row for row in rows if tape.degrees[row.body] != CONSTANT),
        arrays=source.arrays,
        matrix_inequalities=tuple(
            each for each in matrices if any(tape.degrees[place] for place in each.places)
        ),
    )


class _Writer:
    """Writes a tape, and simplifies what constants decide. It rounds nothing."""

    def __init__(self) -> None:
        self.tape = Tape(is_draft=True)
        self._values: dict[int, arb] = {}  # of the constant nodes

    def constant(self, value: float) -> int:
        place = self.tape.node(value + 0.0)
        self._values[place] = arb(value)
        return place

    def add(self, node: Node) -> int:
        operation, arguments, data = node
        if operation == "constant":
            return self.constant(data)
        if any(self._is_zero(place) for place in factors_of(node)):
            return self.constant(0.0)
        if operation == "if" and (branch := self._branch(node)) is not None:
            return branch
        if all(place in self._values for place in arguments):
            return self._of_constants(node)
        if operation == "product":
            for factor, other in (arguments, arguments[::-1]):
                if self.tape.nodes[factor].operation == "constant":
                    return self.tape.add(Node("sum", (other,), (self.tape.nodes[factor].data,)))
        return self.tape.add(node)

    def _is_zero(self, place: int) -> bool:
        return place in self._values and self._values[place].is_zero()

    def _branch(self, node: Node) -> int | None:
        """Of an `if`, where its test is a constant of known sign."""
        test, then, otherwise = node.arguments
        value = self._values.get(test, arb.nan())
        if value.is_zero():
            return otherwise if node.data == "<" else then
        if value < 0:
            return otherwise if node.data == "==" else then
        return otherwise if value > 0 else None

    def _of_constants(self, node: Node) -> int:
        """A whole number, such as 1 − x, becomes one constant. Any other value keeps its terms."""
        operation = OPERATIONS[node.operation]
        given = [self._values[place] for place in node.arguments]
        value = operation.value(given, range(len(given)), operation.numbers(node.data, arb))
        if value.is_integer() and value == float(value):
            return self.constant(float(value))
        place = self.tape.add(node)
        self._values[place] = value
        return place
