"""Cuts for a binary variable times a convex or concave term, as in z·ln(1 + g·p).

McCormick's planes pay a small z for much of the term. Its tangent, times z, does not. That leaves
products z·p, each of which is a node of the model, as in a budget Σ z·p ≤ P, or is at most p.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from verify.nlp.model.intervals import Interval
from verify.nlp.model.tape import Node
from verify.nlp.proof.affine import Affine, Cut, affine_of
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import Rejected, merged
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.perspectives import LEAST_SHARE, side_of


class Multiple(NamedTuple):
    """The node at `place` is `weight` times some product."""

    place: int
    weight: float


class SwitchedProduct(NamedTuple):
    """The node at `place` is weight·z·f(a), where z is the binary `switch`."""

    place: int
    weight: float
    switch: int
    function: int  # the place of f(a)
    node: Node
    side: int  # 1 if f is convex, and −1 if it is concave
    argument: Affine  # a, in variables that are never negative
    twins: dict[int, Multiple]  # by such a variable p: the model's own node for z·p

    def cut(self, ranges: Sequence[Interval], point: float) -> Iterator[Cut]:
        """From the tangent at this point. Nothing once the switch is decided."""
        if ranges[self.switch] != (0, 1):
            return
        with suppress(Rejected):
            span = ranges[self.node.arguments[0]]
            slope, height = map(float, lines.tangent(self.node, span, self.side, point))
            side = self.side if self.weight > 0 else -self.side
            times_switch = ((self.switch, 1.0),)
            steps = [Step("tangent", self.function, side * self.weight, (point,), times_switch)]
            slopes = [(self.switch, self.weight * (height + slope * self.argument.constant))]
            for variable, share in self.argument.slopes:
                weight = self.weight * slope * share  # of z·p in the estimate
                twin = self.twins.get(variable)
                if twin:
                    steps.append(Step("factor", twin.place, -side * weight / twin.weight))
                    slopes.append((twin.place, weight / twin.weight))
                elif side * weight < 0:  # then p·(z − 1) ≤ 0 takes z·p away
                    steps.append(Step("limit", self.switch, side * weight, (), ((variable, 1.0),)))
                    slopes.append((variable, weight))
                else:
                    return
            yield Cut("factor", self.place, side, (), Affine(0.0, tuple(slopes)), more=tuple(steps))

    def deepest_cut(self, ranges: Sequence[Interval], values: Sequence[float]) -> Iterator[Cut]:
        """At `values`, z·p over z is what p is while the switch is on."""
        if values[self.switch] > LEAST_SHARE:
            while_on = self.argument.constant
            for variable, share in self.argument.slopes:
                twin = self.twins.get(variable, Multiple(variable, 1.0))
                while_on += share * values[twin.place] / twin.weight / values[self.switch]
            low, high = ranges[self.node.arguments[0]]
            yield from self.cut(ranges, min(max(while_on, low), high))


def switched_products(region: Region, places: Sequence[int]) -> list[SwitchedProduct]:
    """Among these nodes, in the first box."""
    if not (region.integers and region.integers.binaries):
        return []
    multiples = {
        region.monomials[place][1]: Multiple(place, float(region.monomials[place][0]))
        for place in places
    }
    found = []
    for factors, product in multiples.items():
        for switch in [z for z, power in factors if power == 1 and z in region.integers.binaries]:
            function = multiples.get(tuple(factor for factor in factors if factor[0] != switch))
            if not (function and function.weight and _is_fit(region, function.place)):
                continue
            node = region.nodes[function.place]
            argument = affine_of(region.forms[node.arguments[0]])
            twins = {}
            for variable, _ in argument.slopes:
                twin = multiples.get(merged([(switch, 1.0), (variable, 1.0)]))
                if twin and twin.weight:
                    twins[variable] = twin
            weight = product.weight / function.weight
            side = side_of(region, function.place)
            found.append(
                SwitchedProduct(
                    product.place, weight, switch, function.place, node, side, argument, twins
                )
            )
    return found


def _is_fit(region: Region, place: int) -> bool:
    """The products cancel only up to rounding, so what is left of them needs a finite range."""
    low, high = region.ranges[place]
    if not (side_of(region, place) and math.isfinite(high - low)):
        return False
    argument = affine_of(region.forms[region.nodes[place].arguments[0]])
    return all(
        region.is_variable(j) and region.sign(j) > 0 and region.ranges[j][1] < math.inf
        for j, _ in argument.slopes
    )
