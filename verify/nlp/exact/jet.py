"""Values and two derivatives of a tape, enclosed over a box, in ball arithmetic.

Whatever is undefined or not differentiable somewhere in the box comes out as NaN.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, reduce
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from verify.nlp.model.tape import CONSTANT, KINKED, NONLINEAR, Tape
from verify.precision import precision
from verify.vector import Vector

EPSILON = float(np.finfo(float).eps)
CONSTANT_ROUNDING = (
    2.0**-48
)  # how far, relatively, a constant may lie from the number that was meant
precise = precision(384)

_ZERO, _ONE, _TWO = arb(0), arb(1), arb(2)
# φ′ and φ″, from the argument a and the value v.
_DERIVATIVES: dict[str, Callable[[arb, arb], tuple[arb, arb]]] = {
    "exp": lambda a, v: (v, v),
    "log": lambda a, v: (1 / a, -1 / (a * a)),
    "log10": lambda a, v: (slope := 1 / (a * arb.const_log10()), -slope / a),
    "sin": lambda a, v: (a.cos(), -v),
    "cos": lambda a, v: (-a.sin(), -v),
    "tan": lambda a, v: (slope := 1 + v * v, 2 * v * slope),
    "asin": lambda a, v: (slope := (1 - a * a).rsqrt(), a * slope**3),
    "acos": lambda a, v: (slope := -(1 - a * a).rsqrt(), a * slope**3),
    "atan": lambda a, v: (slope := 1 / (1 + a * a), -2 * a * slope * slope),
    "sinh": lambda a, v: (a.cosh(), v),
    "cosh": lambda a, v: (a.sinh(), v),
    "tanh": lambda a, v: (slope := a.sech() ** 2, -2 * v * slope),
    "asinh": lambda a, v: (slope := (1 + a * a).rsqrt(), -a * slope**3),
    "acosh": lambda a, v: (slope := (a * a - 1).rsqrt(), -a * slope**3),
    "atanh": lambda a, v: (slope := 1 / (1 - a * a), 2 * a * slope * slope),
}


class Enclosure(NamedTuple):
    """Vectors or sparse matrices of floats. The truth lies in mid ± radius, entry by entry."""

    mid: Any
    radius: Any

    def part(self, index: Any) -> "Enclosure":
        return Enclosure(self.mid[index], self.radius[index])


def rounded(balls: Sequence[arb]) -> Enclosure:
    mid = np.fromiter(map(float, balls), float, len(balls))
    radius = np.fromiter(map(float, map(arb.rad, balls)), float, len(balls)) + 1e-300
    for place in np.flatnonzero(mid == 0).tolist():
        radius[place] *= not balls[place].is_zero()
    if not np.isfinite(mid + radius).all():
        mid[[not ball.is_finite() for ball in balls] | np.isinf(mid)] = math.nan
    return Enclosure(mid, radius + EPSILON * (radius + abs(mid)))


def constants(tape: Tape, rounding: float) -> list[Any]:
    """Each node's numbers as balls. Those with a short binary form, like 3 or 0.25, are exact."""

    @cache
    def ball(number: float) -> arb:
        is_short = (math.frexp(number)[0] * 2**32).is_integer()
        return _ONE if number == 1 else arb(number, 0 if is_short else rounding * abs(number))

    return [
        list(map(ball, data)) if name == "sum" else ball(data) if name == "constant" else data
        for name, _, data in tape.nodes
    ]


def _power(base: arb, exponent: Any) -> arb:
    if exponent in (0, 1):
        return base if exponent else _ONE
    if exponent == 2 or exponent == -1:
        return base * base if exponent == 2 else _ONE / base
    if base.is_zero():
        return _ZERO if exponent > 0 else arb.nan()
    if exponent > 0 and base.contains(0) and arb(exponent).is_integer():
        # Arb gives NaN for any power of a ball about zero.
        return arb(0, (base.abs_upper() ** exponent).upper())
    return base**exponent


def _piece(operation: str, given: list[arb], relation: str) -> tuple[arb, tuple[int, arb] | None]:
    """The value, and the argument that it follows with its slope. None at a kink or a switch."""
    first = given[0]
    if operation == "abs":
        sign = _ONE if first > 0 else -_ONE if first < 0 else None
        return abs(first), None if sign is None else (0, sign)
    if operation == "max":
        top = max(range(len(given)), key=lambda i: given[i].mid())
        is_clear = all(given[top] > other for other in given[:top] + given[top + 1 :])
        is_defined = all(other.is_finite() for other in given)
        return reduce(arb.max, given) if is_defined else arb.nan(), (
            top,
            _ONE,
        ) if is_clear else None
    if first > 0 or first < 0:
        taken = 1 if first < 0 and relation != "==" else 2
        return given[taken], (taken, _ONE)
    if first.is_zero():
        return given[2 if relation == "<" else 1], None
    return given[1].union(given[2]) if first.is_finite() else first, None


