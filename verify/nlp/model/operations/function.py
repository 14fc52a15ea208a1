"""What smooth functions of one argument share, so that each is declared in a few lines."""

from collections.abc import Sequence
from math import isinf
from typing import Any

from flint import arb

from verify.nlp.model.intervals import EVERYTHING, Interval, enclose, meet
from verify.nlp.model.operations.operation import (
    FALLS,
    UNKNOWN,
    Casadi,
    Derivatives,
    Factored,
    Operation,
    Places,
)


class Function(Operation):
    """φ(a). Unless it says otherwise, Arb, CasADi and Pyomo know it by its name."""

    domain: Interval = EVERYTHING
    is_domain_open = False  # then its ends are poles
    range: Interval = EVERYTHING
    direction = UNKNOWN  # RISES or FALLS, if it does so on its whole domain

    def at(self, a: arb) -> arb:
        return getattr(a, self.name)()

    def slope_and_curvature(self, a: arb, value: arb) -> tuple[arb, arb]:
        """φ′(a) and φ″(a)."""
        raise NotImplementedError

    def over(self, a: Interval) -> Interval:
        """Encloses φ on the part of `a` in its domain. One with no direction needs its own rule."""
        low, high = meet(a, self.domain)
        if self.direction == FALLS:
            low, high = high, low
        return meet((self.at_end(low)[0], self.at_end(high)[1]), self.range)

    def at_end(self, end: float) -> Interval:
        return EVERYTHING if isinf(end) else enclose(self.at(arb(end)))

    def preimage(self, a: Interval, result: Interval) -> Interval:
        """Encloses the part of `a` that φ takes into `result`."""
        return a

    def slope_over(self, a: Interval, result: Interval) -> Interval | None:
        """Encloses φ′, if that is known. All of `a` is in the domain, and φ(a) in `result`."""
        return None

    def in_pyomo(self, pyomo: Any, a: Any) -> Any:
        """In terms that SCIP's reader knows: exp, log, log10, sqrt, sin and cos."""
        return getattr(pyomo, self.name)(a)

    # The rest follows from the above.

    def value(self, values: Sequence[arb], arguments: Places, data: None) -> arb:
        return self.at(values[arguments[0]])

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: None, value: arb
    ) -> Derivatives:
        slope, curvature = self.slope_and_curvature(values[arguments[0]], value)
        return ((arguments[0], slope),), curvature

    def image(self, ranges: Sequence[Interval], arguments: Places, data: None) -> Interval:
        return self.over(ranges[arguments[0]])

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: None, result: Interval
    ) -> None:
        ranges[arguments[0]] = self.preimage(ranges[arguments[0]], result)

    def is_defined(self, given: Sequence[Interval], data: None) -> bool:
        low, high = given[0]
        if low < self.domain[0] or high > self.domain[1]:
            return False
        poles = [end for end in self.domain if self.is_domain_open and not isinf(end)]
        return low not in poles and high not in poles

    def has_pole_at_zero(self, data: None) -> bool:
        return self.is_domain_open and 0 in self.domain

    def monotonicity(self, given: Sequence[Interval], data: None) -> list[int]:
        return [self.direction if self.is_defined(given, data) else UNKNOWN]

    def slope_ranges(
        self, given: Sequence[Interval], data: None, result: Interval
    ) -> list[Interval] | None:
        slope = self.slope_over(given[0], result) if self.is_defined(given, data) else None
        return None if slope is None else [slope]

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: None) -> Any:
        return casadi.unary(self.name.upper(), given[0])

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: None) -> Factored:
        return Factored(1.0, self.in_pyomo(pyomo, given[0].factor * given[0].expression))
