"""What follows from some variables' being whole."""

from collections.abc import Callable, Collection, Sequence
from math import ceil, floor, isfinite

from verify.nlp.model.intervals import Empty, Interval, meet
from verify.nlp.model.ranges import propagate
from verify.nlp.model.tape import Node

# Part of the format: a certificate's `perspective` steps rely on this many rounds of propagation.
_ROUNDS_TO_PROBE = 1


def round_inward(ranges: list[Interval], integers: Collection[int]) -> bool:
    """Whether an end has moved. Raises Empty if a range holds no whole number."""
    has_moved = False
    for place in integers:
        low, high = ranges[place]
        # Both are exact: a float that is not whole lies between two whole numbers that are floats.
        least = float(ceil(low)) if isfinite(low) else low
        most = float(floor(high)) if isfinite(high) else high
        if (least, most) != (low, high):
            ranges[place] = meet((least, high), (low, most))
            has_moved = True
    return has_moved


class Integers:
    """The whole variables, and what each value of a binary one implies in the first box.

    What holds in the first box holds in all, so each is worked out only once.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        ranges: Sequence[Interval],
        integers: Collection[int],
        spend: Callable[[int], None],
    ) -> None:
        self.places = integers
        self.binaries = {place for place in integers if ranges[place] == (0, 1)}
        self._nodes = nodes
        self._ranges = list(ranges)
        self._spend = spend
        self._probed: dict[tuple[int, float], list[Interval] | None] = {}

    def ranges_if(self, place: int, value: float) -> list[Interval] | None:
        """Of every node, at the points where this variable has this value. None if none has."""
        if (place, value) not in self._probed:
            self._spend((1 + _ROUNDS_TO_PROBE) * sum(1 + len(n.arguments) for n in self._nodes))
            assumed = dict(enumerate(self._ranges))
            assumed[place] = (value, value)
            try:
                self._probed[place, value] = propagate(self._nodes, assumed, _ROUNDS_TO_PROBE)
            except Empty:
                self._probed[place, value] = None
        return self._probed[place, value]
