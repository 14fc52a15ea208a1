"""Values and two derivatives of a tape, enclosed over a box, in ball arithmetic.

Whatever is undefined or not differentiable somewhere in the box comes out as NaN.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

import numpy as np
from flint import arb

from verify.nlp.exact.chain_rule import ChainRule, is_dense
from verify.nlp.exact.enclosure import Enclosure, congruence, matrix_of, vector_of
from verify.nlp.model.operations import KINKED, OPERATIONS
from verify.nlp.model.operations.operation import CONSTANT_ROUNDING, ONE, ZERO, Derivatives, precise
from verify.nlp.model.operations.piecewise import Piecewise
from verify.nlp.model.tape import CONSTANT, NONLINEAR, Tape
from verify.vector import Vector

_SHORT_BITS = 32  # a float that needs no more, like 3 or 0.25, is hardly the result of a rounding


class Evaluator:
    """A tape, with all that is the same for each of its jets worked out once.

    If `with_rounding`, each constant is a ball that holds the number that was meant.
    """

    def __init__(self, tape: Tape, cost: int, rows: list[int], with_rounding: bool) -> None:
        self.tape = tape
        self.cost = cost
        self.rows = rows
        self.is_dense = is_dense(tape)
        self._dense_gradients: _DenseGradients | None = None
        self._constants = [ZERO] * len(tape.nodes)
        self._steps = []
        self._linear: dict[int, Derivatives] = {}
        ball = cache(_with_rounding if with_rounding else _exactly)
        for place, (name, arguments, data) in enumerate(tape.nodes):
            operation = OPERATIONS[name]
            numbers = operation.numbers(data, ball)
            if arguments:
                self._steps.append((place, operation, arguments, numbers))
            elif name == "constant":
                self._constants[place] = numbers if numbers.is_finite() else arb.nan()

    @precise
    def values(self, box: Sequence[arb]) -> list[arb]:
        values = self._constants.copy()
        for place, value in zip(self.tape.variable_nodes, box, strict=True):
            values[place] = value if value.is_finite() else arb.nan()
        for place, operation, arguments, numbers in self._steps:
            value = operation.value(values, arguments, numbers)
            values[place] = value if value.is_finite() else arb.nan()
        return values

    @precise
    def derivatives(self, values: list[arb]) -> dict[int, Derivatives]:
        """Of each operation that varies, in those of its arguments that do, in the tape's order."""
        found = {}
        degrees = self.tape.degrees
        for place, operation, arguments, numbers in self._steps:
            if place in self._linear:
                found[place] = self._linear[place]
            elif degrees[place] != CONSTANT:
                slopes, second = operation.derivatives(values, arguments, numbers, values[place])
                varying = [pair for pair in slopes if degrees[pair[0]] != CONSTANT]
                if isinstance(second, list):
                    second = [each for each in second if degrees[each[0]] and degrees[each[1]]]
                elif len(varying) < len(slopes):  # a product with a constant factor
                    second = None
                found[place] = varying, second
                if operation.is_linear:
                    self._linear[place] = found[place]
        return found

    def dense_gradients(self, partials: dict[int, Derivatives]) -> "_DenseGradients":
        """The partials of any jet will do, since only their pattern and the linear ones count."""
        if self._dense_gradients is None:
            self._dense_gradients = _DenseGradients(self.tape, partials, list(self._linear))
        return self._dense_gradients

    @cached_property
    def differentiated(self) -> set[int]:
        """The nodes whose gradients a row or a nonlinear operation needs."""
        needed = set(self.rows)
        for place, operation, arguments, _ in reversed(self._steps):
            if place in needed or not operation.is_linear:
                needed.update(arguments)
        return needed


