"""The smooth functions of one argument."""

import math
from collections.abc import Sequence
from math import inf, isinf
from typing import Any

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import (
    EVERYTHING,
    NON_NEGATIVE,
    UNIT,
    Interval,
    enclose,
    meet,
    multiply,
    reciprocal,
)
from verify.nlp.model.operations.function import Function
from verify.nlp.model.operations.operation import FALLS, RISES, UNKNOWN, Casadi, Factored, sign_over

_QUARTER_TURN = 1.5707963267948968  # the float above π/2
_LOG_TEN = enclose(arb(10).log())


class Invertible(Function):
    """A monotone function whose inverse is declared too."""

    direction = RISES
    inverse: str

    def preimage(self, a: Interval, result: Interval) -> Interval:
        return meet(meet(a, self.domain), FUNCTIONS[self.inverse].over(result))


class Exp(Invertible):
    name = "exp"
    inverse = "log"
    range = NON_NEGATIVE

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return value, value

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return result


class Logarithm(Function):
    domain = NON_NEGATIVE
    is_domain_open = True
    direction = RISES
    is_logarithm = True

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: None) -> Factored:
        """log(c·a) = log a + log c, which keeps the argument near 1."""
        factor, expression = given[0]
        return Factored(1.0, self.in_pyomo(pyomo, expression) + getattr(math, self.name)(factor))


class Log(Logarithm, Invertible):
    name = "log"
    inverse = "exp"

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return 1 / a, -1 / (a * a)

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return reciprocal(a)


class Log10(Logarithm):
    name = "log10"

    def at(self, a: arb) -> arb:
        return a.log() / arb.const_log10()

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = 1 / (a * arb.const_log10())
        return slope, -slope / a

    def over(self, a: Interval) -> Interval:
        return multiply(FUNCTIONS["log"].over(a), reciprocal(_LOG_TEN))

    def preimage(self, a: Interval, result: Interval) -> Interval:
        return meet(a, FUNCTIONS["exp"].over(multiply(result, _LOG_TEN)))

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        return casadi.call("log10", given[0])


class Sinusoid(Function):
    range = UNIT
    peak: int  # where it is 1, in quarter turns

    def over(self, a: Interval) -> Interval:
        if isinf(a[0]) or isinf(a[1]):
            return UNIT
        at_ends = *self.at_end(a[0]), *self.at_end(a[1])
        low = -1.0 if _may_hold_quarter(a, self.peak + 2) else min(at_ends)
        high = 1.0 if _may_hold_quarter(a, self.peak) else max(at_ends)
        return meet((low, high), UNIT)

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return UNIT


class Sin(Sinusoid):
    name = "sin"
    peak = 1

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return a.cos(), -value


class Cos(Sinusoid):
    name = "cos"
    peak = 0

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return -a.sin(), -value


class Tan(Function):
    name = "tan"

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = 1 + value * value
        return slope, 2 * value * slope

    def is_defined(self, given: Sequence[Interval], data: None) -> bool:
        a = given[0]
        return not (
            isinf(a[0]) or isinf(a[1]) or _may_hold_quarter(a, 1) or _may_hold_quarter(a, 3)
        )

    def over(self, a: Interval) -> Interval:
        if not self.is_defined([a], None):
            return EVERYTHING
        at_ends = *self.at_end(a[0]), *self.at_end(a[1])
        return min(at_ends), max(at_ends)

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [RISES if self.is_defined(given, data) else UNKNOWN]

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return pyomo.sin(a) / pyomo.cos(a)


class Asin(Invertible):
    name = "asin"
    inverse = "sin"
    domain = UNIT
    range = (-_QUARTER_TURN, _QUARTER_TURN)
    is_for_scip = False

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = (1 - a * a).rsqrt()
        return slope, a * slope**3


class Acos(Invertible):
    name = "acos"
    inverse = "cos"
    domain = UNIT
    range = (0.0, 2 * _QUARTER_TURN)
    direction = FALLS
    is_for_scip = False

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = -(1 - a * a).rsqrt()
        return slope, a * slope**3


class Atan(Invertible):
    name = "atan"
    inverse = "tan"
    range = (-_QUARTER_TURN, _QUARTER_TURN)
    is_for_scip = False

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = 1 / (1 + a * a)
        return slope, -2 * a * slope * slope

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return UNIT


class Sinh(Invertible):
    name = "sinh"
    inverse = "asinh"

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return a.cosh(), value

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return (pyomo.exp(a) - pyomo.exp(-a)) / 2


class Cosh(Function):
    name = "cosh"
    range = (1.0, inf)

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        return a.sinh(), value

    def over(self, a: Interval) -> Interval:
        low, high = intervals.magnitude(a)
        return max(self.at_end(low)[0], 1.0), self.at_end(high)[1]

    def preimage(self, a: Interval, result: Interval) -> Interval:
        return intervals.narrow_by_magnitude(a, FUNCTIONS["acosh"].over(result))

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [sign_over(given[0])]

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return (pyomo.exp(a) + pyomo.exp(-a)) / 2


class Tanh(Invertible):
    name = "tanh"
    inverse = "atanh"
    range = UNIT

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = a.sech() ** 2
        return slope, -2 * value * slope

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return UNIT

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return 1 - 2 / (pyomo.exp(2 * a) + 1)


class Asinh(Invertible):
    name = "asinh"
    inverse = "sinh"

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = (1 + a * a).rsqrt()
        return slope, -a * slope**3

    def slope_over(self, a: Interval, result: Interval) -> Interval:
        return UNIT

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return pyomo.log(a + pyomo.sqrt(a**2 + 1))


class Acosh(Invertible):
    name = "acosh"
    inverse = "cosh"
    domain = (1.0, inf)
    range = NON_NEGATIVE

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = (a * a - 1).rsqrt()
        return slope, -a * slope**3

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return pyomo.log(a + pyomo.sqrt(a**2 - 1))


class Atanh(Invertible):
    name = "atanh"
    inverse = "tanh"
    domain = UNIT
    is_domain_open = True

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        slope = 1 / (1 - a * a)
        return slope, 2 * a * slope * slope

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        return (pyomo.log(1 + a) - pyomo.log(1 - a)) / 2


def _may_hold_quarter(a: Interval, quarter: int) -> bool:
    """Might `a` hold (quarter + 4k)·π/2 for a whole k?"""
    first, last = (enclose((2 * arb(end) / arb.pi() - quarter) / 4) for end in a)
    return last[1] // 1 >= first[0]


FUNCTIONS: dict[str, Function] = {
    kind.name: kind()
    for kind in (
        *(Exp, Log, Log10),
        *(Sin, Cos, Tan, Asin, Acos, Atan),
        *(Sinh, Cosh, Tanh, Asinh, Acosh, Atanh),
    )
}
