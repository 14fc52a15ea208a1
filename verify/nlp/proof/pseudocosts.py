"""Which whole variable to split, of those that a relaxation leaves fractional.

A variable's pseudocost is the mean rise of the bound for each unit by which earlier splits moved it
(Achterberg, Koch and Martin, Operations Research Letters 33, 2005).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from verify.nlp.model.intervals import Interval

WHOLE = 1e-6  # a value this near to a whole number is one, but for the linear program's tolerance
# A half that gains nothing counts as gaining this share of the mean, so that the other decides.
_LEAST_GAIN = 1e-3


class Fractional(NamedTuple):
    column: int
    value: float

    def distance(self, is_upper: bool) -> float:
        """To the half's range."""
        return math.ceil(self.value) - self.value if is_upper else self.value % 1


class _Mean:
    def __init__(self) -> None:
        self.total = 0.0
        self.count = 0

    def add(self, value: float) -> None:
        self.total += value
        self.count += 1

    def value(self, if_none: float) -> float:
        return self.total / self.count if self.count else if_none


class Pseudocosts:
    def __init__(self, integers: Sequence[int]) -> None:
        self._integers = integers
        self._means = {(j, is_upper): _Mean() for j in integers for is_upper in (False, True)}
        self._overall = _Mean()

    def fractional(self, ranges: Sequence[Interval], values: Sequence[float]) -> list[Fractional]:
        found = []
        for j in self._integers:
            low, high = ranges[j]
            if low < values[j] < high and abs(values[j] - round(values[j])) > WHOLE:
                found.append(Fractional(j, values[j]))
        return found

    def score(self, candidate: Fractional) -> float:
        """The product of the gains that are expected in both halves."""
        usual = self._overall.value(if_none=1.0) or 1.0
        score = 1.0
        for is_upper in (False, True):
            per_unit = self._means[candidate.column, is_upper].value(if_none=usual)
            score *= max(per_unit * candidate.distance(is_upper) / usual, _LEAST_GAIN)
        return score

    def note(self, candidate: Fractional, is_upper: bool, gain: float) -> None:
        if math.isfinite(gain):
            per_unit = max(gain, 0.0) / candidate.distance(is_upper)
            self._means[candidate.column, is_upper].add(per_unit)
            self._overall.add(per_unit)
