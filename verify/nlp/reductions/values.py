"""The values of a few nodes, for a reduction's way from a user's point into its model."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from flint import arb

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import ZERO, precise
from verify.nlp.model.tape import Tape
from verify.vector import Vector


class Values:
    """`maxima` names, by its node, each variable that stands for the largest of other nodes."""

    def __init__(
        self, tape: Tape, places: Iterable[int], maxima: Mapping[int, Sequence[int]] | None = None
    ) -> None:
        self._nodes = tape.nodes
        self._maxima = maxima or {}
        self._needed = sorted(tape.beneath(places))

    @precise
    def at(self, x: Vector) -> list[arb]:
        """By the nodes' places. One pass does, as a maximum's variable follows its candidates."""
        values = [ZERO] * len(self._nodes)
        for place in self._needed:
            name, arguments, data = self._nodes[place]
            if place in self._maxima:
                largest = max(float(values[candidate]) for candidate in self._maxima[place])
                value = arb(float(np.nan_to_num(largest)))
            elif name == "variable":
                value = arb(float(x[data]))
            else:
                operation = OPERATIONS[name]
                value = operation.value(values, arguments, operation.numbers(data, arb))
            values[place] = value if value.is_finite() else arb.nan()
        return values
