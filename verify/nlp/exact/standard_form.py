"""A model as: minimise cost(x) subject to rows(x) ≤ 0, with = 0 for the equalities."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from verify.nlp.exact import jet
from verify.nlp.exact.magnitudes import natural_magnitudes
from verify.nlp.exact.symmetries import find_rotations
from verify.nlp.model.constants import constant_violations
from verify.nlp.model.intervals import Interval
from verify.nlp.model.model import (
    Constraint,
    Model,
    complex_pairs,
    integer_columns,
    sides,
)
from verify.nlp.model.operations.operation import precise
from verify.nlp.model.tape import CONSTANT, NONLINEAR
from verify.nlp.reductions.chain import Chain
from verify.nlp.reductions.factors import Factors
from verify.nlp.reductions.kinks import Kinks
from verify.nlp.reductions.switches import Switches
from verify.nlp.reductions.symmetry import Symmetry
from verify.vector import Vector

Indices = NDArray[np.intp]


_OVERHEAD = 500  # what an evaluation costs besides its operations
_MANY_NODES = 8_000  # beyond this an evaluation is slow, so fewer guesses are tried
_NEAR_ZERO = 1e-4  # of a variable's magnitude: how far off a bound of zero a solver may stop
_WIDEST_RANGE = 100  # in magnitudes: a bound that is farther away is a mere guard


class _OutOfEffort(Exception):
    pass


class Row(NamedTuple):
    """sign·(body − limit), for one side of a constraint or of a variable's bounds."""

    name: str
    side: str
    limit: float
    body: int
    constraint: int = -1  # its place among the model's, unless this is a bound
    column: int = -1  # the variable's, if this is a bound

    @property
    def sign(self) -> float:
        return -1.0 if self.side == "lower" else 1.0


