"""The tape that is being written, and what is known of its nodes so far."""

import math
import random
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from flint import arb

from verify.nlp.model.intervals import EVERYTHING, Empty, Interval
from verify.nlp.model.model import Variable
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import CONSTANT_ROUNDING, precise
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import Tape

# The variables' units are unknown, and a term may show at one size only.
SAMPLE_SIZES = (1e-6, 1.0, 1e6)


class Refusal(Exception):
    """Holds what cannot be read, and the mend. The reader adds where it stands."""


class Domain(NamedTuple):
    """An atom is defined only where `argument` is not negative."""

    name: str
    argument: int
    implied_by: int | None  # a node that is undefined elsewhere, if there is one


class Recorder:
    def __init__(self) -> None:
        self.tape = Tape(is_draft=True)
        self.variables: list[Variable] = []
        self.domains: list[Domain] = []
        self.atom = ""  # what messages call the atom that is being read
        self._ranges: list[Interval] = []
        self._samples: list[list[arb]] = [[] for _ in SAMPLE_SIZES]
        self._random = random.Random(0)

    def variable(self, variable: Variable) -> int:
        self.variables.append(variable)
        return self.tape.variable()

    def narrow(self, place: int, lower: float, upper: float) -> None:
        """Tightens the bounds of the variable at that place."""
        column = self.tape.nodes[place].data
        old = self.variables[column]
        self.variables[column] = old._replace(
            lower=max(old.lower, lower), upper=min(old.upper, upper)
        )

    def forget_ranges(self) -> None:
        self._ranges.clear()

    def range_of(self, place: int) -> Interval:
        """Within the variables' bounds, as they were when it was first asked."""
        for node in self.tape.nodes[len(self._ranges) : place + 1]:
            found = EVERYTHING
            if node.operation == "variable":
                found = self.variables[node.data].lower, self.variables[node.data].upper
            else:
                with suppress(Empty):
                    found = image(node, self._ranges)
            self._ranges.append(found)
        return self._ranges[place]

    @precise
    def samples(self, place: int) -> list[arb]:
        """A node's values at a few random points, as balls over the rounding of its constants.

        They are NaN above a kink, since a few points say nothing of its other pieces.
        """
        for size, values in zip(SAMPLE_SIZES, self._samples, strict=True):
            for name, arguments, data in self.tape.nodes[len(values) : place + 1]:
                operation = OPERATIONS[name]
                if name == "variable":
                    values.append(arb(size * self._random.uniform(0.5, 1.5)))
                elif operation.is_kinked:
                    values.append(arb.nan())
                else:
                    numbers = operation.numbers(data, _with_rounding)
                    values.append(operation.value(values, arguments, numbers))
        return [values[place] for values in self._samples]


def _with_rounding(number: float) -> arb:
    return arb(number, CONSTANT_ROUNDING * abs(number))


def require_finite(numbers: Sequence[float]) -> None:
    if not all(map(math.isfinite, numbers)):
        raise Refusal("a constant is infinite or undefined. Check the data, and each divisor.")