class _DenseGradients:
    """For a dense tape, where one ball for each entry of each gradient would be too slow.

    The partial derivatives are still balls. The chain rule joins them in floats with radii.
    """

    def __init__(self, tape: Tape, partials: dict[int, Derivatives], linear: list[int]) -> None:
        self._nonlinear = sorted(partials.keys() - set(linear))
        order = [*linear, *self._nonlinear]
        edges = [(place, argument) for place in order for argument, _ in partials[place][0]]
        self.chain_rule = ChainRule(tape, *np.array(edges).T)
        self._linear_slopes = _slopes_of(partials, linear)

    def entries(self, partials: dict[int, Derivatives]) -> Enclosure:
        parts = zip(self._linear_slopes, _slopes_of(partials, self._nonlinear), strict=True)
        return self.chain_rule.enclosed_entries(Enclosure(*map(np.concatenate, parts)))


def _slopes_of(partials: dict[int, Derivatives], places: list[int]) -> Enclosure:
    return vector_of([slope for place in places for _, slope in partials[place][0]])


def _exactly(number: float) -> arb:
    return ONE if number == 1 else arb(number)  # sums know ONE, and do not multiply by it


def _with_rounding(number: float) -> arb:
    is_short = (math.frexp(number)[0] * 2**_SHORT_BITS).is_integer()
    return _exactly(number) if is_short else arb(number, CONSTANT_ROUNDING * abs(number))


