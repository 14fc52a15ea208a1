"""Planes below and above a relative entropy x·ln(x/y), as cuts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.affine import Affine, Cut, affine_of
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.entropies import vertices

# Where x or y is zero there is no tangent. One along a ray this steep is within its tolerance.
_STEEPEST_RAY = 1e9


def ratio_at(x: float, y: float) -> float:
    """The t of the ray x = t·y along which a tangent is taken for this point."""
    if x > 0 and y > 0 and 0 < x / y < math.inf:
        return x / y
    if x > 0:
        return _STEEPEST_RAY
    return 1 / _STEEPEST_RAY if y > 0 else 1.0


class Entropy:
    """The node at `place`. `region` is the root's."""

    def __init__(self, region: Region, place: int) -> None:
        self._region = region
        self._place = place
        self._x, self._y = region.nodes[place].arguments

    def first(self, ranges: list[Interval], centre: Sequence[float]) -> Iterator[Cut]:
        yield self.tangent(centre)
        (x_low, x_high), (y_low, y_high) = ranges[self._x], ranges[self._y]
        x_low = max(x_low, 0.0)
        if not (x_high < math.inf and 0 < y_low <= y_high < math.inf):
            return
        root = self._region
        box = Region(root.nodes, root.forms, ranges, root.spend)
        # The two planes through three vertices each. They meet on the diagonal where f is larger.
        for x, y in ((x_low, y_high), (x_high, y_low)):
            along_x = _slope(_value(x_high, y) - _value(x_low, y), x_high - x_low)
            along_y = _slope(_value(x, y_high) - _value(x, y_low), y_high - y_low)
            with suppress(Rejected):
                plane = vertices(box, self._place, -1, (along_x, along_y))
                yield Cut("vertices", self._place, -1, (along_x, along_y), affine_of(plane))

    def tangent(self, values: Sequence[float]) -> Cut:
        return self.along(ratio_at(values[self._x], values[self._y]))

    def along(self, t: float) -> Cut:
        plane = Affine(0.0, ((self._x, math.log(t) + 1), (self._y, -t)))
        return Cut("ray", self._place, 1, (t,), plane)


def _value(x: float, y: float) -> float:
    return x * (math.log(x) - math.log(y)) if x > 0 else 0.0


def _slope(rise: float, run: float) -> float:
    return rise / run if run else 0.0
