"""What follows from some variables' being whole."""

from collections.abc import Callable, Collection, Mapping, Sequence
from math import ceil, floor, isfinite

from verify.nlp.model.intervals import Empty, Interval, meet
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import Node

_NODES_PER_OPERATION = 16  # passing over a node is that much cheaper than finding its range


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
        self._size = sum(1 + len(node.arguments) for node in nodes)
        self._implied: dict[tuple[int, float], dict[int, Interval] | None] = {}

    def ranges_if(self, place: int, value: float) -> Mapping[int, Interval] | None:
        """Those that this value of a variable changes, by node. None if no point has it."""
        if (place, value) not in self._implied:
            try:
                self._implied[place, value] = self._propagated(place, value)
            except Empty:
                self._implied[place, value] = None
        return self._implied[place, value]

    def _propagated(self, place: int, value: float) -> dict[int, Interval]:
        """One round, through those nodes only that the value reaches. Certificates replay it."""
        self._spend(self._size // _NODES_PER_OPERATION)
        ranges = self._ranges.copy()
        ranges[place] = value, value
        reached = {place}
        self._forward(ranges, reached)
        for at in range(max(reached), -1, -1):
            if at in reached and self._nodes[at].arguments:
                operation, arguments, data = self._nodes[at]
                self._spend(len(arguments))
                OPERATIONS[operation].narrow(ranges, arguments, data, ranges[at])
                reached.update(i for i in arguments if ranges[i] != self._ranges[i])
        self._forward(ranges, reached)
        return {at: ranges[at] for at in reached}

    def _forward(self, ranges: list[Interval], reached: set[int]) -> None:
        for at, node in enumerate(self._nodes):
            if not reached.isdisjoint(node.arguments):
                self._spend(1 + len(node.arguments))
                ranges[at] = meet(ranges[at], image(node, ranges))
                reached.add(at)
