"""The relative entropy, of which entropy and the perspective of a logarithm are made."""

from collections.abc import Sequence
from math import inf
from typing import Any

from flint import arb

from verify.nlp.model.intervals import NON_NEGATIVE, Empty, Interval, enclose, meet
from verify.nlp.model.operations.operation import (
    FALLS,
    UNKNOWN,
    ZERO,
    Casadi,
    Derivatives,
    Operation,
    Places,
)


class RelativeEntropy(Operation):
    """x·log(x/y) for x, y > 0, and 0 for x = 0 and y ≥ 0. It has no slope at x = 0."""

    name = "rel_entr"
    is_homogeneous = True
    is_for_scip = False

    def value(self, values: Sequence[arb], arguments: Places, data: None) -> arb:
        x, y = (values[place] for place in arguments)
        if x.is_zero() and y >= 0:
            return ZERO
        return x * (x.log() - y.log())

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: None, value: arb
    ) -> Derivatives:
        a, b = arguments
        x, y = values[a], values[b]
        slopes = (a, x.log() - y.log() + 1), (b, -x / y)
        return slopes, [(a, a, 1 / x), (a, b, -1 / y), (b, a, -1 / y), (b, b, x / (y * y))]

    def image(self, ranges: Sequence[Interval], arguments: Places, data: None) -> Interval:
        """It falls with y. In x it is convex, and least at y/e, where it is −y/e."""
        x, y = (meet(ranges[place], NON_NEGATIVE) for place in arguments)
        if y[1] == 0 and x[0] > 0:
            raise Empty
        if x[1] == 0 or y[1] == 0:
            return 0.0, 0.0
        high = max(_at(end, y[0])[1] for end in x)
        if y[1] == inf:
            return -inf, high
        turn = enclose(y[1] / arb.const_e())
        if x[1] < turn[0]:
            return _at(x[1], y[1])[0], high
        if x[0] > turn[1]:
            return _at(x[0], y[1])[0], high
        return -turn[1], high

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: None, result: Interval
    ) -> None:
        for place in arguments:
            ranges[place] = meet(ranges[place], NON_NEGATIVE)

    def is_defined(self, given: Sequence[Interval], data: None) -> bool:
        x, y = given
        return x[0] >= 0 and (y[0] > 0 or (y[0] == 0 and x[1] == 0))

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [UNKNOWN, FALLS if self.is_defined(given, data) else UNKNOWN]

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        x, y = given
        log_ratio = casadi.binary("SUB", casadi.unary("LOG", x), casadi.unary("LOG", y))
        zero = casadi.number(0.0)
        is_zero = casadi.binary("AND", casadi.binary("EQ", x, zero), casadi.binary("LE", zero, y))
        return casadi.call("if_else", is_zero, zero, casadi.binary("MUL", x, log_ratio))


def _at(x: float, y: float) -> Interval:
    """At a corner of the ranges. Where it is undefined there, it grows without limit nearby."""
    if x == 0:
        return 0.0, 0.0
    if y == 0 or x == inf:
        return inf, inf
    return enclose(x * (arb(x) / y).log())
