"""The operations with kinks: each follows one argument at a time."""

from collections.abc import Sequence
from functools import partial, reduce
from math import inf
from typing import Any

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import Interval, meet
from verify.nlp.model.operations.operation import (
    ONE,
    RISES,
    UNKNOWN,
    Casadi,
    Derivatives,
    Factored,
    Operation,
    Places,
    sign_over,
)

Piece = tuple[int, arb]  # the place of the argument that is followed, and the slope in it


class Piecewise(Operation):
    is_kinked = True

    def piece(self, values: Sequence[arb], arguments: Places, data: Any) -> Piece | None:
        """None if the piece may change within the balls."""
        raise NotImplementedError

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: Any, value: arb
    ) -> Derivatives:
        piece = self.piece(values, arguments, data)
        if piece is None:
            return [(place, arb.nan()) for place in arguments], None
        return [piece], None

    def pieces(self, arguments: Places) -> Places:
        return arguments


class Abs(Piecewise):
    name = "abs"

    def value(self, values: Sequence[arb], arguments: Places, data: None) -> arb:
        return abs(values[arguments[0]])

    def piece(self, values: Sequence[arb], arguments: Places, data: None) -> Piece | None:
        place = arguments[0]
        if values[place] > 0:
            return place, ONE
        if values[place] < 0:
            return place, -ONE
        return None

    def image(self, ranges: Sequence[Interval], arguments: Places, data: None) -> Interval:
        return intervals.magnitude(ranges[arguments[0]])

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: None, result: Interval
    ) -> None:
        ranges[arguments[0]] = intervals.narrow_by_magnitude(ranges[arguments[0]], result)

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [sign_over(given[0])]

    def slope_ranges(
        self, given: Sequence[Interval], data: None, result: Interval
    ) -> list[Interval]:
        return [intervals.UNIT]

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        return casadi.call("fabs", *given)

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: None) -> Factored:
        return Factored(given[0].factor, abs(given[0].expression))


class Max(Piecewise):
    """The largest of two or more candidates."""

    name = "max"

    def value(self, values: Sequence[arb], arguments: Places, data: None) -> arb:
        candidates = [values[place] for place in arguments]
        if not all(candidate.is_finite() for candidate in candidates):
            return arb.nan()
        return reduce(arb.max, candidates)

    def piece(self, values: Sequence[arb], arguments: Places, data: None) -> Piece | None:
        others = list(arguments)
        largest = max(others, key=lambda place: values[place].mid())
        others.remove(largest)
        if all(values[largest] > values[other] for other in others):
            return largest, ONE
        return None

    def image(self, ranges: Sequence[Interval], arguments: Places, data: None) -> Interval:
        return max(ranges[i][0] for i in arguments), max(ranges[i][1] for i in arguments)

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: None, result: Interval
    ) -> None:
        for place in arguments:
            ranges[place] = meet(ranges[place], (-inf, result[1]))

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [RISES] * len(given)

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        return reduce(partial(casadi.binary, "FMAX"), given)

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: None) -> Factored:
        """max(a, b) = (a + b + |a − b|)/2"""
        factor = max(candidate.factor for candidate in given)
        scaled = [candidate.factor / factor * candidate.expression for candidate in given]
        return Factored(factor, reduce(lambda a, b: (a + b + abs(a - b)) / 2, scaled))


class If(Piecewise):
    """Of test, then and else. `data` is "<", "<=" or "==": how the test compares with zero."""

    name = "if"
    is_for_scip = False

    def value(self, values: Sequence[arb], arguments: Places, data: str) -> arb:
        piece = self.piece(values, arguments, data)
        if piece is not None:
            return values[piece[0]]
        test, then, otherwise = (values[place] for place in arguments)
        if test.is_zero():
            return otherwise if data == "<" else then
        return then.union(otherwise) if test.is_finite() else test

    def piece(self, values: Sequence[arb], arguments: Places, data: str) -> Piece | None:
        test, then, otherwise = arguments
        if values[test] > 0:
            return otherwise, ONE
        if values[test] < 0:
            return otherwise if data == "==" else then, ONE
        return None

    def image(self, ranges: Sequence[Interval], arguments: Places, data: str) -> Interval:
        _, then, otherwise = (ranges[place] for place in arguments)
        return min(then[0], otherwise[0]), max(then[1], otherwise[1])

    def monotonicity(self, given: Sequence[Interval], data: str) -> list[int]:
        return [UNKNOWN, RISES, RISES]

    def pieces(self, arguments: Places) -> Places:
        return arguments[1:]

    def conditional(self, arguments: Places) -> Places:
        return arguments[1:]

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: str) -> Any:
        test, then, otherwise = given
        code = {"<": "LT", "<=": "LE", "==": "EQ"}[data]
        holds = casadi.binary(code, test, casadi.number(0.0))
        return casadi.call("if_else", holds, then, otherwise)
