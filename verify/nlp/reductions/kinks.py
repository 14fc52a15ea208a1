"""Restate abs and max as smooth constraints, wherever that changes no optimum.

If a larger value of max(a, b) can only raise the cost and tighten the constraints, a variable t
with t ≥ a and t ≥ b may stand for it: lowering t to max(a, b) keeps a point feasible and no worse,
and t = max(a, b) is continuous. So x is a local or global optimum exactly when (x, max(a, b)) is.

"Can only" must hold for every value that t can take. It is read over the range of max(a, b) within
the variables' bounds, and t may rise above that. Where the reading would then fail, t is bounded by
the top of that range. For example, −min(x, 12)² rises with t = −min(x, 12) only while t ≤ 0.
"""

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from verify.nlp.model.intervals import EVERYTHING, Empty, Interval
from verify.nlp.model.model import Constraint, Model, Variable, owners_of
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import FALLS, RISES, UNKNOWN
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import CONSTANT, Node, Tape
from verify.nlp.reductions.values import Values
from verify.vector import Vector

_MAXIMA = ("abs", "max")  # |a| = max(a, −a)


class Kinks:
    """The reduction. Its new variables and constraints follow the source's own."""

    def __init__(self, source: Model) -> None:
        self._columns = len(source.variables)
        self._candidates: dict[int, list[int]] = {}  # by the node of each new variable
        upper_bounds = _restatable(source)
        self.model = self._restated(source, upper_bounds) if upper_bounds else source
        candidates = [place for own in self._candidates.values() for place in own]
        self._values = Values(self.model.tape, [*self._candidates, *candidates], self._candidates)

    def forward(self, x: Vector) -> Vector:
        """Each new variable is the largest of its candidates, or zero where that is undefined."""
        values = self._values.at(x) if self._candidates else []
        return np.r_[x, [float(values[place]) for place in self._candidates]]

    def back(self, x: Vector) -> Vector:
        return x[: self._columns]

    def _restated(self, source: Model, upper_bounds: dict[int, float]) -> Model:
        owners = owners_of(source)
        tape = Tape()
        variables = list(source.variables)
        rows = []
        moved = {place: tape.variable() for place in source.tape.variable_nodes}
        for place in sorted(owners.keys() - moved.keys()):
            operation, arguments, data = source.tape.nodes[place]
            given = [moved[argument] for argument in arguments]
            if place not in upper_bounds:
                moved[place] = tape.add(Node(operation, tuple(given), data))
                continue
            if operation == "abs":
                given.append(tape.combine([(-1.0, given[0])]))
            name = f"{operation} in {owners[place]}"
            moved[place] = tape.add_column()
            variables.append(Variable(name, upper=upper_bounds[place]))
            self._candidates[moved[place]] = given
            for candidate in given:
                excess = tape.combine([(1.0, candidate), (-1.0, moved[place])])
                rows.append(Constraint(name, excess, -math.inf, 0.0))
        own_rows = [row._replace(body=moved[row.body]) for row in source.constraints]
        return replace(
            source,
            tape=tape,
            variables=tuple(variables),
            objective=source.objective._replace(body=moved[source.objective.body]),
            constraints=(*own_rows, *rows),
            matrix_inequalities=tuple(each.moved(moved) for each in source.matrix_inequalities),
        )


def _restatable(model: Model) -> dict[int, float]:
    """The nodes for which a variable may stand, each with the upper bound that it needs."""
    tape = model.tape
    maxima = [
        place
        for place, node in enumerate(tape.nodes)
        if node.operation in _MAXIMA and tape.degrees[place] != CONSTANT
    ]
    if not maxima:
        return {}
    ranges = _ranges(model)
    worsens = _worsening_directions(model, ranges)
    guarded = _guarded(tape, ranges, worsens.keys())
    kinks = {place for place in maxima if worsens.get(place) == {RISES}} - guarded

    # Where a reading fails once the new variables may rise, all those beneath it are bounded.
    wider = _ranges(model, unbounded=kinks)
    holds_a_kink = _above(tape, kinks)
    unsafe: list[int] = []
    for place in worsens.keys() & holds_a_kink:
        node = tape.nodes[place]
        readings = _monotonicity(node, ranges), _monotonicity(node, wider)
        for argument, before, after in zip(node.arguments, *readings, strict=True):
            if argument in holds_a_kink and before != after:
                unsafe += node.arguments
    bounded = tape.beneath(unsafe)
    return {place: ranges[place][1] if place in bounded else math.inf for place in kinks}


def _worsening_directions(model: Model, ranges: list[Interval]) -> dict[int, set[int]]:
    """For each node in use, the moves that may raise the cost or tighten a constraint."""
    worsens = {model.objective.body: {RISES if model.objective.sense > 0 else FALLS}}
    for _, body, lower, upper in model.constraints:
        directions = worsens.setdefault(body, set())
        if lower == -math.inf and upper == math.inf:  # it must still be defined
            directions.update((RISES, FALLS))
        if upper < math.inf:
            directions.add(RISES)
        if lower > -math.inf:
            directions.add(FALLS)
    for inequality in model.matrix_inequalities:
        worsens |= {place: {RISES, FALLS} for place in inequality.places}
    for place in reversed(range(len(model.tape.nodes))):
        if place not in worsens:
            continue
        node = model.tape.nodes[place]
        for argument, sign in zip(node.arguments, _monotonicity(node, ranges), strict=True):
            passed = {RISES, FALLS} if sign == UNKNOWN else {sign * d for d in worsens[place]}
            worsens.setdefault(argument, set()).update(passed)
    return worsens


def _guarded(tape: Tape, ranges: list[Interval], used: Collection[int]) -> set[int]:
    """The nodes in a branch of an `if` that may be undefined, as max(log x, 0) may.

    A new constraint holds whichever branch is taken, so it would cut off the points outside.
    """
    branches: list[int] = []
    partial = []
    for place in used:
        name, arguments, data = tape.nodes[place]
        branches += OPERATIONS[name].conditional(arguments)
        if not OPERATIONS[name].is_defined([ranges[i] for i in arguments], data):
            partial.append(place)
    return tape.beneath(branches) & _above(tape, partial)


def _monotonicity(node: Node, ranges: list[Interval]) -> list[int]:
    given = [ranges[argument] for argument in node.arguments]
    return OPERATIONS[node.operation].monotonicity(given, node.data)


def _ranges(model: Model, unbounded: Collection[int] = ()) -> list[Interval]:
    """Within the variables' bounds, if the `unbounded` nodes may rise without limit."""
    ranges = [EVERYTHING] * len(model.tape.nodes)
    for place, node in enumerate(model.tape.nodes):
        if node.operation == "variable":
            variable = model.variables[node.data]
            ranges[place] = variable.lower, variable.upper
            continue
        with suppress(Empty):
            ranges[place] = image(node, ranges)
        if place in unbounded:
            ranges[place] = ranges[place][0], math.inf
    return ranges


def _above(tape: Tape, places: Iterable[int]) -> set[int]:
    """These nodes, and all that are made of them."""
    found = set(places)
    for place, node in enumerate(tape.nodes):
        if not found.isdisjoint(node.arguments):
            found.add(place)
    return found
