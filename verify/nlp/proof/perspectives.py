"""Cuts for a convex term that a binary variable switches off, as p ≤ P·z does a rate ln(1 + p).

A relaxation of such a big-M constraint pays a small z for the steep beginning of the rate. The
perspective z·ln(1 + p/z) does not, and is the tightest relaxation of one term and its switch
(Frangioni and Gentile, Mathematical Programming 106, 2006).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from verify.nlp.model.intervals import Interval
from verify.nlp.model.tape import Node
from verify.nlp.proof.affine import Affine, Cut
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.evaluation import value_of

# Trying both values of every binary takes time that grows with the square of the model. This many
# binaries times nodes take some seconds.
_MAX_PROBED_NODES = 5_000_000
_HELD = 1e-9  # of its range: an argument that is left no more than this has one value
LEAST_SHARE = 1e-6  # a switch that is on by less says nothing of where the tangent belongs


class Switched(NamedTuple):
    """The node at `place` is f(a). If the binary `switch` is `off`, then a is `idle`."""

    place: int
    node: Node
    side: int  # 1 if f is convex, and −1 if it is concave
    switch: int
    off: float
    idle: float

    def is_undecided(self, ranges: Sequence[Interval]) -> bool:
        low, high = ranges[self.switch]
        return low < high

    def cut(self, span: Interval, point: float) -> Iterator[Cut]:
        """The tangent at this point, turned so that it is exact while the switch is off."""
        with suppress(Rejected):
            slope, height = map(float, lines.tangent(self.node, span, self.side, point))
            arguments = [self.idle] * len(self.node.arguments)
            at_idle = value_of(self.node.operation, arguments, self.node.data)
            excess = at_idle - slope * self.idle - height
            # excess·[switch = off] is excess·switch, or excess·(1 − switch).
            constant = height if self.off else height + excess
            slopes = (self.node.arguments[0], slope), (self.switch, excess if self.off else -excess)
            numbers = point, self.switch, self.off
            if math.isfinite(excess):
                yield Cut("perspective", self.place, self.side, numbers, Affine(constant, slopes))

    def deepest_cut(self, ranges: Sequence[Interval], values: Sequence[float]) -> Iterator[Cut]:
        """At `values`, the argument is a mixture of `idle` and of what it is while on."""
        argument = self.node.arguments[0]
        share_on = abs(values[self.switch] - self.off)
        if share_on > LEAST_SHARE:
            low, high = ranges[argument]
            while_on = self.idle + (values[argument] - self.idle) / share_on
            yield from self.cut((low, high), min(max(while_on, low), high))


def switched_terms(region: Region, places: Sequence[int]) -> dict[int, Switched]:
    """Those of these nodes that are convex or concave, and have a switch in the first box."""
    integers = region.integers
    if not integers or len(integers.binaries) * len(region.nodes) > _MAX_PROBED_NODES:
        return {}
    sides = {place: side_of(region, place) for place in places}
    sides = {place: side for place, side in sides.items() if side}
    found: dict[int, Switched] = {}
    for switch in sorted(integers.binaries) if sides else ():
        for off in (0.0, 1.0):
            if_off = integers.ranges_if(switch, off)
            if if_off is None:
                continue
            for place in sides.keys() & if_off.keys():
                node = region.nodes[place]
                low, high = region.ranges[node.arguments[0]]
                least, most = if_off[node.arguments[0]]
                if most - least < _HELD * min(high - low, max(abs(least), 1)):
                    found.setdefault(place, Switched(place, node, sides[place], switch, off, least))
    return found


def side_of(region: Region, place: int) -> int:
    """1 for a convex function of one argument, −1 for a concave one, and else 0."""
    node = region.nodes[place]
    if not lines.is_unary(node):
        return 0
    least, most = lines.curvature(node, region.ranges[node.arguments[0]], 1)
    if least >= 0:
        return 1
    return -1 if most <= 0 else 0
