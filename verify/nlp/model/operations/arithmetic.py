"""The leaves of a tape, and sums, products and powers."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import (
    EVERYTHING,
    Interval,
    add,
    meet,
    multiply,
    negate,
    reciprocal,
    scale,
)
from verify.nlp.model.operations.operation import (
    FALLS,
    ONE,
    RISES,
    UNKNOWN,
    ZERO,
    Casadi,
    Derivatives,
    Factored,
    Operation,
    Places,
    sign_over,
)

_TWO = arb(2)
_ONLY_ZERO = (0.0, 0.0)


class Constant(Operation):
    """`data` is the value."""

    name = "constant"

    def numbers(self, data: float, ball: Callable[[float], arb]) -> arb:
        return ball(data)

    def value(self, values: Sequence[arb], arguments: Places, data: arb) -> arb:
        return data

    def image(self, ranges: Sequence[Interval], arguments: Places, data: float) -> Interval:
        return data, data

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: float) -> Any:
        return casadi.number(data)


class Variable(Operation):
    """`data` is the column. Each evaluator puts in its own value or symbol."""

    name = "variable"

    def image(self, ranges: Sequence[Interval], arguments: Places, data: int) -> Interval:
        return EVERYTHING


class Sum(Operation):
    """Σ wᵢ·aᵢ, where `data` holds the weights wᵢ."""

    name = "sum"
    is_linear = True

    def numbers(self, data: Sequence[float], ball: Callable[[float], arb]) -> list[arb]:
        return list(map(ball, data))

    def value(self, values: Sequence[arb], arguments: Places, data: Sequence[arb]) -> arb:
        total = ZERO
        for weight, place in zip(data, arguments, strict=True):
            total += values[place] if weight is ONE else weight * values[place]
        return total

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: Sequence[arb], value: arb
    ) -> Derivatives:
        terms = zip(arguments, data, strict=True)
        return [(place, weight) for place, weight in terms if not weight.is_zero()], None

    def image(
        self, ranges: Sequence[Interval], arguments: Places, data: Sequence[float]
    ) -> Interval:
        total = _ONLY_ZERO
        for weight, place in zip(data, arguments, strict=True):
            total = add(total, scale(weight, ranges[place]))
        return total

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: Sequence[float], result: Interval
    ) -> None:
        """Each term lies in the result, less the earlier terms and the later ones."""
        terms = [scale(w, ranges[place]) for w, place in zip(data, arguments, strict=True)]
        later_sums = list(accumulate(reversed(terms), add, initial=_ONLY_ZERO))
        whole = later_sums.pop()
        if result[0] <= whole[0] and whole[1] <= result[1]:
            return
        remainder = result
        for weight, place, term in zip(data, arguments, terms, strict=True):
            own = add(remainder, negate(later_sums.pop()))
            if weight:
                ranges[place] = meet(ranges[place], multiply(reciprocal((weight, weight)), own))
            remainder = add(remainder, negate(term))

    def monotonicity(self, given: Sequence[Interval], data: Sequence[float]) -> list[int]:
        return [RISES if weight >= 0 else FALLS for weight in data]

    def slope_ranges(
        self, given: Sequence[Interval], data: Sequence[float], result: Interval
    ) -> list[Interval]:
        return [(weight, weight) for weight in data]

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: Sequence[float]) -> Any:
        total = None
        for weight, term in zip(data, given, strict=True):
            if total is not None and weight == -1:
                total = casadi.binary("SUB", total, term)
                continue
            if weight != 1:
                term = casadi.binary("MUL", casadi.number(weight), term)
            total = term if total is None else casadi.binary("ADD", total, term)
        return total

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: Sequence[float]) -> Factored:
        """The factor is the geometric mean of the least and the largest coefficient."""
        weights = [weight * term.factor for weight, term in zip(data, given, strict=True)]
        sizes = [abs(weight) for weight in weights if weight] or [1.0]
        factor = math.sqrt(min(sizes)) * math.sqrt(max(sizes))
        terms = zip(weights, given, strict=True)
        return Factored(factor, sum(weight / factor * term.expression for weight, term in terms))


class Product(Operation):
    """a·b. The two may be one node, and the range is then that of a square."""

    name = "product"

    def value(self, values: Sequence[arb], arguments: Places, data: None) -> arb:
        return values[arguments[0]] * values[arguments[1]]

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: None, value: arb
    ) -> Derivatives:
        a, b = arguments
        return ((a, values[b]), (b, values[a])), ONE

    def image(self, ranges: Sequence[Interval], arguments: Places, data: None) -> Interval:
        a, b = arguments
        return intervals.power(ranges[a], 2) if a == b else multiply(ranges[a], ranges[b])

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: None, result: Interval
    ) -> None:
        a, b = arguments
        if a == b:
            ranges[a] = intervals.narrow_base(ranges[a], result, 2)
        else:
            ranges[a] = intervals.narrow_factor(ranges[a], result, ranges[b])
            ranges[b] = intervals.narrow_factor(ranges[b], result, ranges[a])

    def is_quadratic(self, data: None) -> bool:
        return True

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [sign_over(given[1]), sign_over(given[0])]

    def slope_ranges(
        self, given: Sequence[Interval], data: None, result: Interval
    ) -> list[Interval]:
        return [given[1], given[0]]

    def exponents(self, data: None) -> Sequence[float]:
        return 1.0, 1.0

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        return casadi.binary("MUL", *given)

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: None) -> Factored:
        a, b = given
        return Factored(a.factor * b.factor, a.expression * b.expression)


class Power(Operation):
    """aᵖ, where `data` is the constant p, not 0 or 1. Only a whole p takes a negative a."""

    name = "pow"

    def value(self, values: Sequence[arb], arguments: Places, data: float) -> arb:
        base = values[arguments[0]]
        return base * base if data == 2 else _power(base, data)

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: float, value: arb
    ) -> Derivatives:
        place = arguments[0]
        a = values[place]
        # Squares and reciprocals are most of all powers, and need none of Arb's slow ones.
        if data == 2:
            return ((place, a + a),), _TWO
        if data == -1:
            slope = -value * value
            return ((place, slope),), -_TWO * slope * value
        p = arb(data)
        return ((place, p * _power(a, p - 1)),), p * (p - 1) * _power(a, p - 2)

    def image(self, ranges: Sequence[Interval], arguments: Places, data: float) -> Interval:
        return intervals.power(ranges[arguments[0]], data)

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: float, result: Interval
    ) -> None:
        ranges[arguments[0]] = intervals.narrow_base(ranges[arguments[0]], result, data)

    def is_defined(self, given: Sequence[Interval], data: float) -> bool:
        low, high = given[0]
        if data < 0 and low <= 0 <= high:
            return False
        return data % 1 == 0 or low >= 0

    def has_pole_at_zero(self, data: float) -> bool:
        return data < 0

    def is_quadratic(self, data: float) -> bool:
        return data == 2

    def monotonicity(self, given: Sequence[Interval], data: float) -> list[int]:
        """The sign of p·aᵖ⁻¹, which is that of p unless p is even and a may be negative."""
        if not self.is_defined(given, data):
            return [UNKNOWN]
        direction = RISES if data > 0 else FALLS
        return [direction * sign_over(given[0]) if data % 2 == 0 else direction]

    def slope_ranges(
        self, given: Sequence[Interval], data: float, result: Interval
    ) -> list[Interval] | None:
        if given[0][0] > 0:  # p·aᵖ/a, since p − 1 may be no float
            return [scale(data, multiply(result, reciprocal(given[0])))]
        if data > 0 and data % 1 == 0:
            return [scale(data, intervals.power(given[0], data - 1))]
        return None

    def exponents(self, data: float) -> Sequence[float]:
        return (data,)

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: float) -> Any:
        return casadi.binary("POW", given[0], casadi.number(data))

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: float) -> Factored:
        return Factored(given[0].factor ** data, given[0].expression ** data)


def _power(base: arb, exponent: Any) -> arb:
    if exponent == 0:
        return ONE
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    if exponent == -1:
        return ONE / base
    if base.is_zero():
        return ZERO if exponent > 0 else arb.nan()
    if exponent > 0 and base.contains(0) and arb(exponent).is_integer():
        # Arb gives NaN for any power of a ball about zero.
        return arb(0, (base.abs_upper() ** exponent).upper())
    return base**exponent
