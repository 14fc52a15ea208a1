"""Ratios of an affine function to one node, and the planes above their logarithms.

A rate ln(c + a/b) is relaxed far more tightly as a whole than operation by operation. The checker's
rule `quotient` gives a plane above it for each slope in a. Here a plane is named by its *level*,
the reciprocal of that slope: at either end of b, it touches the rate where c·b + a is the level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.affine import Affine, Cut, affine_of
from verify.nlp.proof.checker.forms import ONE, Form, nodes_in, require
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.evaluation import value_of

# The first planes' levels, from the highest (0) to the lowest (1) on a logarithmic scale. They are
# about evenly spread, since a logarithm bends alike in every decade.
_FIRST_LEVELS = (0, 0.35, 0.7, 1)
_LOWEST_LEVEL = 1e-9  # of the highest: HiGHS cannot hold slopes that lie further apart


class Ratio(NamedTuple):
    """numerator/divisor"""

    numerator: Affine
    divisor: int


def ratio_of(region: Region, form: Form) -> Ratio:
    """Raises Rejected unless the form is affine once one positive divisor is multiplied out."""
    products = [region.monomials[term][1] for term in nodes_in(form)]
    divisors = {node for product in products for node, exponent in product if exponent == -1}
    require(len(divisors) == 1, "it has no one divisor")
    divisor = divisors.pop()
    require(region.sign(divisor) > 0, "its divisor may be negative")
    return Ratio(affine_of(region.times(((divisor, 1.0),), form)), divisor)


class LogRatio:
    """A node that is the logarithm of a ratio. Raises Rejected if `quotient` cannot apply."""

    def __init__(self, region: Region, place: int) -> None:
        node = region.nodes[place]
        form = dict(region.forms[node.arguments[0]])
        self.place = place
        self.constant = float(form.pop(ONE, 0))
        self.numerator, self.divisor = ratio_of(region, form)
        self._log_of_base = 1.0 if node.operation == "log" else math.log(10)
        least, most = self.numerator.over(region.ranges)
        low, high = region.ranges[self.divisor]
        require(min(self.constant, least) >= 0 and low > 0, "a part of it may be negative")
        require(most + high < math.inf, "a part of it has no finite range")

    def first_planes(self, ranges: list[Interval]) -> Iterator[Cut]:
        lowest, *_, highest = self._corner_levels(ranges)
        if highest > 0:
            for position in _FIRST_LEVELS:
                level = highest * max(lowest / highest, _LOWEST_LEVEL) ** position
                yield from self._plane(ranges, level)

    def lowest_plane(self, ranges: list[Interval], values: list[float]) -> Iterator[Cut]:
        """At `values`, if there is one. They lie on the line between its two points of contact."""
        low, high = ranges[self.divisor]
        share = (values[self.divisor] - low) / (high - low or 1)
        levels = self._corner_levels(ranges)
        contacts = [self._contacts(ranges, level) for level in levels]
        numerators = [(1 - share) * at_low + share * at_high for at_low, at_high in contacts]
        level = float(np.interp(self.numerator.at(values), numerators, levels))
        return self._plane(ranges, level)

    def _corner_levels(self, ranges: list[Interval]) -> list[float]:
        """Those at which a point of contact meets an end of the numerator's range."""
        numerators = self.numerator.over(ranges)
        return sorted(self.constant * b + a for b in ranges[self.divisor] for a in numerators)

    def _contacts(self, ranges: list[Interval], level: float) -> list[float]:
        """The numerator where the plane touches, at the divisor's low end and at its high end."""
        least, most = self.numerator.over(ranges)
        return [min(max(level - self.constant * b, least), most) for b in ranges[self.divisor]]

    def _plane(self, ranges: list[Interval], level: float) -> Iterator[Cut]:
        """a/level + the chord, in b, of the largest ln(c + a/b) − a/level"""
        low, high = ranges[self.divisor]
        _, most = self.numerator.over(ranges)
        if not (0 < low < high < math.inf and level > 0 and self.constant + most > 0):
            return
        at_low, at_high = (
            value_of("log", [self.constant + a / b]) - a / level
            for a, b in zip(self._contacts(ranges, level), (low, high), strict=True)
        )
        rise = (at_high - at_low) / (high - low)
        base = self._log_of_base
        slopes = [(node, weight / level / base) for node, weight in self.numerator.slopes]
        slopes.append((self.divisor, rise / base))
        constant = (at_low - rise * low + self.numerator.constant / level) / base
        plane = Affine(constant, tuple(slopes))
        yield Cut("quotient", self.place, -1, (self.divisor, 1 / level), plane)