class Jet:
    """The cost and the rows, at a point or over a box. Derivatives are made when first asked."""

    def __init__(self, evaluator: Evaluator, box: Sequence[arb]) -> None:
        self._evaluator = evaluator
        self._tape = evaluator.tape
        self._cost = evaluator.cost
        self._rows = evaluator.rows
        self._last_hessian: tuple[bytes, Enclosure] | None = None
        self._last_adjoints: tuple[bytes, dict[int, arb]] | None = None
        self.values = evaluator.values(box)
        self.cost = self.values[evaluator.cost]

    @cached_property
    def rows(self) -> Enclosure:
        return vector_of([self.values[place] for place in self._rows])

    @property
    def is_defined(self) -> bool:
        return self.cost.is_finite() and bool(np.isfinite(self.rows.mid).all())

    @property
    def kinks(self) -> list[int]:
        """The nodes of abs, max and if that may change their piece here."""
        found = []
        for place, (name, arguments, data) in enumerate(self._tape.nodes):
            operation = OPERATIONS[name]
            if not isinstance(operation, Piecewise) or self._tape.degrees[place] == CONSTANT:
                continue
            if operation.piece(self.values, arguments, data) is None:
                found.append(place)
        return found

    @cached_property
    def gradient(self) -> Enclosure:
        return self.lagrangian_gradient(np.zeros(len(self._rows)))

    @cached_property
    def jacobian(self) -> Enclosure:
        return self.stacked(self._rows)

    def lagrangian_gradient(self, multipliers: Vector, radii: Vector | None = None) -> Enclosure:
        """Of cost + multipliers·rows. The terms cancel before anything is rounded to a float."""
        adjoints = self._adjoints(multipliers, radii)
        return vector_of([adjoints.get(place, ZERO) for place in self._tape.variable_nodes])

    @precise
    def slope_along(
        self, direction: Vector, multipliers: Vector, radii: Vector, per_row: int | None = None
    ) -> Enclosure:
        """Of cost + multipliers·rows, as one entry; per unit of a row's change, if one is named.

        This is the forward mode, so terms that the direction does not move add no doubt.
        """
        changes = dict(zip(self._tape.variable_nodes, map(arb, direction.tolist()), strict=True))
        for place, (slopes, _) in self._partials.items():
            changes[place] = sum((slope * changes[argument] for argument, slope in slopes), ZERO)
        total = changes.get(self._cost, ZERO)
        for row in np.flatnonzero((multipliers != 0) | (radii != 0)):
            total += arb(multipliers[row], radii[row]) * changes[self._rows[row]]
        return vector_of([total if per_row is None else total / changes[self._rows[per_row]]])

    def hessian(self, multipliers: Vector, radii: Vector | None = None) -> Enclosure:
        """Of cost + multipliers·rows. The last one is kept, and linear rows do not change it."""
        is_curved = np.array([self._tape.degrees[place] == NONLINEAR for place in self._rows])
        multipliers = multipliers * is_curved + 0.0  # with no −0.0, whose bytes differ
        radii = (0.0 if radii is None else radii) * is_curved
        key = multipliers.tobytes() + radii.tobytes()
        if self._last_hessian is None or self._last_hessian[0] != key:
            self._last_hessian = key, self._hessian(multipliers, radii)
        return self._last_hessian[1]

    @precise
    def _hessian(self, multipliers: Vector, radii: Vector) -> Enclosure:
        """Σ adjoint·φ_ab·∇a·∇bᵀ over the operations φ and their arguments a, b: that is GᵀWG."""
        operands: dict[int, int] = {}  # each argument's row in G
        weights: list[dict[int, arb]] = []
        for place, adjoint in self._adjoints(multipliers, radii).items():
            slopes, second = self._partials.get(place, ((), None))
            if second is None:
                continue
            own = [operands.setdefault(argument, len(operands)) for argument, _ in slopes]
            weights += [{} for _ in range(len(operands) - len(weights))]
            if isinstance(second, list):
                terms = [(operands[a], operands[b], adjoint * each) for a, b, each in second]
            else:
                weight = adjoint * second
                terms = [(a, b, weight) for a, b in zip(own, reversed(own), strict=True)]
            for a, b, weight in terms:
                weights[a][b] = weights[a].get(b, ZERO) + weight
        return congruence(self.stacked(operands), matrix_of(weights, len(operands)))

    @cached_property
    def _partials(self) -> dict[int, Derivatives]:
        return self._evaluator.derivatives(self.values)

    def _adjoints(self, multipliers: Vector, radii: Vector | None) -> dict[int, arb]:
        """The last ones are kept, since a gradient and a Hessian often need the same."""
        radii = np.zeros_like(multipliers) if radii is None else radii
        key = multipliers.tobytes() + radii.tobytes()
        if self._last_adjoints is None or self._last_adjoints[0] != key:
            self._last_adjoints = key, self._reverse_sweep(multipliers, radii)
        return self._last_adjoints[1]

    @precise
    def _reverse_sweep(self, multipliers: Vector, radii: Vector) -> dict[int, arb]:
        adjoints = {self._cost: ONE}
        for row in np.flatnonzero((multipliers != 0) | (radii != 0)):
            place = self._rows[row]
            adjoints[place] = adjoints.get(place, ZERO) + arb(multipliers[row], radii[row])
        for place, (slopes, _) in reversed(self._partials.items()):
            adjoint = adjoints.get(place)
            if adjoint is None:
                continue
            for argument, slope in slopes:
                term = adjoint if slope is ONE else adjoint * slope
                adjoints[argument] = adjoints[argument] + term if argument in adjoints else term
        return adjoints

    @cached_property
    @precise
    def _gradients(self) -> dict[int, dict[int, arb]]:
        """Of the nodes that need one, each by its columns."""
        gradients = {place: {i: ONE} for i, place in enumerate(self._tape.variable_nodes)}
        needed = self._evaluator.differentiated
        for place, (slopes, _) in self._partials.items():
            if place not in needed:
                continue
            # Each jet of a tape has the same pattern, whichever piece it is on.
            is_kinked = self._tape.nodes[place].operation in KINKED
            gradient = dict.fromkeys(self._tape.supports[place], ZERO) if is_kinked else {}
            for argument, slope in slopes:
                for column, entry in gradients[argument].items():
                    if entry is ONE:
                        term = slope
                    elif slope is ONE:
                        term = entry
                    else:
                        term = slope * entry
                    gradient[column] = gradient[column] + term if column in gradient else term
            gradients[place] = gradient
        return gradients

    @cached_property
    def _dense_entries(self) -> Enclosure:
        return self._evaluator.dense_gradients(self._partials).entries(self._partials)

    def stacked(self, places: Iterable[int]) -> Enclosure:
        """The gradients of these nodes, as the rows of a sparse matrix."""
        if self._evaluator.is_dense:
            chain_rule = self._evaluator.dense_gradients(self._partials).chain_rule
            nodes = list(places)
            return Enclosure(*(chain_rule.stacked(part, nodes) for part in self._dense_entries))
        rows = [self._gradients.get(place, {}) for place in places]
        return matrix_of(rows, len(self._tape.variable_nodes))