class Outputs(NamedTuple):
    tape: Tape
    cost: int
    rows: list[int]
    differentiated: set[int]  # the nodes whose gradients a row or a nonlinear operation needs

    @staticmethod
    def of(tape: Tape, cost: int, rows: list[int]) -> "Outputs":
        needed = set(rows)
        for place in range(len(tape.nodes) - 1, -1, -1):
            operation, arguments, _ = tape.nodes[place]
            if place in needed or operation != "sum":
                needed.update(arguments)
        return Outputs(tape, cost, rows, needed)


class Jet:
    """The cost and the rows, at a point or over a box. Derivatives are made when first asked."""

    @precise
    def __init__(self, outputs: Outputs, numbers: list[Any], box: Sequence[arb]) -> None:
        self._tape, self._cost, self._rows, self._differentiated = tape, cost, _, _ = outputs
        self._numbers = numbers
        self._hessians: dict[bytes, Enclosure] = {}
        values: list[arb] = []
        for (operation, arguments, _), data in zip(tape.nodes, numbers, strict=True):
            if operation == "sum":
                value = _ZERO
                for weight, place in zip(data, arguments, strict=True):
                    value += values[place] if weight is _ONE else weight * values[place]
            elif operation == "constant":
                value = data
            elif operation == "variable":
                value = box[data]
            elif operation == "product":
                value = values[arguments[0]] * values[arguments[1]]
            elif operation == "pow":
                value = _power(values[arguments[0]], data)
            elif operation == "log10":
                value = values[arguments[0]].log() / arb.const_log10()
            elif operation in KINKED:
                value = _piece(operation, [values[place] for place in arguments], data)[0]
            else:
                value = getattr(values[arguments[0]], operation)()
            values.append(value if value.is_finite() else arb.nan())
        self.values, self.cost = values, values[cost]

    @cached_property
    def rows(self) -> Enclosure:
        return rounded([self.values[place] for place in self._rows])

    @property
    def is_defined(self) -> bool:
        return self.cost.is_finite() and bool(np.isfinite(self.rows.mid).all())

    @property
    def kinks(self) -> list[int]:
        """The nodes of abs, max and if that may change their piece here."""
        return [
            place
            for place, (operation, arguments, data) in enumerate(self._tape.nodes)
            if operation in KINKED
            and self._tape.degrees[place]
            and _piece(operation, [self.values[i] for i in arguments], data)[1] is None
        ]

    @cached_property
    def gradient(self) -> Enclosure:
        return self.lagrangian_gradient(np.zeros(len(self._rows)))

    @cached_property
    def jacobian(self) -> Enclosure:
        return self.stacked(self._rows)

    def lagrangian_gradient(self, multipliers: Vector, radii: Vector | None = None) -> Enclosure:
        """Of cost + multipliers·rows. The terms cancel before anything is rounded to a float."""
        adjoints = self._adjoints(multipliers, radii)
        return rounded([adjoints.get(place, _ZERO) for place in self._tape.variable_nodes])

    def hessian(self, multipliers: Vector, radii: Vector | None = None) -> Enclosure:
        """Of cost + multipliers·rows."""
        is_curved = [self._tape.degrees[place] == NONLINEAR for place in self._rows]
        multipliers, radii = (
            multipliers * is_curved + 0.0,
            (0.0 if radii is None else radii) * np.array(is_curved),
        )
        if (key := multipliers.tobytes() + radii.tobytes()) not in self._hessians:
            self._hessians = {key: self._hessian(multipliers, radii)}
        return self._hessians[key]

    @precise
    def _hessian(self, multipliers: Vector, radii: Vector) -> Enclosure:
        """Σ adjoint·φ_ab·∇a·∇bᵀ over the operations φ and their arguments a, b: that is GᵀWG."""
        operands: dict[int, int] = {}
        weights: list[dict[int, arb]] = []
        for place, adjoint in self._adjoints(multipliers, radii).items():
            operation, arguments, _ = self._tape.nodes[place]
            if operation == "sum" or operation in KINKED or self._tape.degrees[place] != NONLINEAR:
                continue
            if any(self._tape.degrees[argument] == CONSTANT for argument in arguments):
                continue
            ends = [operands.setdefault(argument, len(operands)) for argument in arguments]
            weights += [{} for _ in range(len(operands) - len(weights))]
            weight = adjoint * self._partials[place][1]
            for a, b in zip(ends, reversed(ends), strict=True):
                weights[a][b] = weights[a].get(b, _ZERO) + weight
        g, w = self.stacked(operands), _matrix(weights, len(operands))
        longest = np.bincount(g.mid.indices).max(initial=0) + np.diff(w.mid.indptr).max(initial=0)
        # Where they are small, dense products cost far less. They would spread a NaN, though.
        is_dense = (
            max(g.mid.shape) <= 100 and np.isfinite(np.r_[g.radius.data, w.radius.data]).all()
        )
        if is_dense:
            g, w = (Enclosure(ball.mid.toarray(), ball.radius.toarray()) for ball in (g, w))
        wide, size = abs(g.mid) + g.radius, abs(g.mid)
        gross = wide.T @ ((abs(w.mid) + w.radius) @ wide)
        radius = (1 + 2 * (longest + 4) * EPSILON) * gross - size.T @ (abs(w.mid) @ size)
        convert = compressed if is_dense else sparse.csr_array
        return Enclosure(convert(g.mid.T @ (w.mid @ g.mid)), convert(radius))

    @cached_property
    @precise
    def _partials(self) -> dict[int, tuple[list[tuple[int, arb]], arb]]:
        """For each operation, its slope in every argument that varies, and φ_ab."""
        partials, degrees = {}, self._tape.degrees
        for place, (operation, arguments, data) in enumerate(self._tape.nodes):
            if not arguments or degrees[place] == CONSTANT:
                continue
            a, second = self.values[arguments[0]], _ONE
            if operation in KINKED:
                piece = _piece(operation, [self.values[i] for i in arguments], data)[1]
                arguments = arguments if piece is None else (arguments[piece[0]],)
                slopes = [arb.nan() if piece is None else piece[1]] * len(arguments)
            elif operation == "sum":
                slopes = self._numbers[place]
            elif operation == "product":
                slopes = [self.values[arguments[1]], a]
            elif operation == "pow" and data == 2:
                slopes, second = [a + a], _TWO
            elif operation == "pow" and data == -1:
                slopes = [-self.values[place] * self.values[place]]
                second = -_TWO * slopes[0] * self.values[place]
            elif operation == "pow":
                p = arb(data)
                slopes, second = [p * _power(a, p - 1)], p * (p - 1) * _power(a, p - 2)
            else:
                *slopes, second = _DERIVATIVES[operation](a, self.values[place])
            edges = [
                (argument, slope)
                for argument, slope in zip(arguments, slopes, strict=True)
                if degrees[argument] and not (operation == "sum" and slope.is_zero())
            ]
            partials[place] = edges, second
        return partials

    @precise
    def _adjoints(self, multipliers: Vector, radii: Vector | None) -> dict[int, arb]:
        radii = np.zeros_like(multipliers) if radii is None else radii
        adjoints = {self._cost: _ONE}
        for row in np.flatnonzero((multipliers != 0) | (radii != 0)):
            place = self._rows[row]
            adjoints[place] = adjoints.get(place, _ZERO) + arb(multipliers[row], radii[row])
        for place, (edges, _) in reversed(self._partials.items()):
            if place in adjoints:
                for argument, slope in edges:
                    adjoints[argument] = adjoints.get(argument, _ZERO) + adjoints[place] * slope
        return adjoints

    @cached_property
    @precise
    def _gradients(self) -> dict[int, dict[int, arb]]:
        gradients = {place: {i: _ONE} for i, place in enumerate(self._tape.variable_nodes)}
        for place, (edges, _) in self._partials.items():
            if place not in self._differentiated:
                continue
            # Each jet of a tape has the same pattern, whichever piece it is on.
            is_kinked = self._tape.nodes[place].operation in KINKED
            gradient = dict.fromkeys(self._tape.supports[place], _ZERO) if is_kinked else {}
            for argument, slope in edges:
                for column, entry in gradients[argument].items():
                    term = slope if entry is _ONE else entry if slope is _ONE else slope * entry
                    gradient[column] = gradient[column] + term if column in gradient else term
            gradients[place] = gradient
        return gradients

    def stacked(self, places: Iterable[int]) -> Enclosure:
        rows = [self._gradients.get(place, {}) for place in places]
        return _matrix(rows, len(self._tape.variable_nodes))


def _matrix(rows: list[dict[int, arb]], width: int) -> Enclosure:
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    ordered = list(map(sorted, rows))
    columns = np.fromiter(chain.from_iterable(ordered), np.int32, starts[-1])
    entries = rounded(
        [row[column] for row, own in zip(rows, ordered, strict=True) for column in own]
    )
    shape = len(rows), width
    return Enclosure(*(sparse.csr_array((part, columns, starts), shape=shape) for part in entries))


def compressed(dense: Vector) -> sparse.csr_array:
    """As csr_array(dense), which goes by way of another format."""
    rows, columns = dense.nonzero()
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    return sparse.csr_array((dense[rows, columns], columns, starts), shape=dense.shape)