class StandardForm:
    """The cost is the objective times `sense`, which is −1 for a maximum.

    `model` is what the `reductions` make of the `given` one, and every x here is a point of it.
    `named` and `vector` lead to the user's variables and back.
    """

    def __init__(self, given: Model) -> None:
        self.given = given
        switches = Switches(given)
        kinks = Kinks(switches.model)
        self._factors = Factors(kinks.model)
        self.factors = self._factors.factors
        self.reductions = Chain(given).then(switches).then(kinks).then(self._factors)
        model = self.model = self.reductions.model
        self.sense = model.objective.sense
        tape = self.tape = model.tape.copy()
        self.cost_node = tape.combine([(self.sense, model.objective.body)])
        self.rows = [
            Row(name, *side, body, constraint=place)
            for place, (name, body, *limits) in enumerate(model.constraints)
            if tape.degrees[body] != CONSTANT
            for side in sides(*limits)
        ]
        self.row_nodes = list(map(self._node, self.rows))
        self._last_expression = len(tape.nodes) - 1
        self.rows += [
            Row(variable.name, *side, tape.variable_nodes[column], column=column)
            for column, variable in enumerate(model.variables)
            for side in sides(variable.lower, variable.upper)
        ]
        self.row_nodes += map(self._node, self.rows[len(self.row_nodes) :])

        self.names = [variable.name for variable in model.variables]
        self.integers = np.array(integer_columns(model), dtype=int)
        table = np.array([(v.lower, v.upper, v.initial) for v in model.variables], dtype=float)
        self.lower, self.upper, self.initial = table.reshape(-1, 3).T.copy()
        self.columns = np.array([row.column for row in self.rows], dtype=int)
        self.is_bound = self.columns >= 0
        self.limits = np.array([row.limit for row in self.rows])
        self.signs = np.array([row.sign for row in self.rows])
        self.is_equality = np.array([row.side == "equal" for row in self.rows], dtype=bool)
        self.is_linear = np.array([tape.degrees[i] < NONLINEAR for i in self.row_nodes], dtype=bool)
        self._evaluator = cache(partial(jet.Evaluator, tape, self.cost_node, self.row_nodes))
        self._at_floats = lru_cache(3)(
            lambda x, with_rounding: self._jet(map(arb, x), with_rounding)
        )
        self.is_large = len(tape.nodes) > _MANY_NODES
        self._evaluations_left = math.inf
        self.broken = list(constant_violations(model))

    def _node(self, row: Row) -> int:
        return self.tape.combine([(row.sign, row.body), (-row.sign, row.limit)])

    def lifted(self, x: Vector) -> Vector:
        """With each added variable at the value of what it stands for. `x` may lack them."""
        return self.reductions.forward(self.reductions.back(x))

    def start_near(self, x: Vector) -> Vector:
        """As `lifted`, with each semidefinite matrix variable moved into its cone."""
        return self.lifted(self._factors.made_semidefinite(x))

    def at(
        self, x: Sequence[arb] | Vector, radius: Vector | None = None, with_rounding: bool = False
    ) -> jet.Jet:
        """Over x ± radius. If `with_rounding`, also over the rounding of the model's constants."""
        self._evaluations_left -= 1
        if self._evaluations_left < 0:
            raise _OutOfEffort
        if radius is not None:
            return self._jet(map(arb, x, radius), with_rounding)
        if not isinstance(x, np.ndarray):
            return self._jet(map(arb, x), with_rounding)
        found = self._at_floats(tuple(x.tolist()), with_rounding)
        if with_rounding and not found.is_defined:
            # At an exact fit, the ball about Σ r² reaches below zero, and the norm still exists.
            exact = self._at_floats(tuple(x.tolist()), False)
            return exact if exact.is_defined else found
        return found

    @contextmanager
    def within(self, operations: float) -> Iterator[None]:
        """Gives up a block after so much work, counted and not timed, so that results repeat."""
        self._evaluations_left = operations / (len(self.tape.nodes) + _OVERHEAD)
        try:
            with suppress(_OutOfEffort):
                yield
        finally:
            self._evaluations_left = math.inf

    def _jet(self, box: Iterable[arb], with_rounding: bool) -> jet.Jet:
        return jet.Jet(self._evaluator(with_rounding), list(box))

    def with_nodes_at(self, nodes: Sequence[int], value: float) -> "StandardForm":
        """The same problem, with these nodes held at the value by equalities."""
        held = (Constraint("held", node, value, value) for node in dict.fromkeys(nodes))
        return self.restricted_to(replace(self.model, constraints=(*self.model.constraints, *held)))

    def restricted_to(self, model: Model) -> "StandardForm":
        """A problem with the same variables and more constraints. It keeps this one's sizes."""
        other = StandardForm(model)
        other.magnitudes, other._pairs = self.magnitudes, self._pairs
        other.symmetry = Symmetry()
        return other

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry([*find_rotations(self), *(factor.rotation for factor in self.factors)])

    @cached_property
    def _pairs(self) -> Indices:
        """Two rows: the columns of each complex entry's real part, and of its imaginary part."""
        pairs = complex_pairs(self.given)
        for real, imaginary, *_ in (factor.rotation for factor in self.factors):
            if imaginary is not None:
                pairs += zip(real.ravel().tolist(), imaginary.ravel().tolist(), strict=True)
        return np.array(pairs, dtype=int).reshape(-1, 2).T

    def moduli(self, x: Vector) -> Vector:
        """|x|, where both parts of a complex entry have its modulus, whatever its phase."""
        moduli = abs(x)
        moduli[self._pairs] = np.hypot(*x[self._pairs])
        return moduli

    def nodes_of(self, rows: Iterable[int]) -> list[int]:
        return [self.row_nodes[row] for row in rows]

    def columns_in(self, places: Iterable[int]) -> Indices:
        """The variables on which these nodes depend, in order."""
        supports = (self.tape.supports[place] for place in places)
        return np.array(sorted(frozenset[int]().union(*supports)), dtype=int)

    def node_limits(self, rows: Sequence[int] | None = None) -> dict[int, Interval]:
        """What the rows, by default all, ask of their nodes. An equality has the last word."""
        chosen = sorted(
            range(len(self.rows)) if rows is None else rows, key=self.is_equality.__getitem__
        )
        return {self.row_nodes[i]: (0.0 if self.is_equality[i] else -math.inf, 0.0) for i in chosen}

    @precise
    def varying_cost(self, x: Vector) -> float:
        """The cost without its constant, which could hide a difference."""
        values = self.at(x, with_rounding=True).values
        return float(sum(weight * values[place] for place, weight in self.cost_terms.items()))

    @cached_property
    def constant_values(self) -> list[float]:
        """Of every node. Only those of the constant ones mean anything."""
        nodes, degrees = self.tape.nodes, self.tape.degrees
        if all(degree or not node.arguments for node, degree in zip(nodes, degrees, strict=True)):
            return [node.data if node.operation == "constant" else math.nan for node in nodes]
        return list(map(float, self.at(np.ones(len(self.names)), with_rounding=True).values))

    def constants_in(self, places: Sequence[int]) -> Vector:
        """The constant term of each of these nodes."""
        return self._constant_terms[list(places)]

    @cached_property
    def _constant_terms(self) -> Vector:
        constants = np.zeros(len(self.tape.nodes))
        for place, degree in enumerate(self.tape.degrees):
            if degree == CONSTANT:
                constants[place] = self.constant_values[place]
            else:
                constants[place] = sum(w * constants[term] for term, w in self._summands(place))
        return constants

    @cached_property
    def _cost_weights(self) -> dict[int, float]:
        """The nodes that enter the cost through sums and constant factors alone, with weights."""
        weights = defaultdict[int, float](float, {self.cost_node: 1.0})
        for place in range(self.cost_node, -1, -1):
            for argument, weight in self._summands(place) if place in weights else ():
                weights[argument] += weights[place] * weight
        return dict(weights)

    def _summands(self, place: int) -> list[tuple[int, float]]:
        operation, arguments, data = self.tape.nodes[place]
        degrees = self.tape.degrees
        if operation == "sum" and degrees[place] != CONSTANT:
            return list(zip(arguments, data, strict=True))
        if operation == "product" and degrees[place] != CONSTANT:
            factor, other = sorted(arguments, key=degrees.__getitem__)
            return [(other, self.constant_values[factor])] if degrees[factor] == CONSTANT else []
        return []

    @cached_property
    def cost_terms(self) -> dict[int, float]:
        """cost = Σ weight·node + `offset`."""
        degrees = self.tape.degrees
        return {i: w for i, w in self._cost_weights.items() if degrees[i] and not self._summands(i)}

    @cached_property
    def offset(self) -> float:
        degrees, values = self.tape.degrees, self.constant_values
        return sum(weight * values[i] for i, weight in self._cost_weights.items() if not degrees[i])

    @cached_property
    def magnitudes(self) -> Vector:
        hints = [self.lower, self.upper, self.initial]
        magnitudes = natural_magnitudes(
            self.tape, self.constant_values, self._last_expression, set(self._cost_weights), hints
        )
        magnitudes[self._pairs] = np.sqrt(magnitudes[self._pairs].prod(axis=0))
        reach = np.maximum(abs(self.lower), abs(self.upper))
        return np.minimum(magnitudes, np.where(reach > 0, reach, np.inf))

    def scales(self, x: Vector) -> Vector:
        """What the linear algebra divides the variables by."""
        return np.maximum(self.moduli(x), self.magnitudes)

    def sizes(self, x: Vector) -> Vector:
        """What distances are relative to. The cap lets no large magnitude excuse an error."""
        # Solvers stop a little off a bound of zero, on either side. There the range counts too.
        floor = np.where(
            abs(x) < _NEAR_ZERO * self.magnitudes, self._floor_at_zero, self.magnitudes
        )
        return np.maximum(self.moduli(x), np.minimum(floor, 1))

    @cached_property
    def _floor_at_zero(self) -> Vector:
        lower, upper, magnitudes = self.lower, self.upper, self.magnitudes
        floor = np.clip(
            np.nan_to_num(upper - lower, posinf=0), magnitudes, _WIDEST_RANGE * magnitudes
        )
        return np.where((lower == 0) | (upper == 0), floor, magnitudes)

    def named(self, x: Vector) -> dict[str, float]:
        names = [variable.name for variable in self.given.variables]
        values = self.reductions.back(x) + 0.0  # with no −0.0
        return dict(zip(names, values.tolist(), strict=True))

    def vector(self, values: dict[str, float]) -> Vector:
        """The way back from `named`."""
        return self.reductions.forward(np.array(list(values.values()), dtype=float))
