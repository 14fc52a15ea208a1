"""Statistics over random draws: medians with ranges, and paired means with bootstrap intervals.

A matrix here has a row for each draw and a column for each setting, with NaN where a run gave no
figure. For two methods on the same draws, `estimate(saving, ours, theirs)` is the mean difference.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from statistics import median
from typing import TypedDict

import numpy as np

from verify.vector import Vector

RESAMPLES = 2000  # leaves 50 resamples beyond each end of a 95 % interval
_WEIGHTS_AT_ONCE = 2**19  # 4 MB, however many draws there are


class Spread(TypedDict):
    median: float
    min: float
    max: float


class Bracketed(TypedDict):
    value: float | None
    low: float | None
    high: float | None


class EstimateRecord(Bracketed):
    draws: int
    excluded: int


@dataclass(frozen=True)
class Estimate:
    """With a 95 % interval, if at least two draws allow one. `excluded` draws had a run missing."""

    value: float | None
    low: float | None
    high: float | None
    draws: int
    excluded: int

    def to_json(self) -> EstimateRecord:
        return EstimateRecord(
            value=self.value, low=self.low, high=self.high, draws=self.draws, excluded=self.excluded
        )


def spread(values: Iterable[float | None]) -> Spread | None:
    """Of the values that exist. The caller counts the others."""
    known = [value for value in values if value is not None]
    return Spread(median=median(known), min=min(known), max=max(known)) if known else None


def estimate(statistic: Callable[..., Vector], *matrices: Vector) -> Estimate:
    """A function of the matrices' column means, with a percentile bootstrap over the draws.

    Draws are resampled whole, so pairing is kept; one with a run missing is left out of all.
    `statistic` takes the means with a row for each resample, and returns a number for each.
    """
    complete = np.isfinite(np.hstack(matrices)).all(axis=1)
    draws, excluded = int(complete.sum()), int((~complete).sum())
    if draws == 0:
        return Estimate(None, None, None, 0, excluded)
    kept = [matrix[complete] for matrix in matrices]
    figures = [statistic(*(weights @ matrix for matrix in kept)) for weights in _weights(draws)]
    value, *resampled = np.concatenate(figures).tolist()
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist() if draws > 1 else (None, None)
    return Estimate(value, low, high, draws, excluded)


def _weights(draws: int) -> Iterable[Vector]:
    """The sample itself, then the resamples, as the weight that each gives to each draw."""
    fits_at_once = draws * (RESAMPLES + 1) <= _WEIGHTS_AT_ONCE
    return [_all_weights(draws)] if fits_at_once else _blocks_of_weights(draws)


@lru_cache(maxsize=8)  # a report asks for thousands of estimates, on a few numbers of draws
def _all_weights(draws: int) -> Vector:
    return np.vstack(list(_blocks_of_weights(draws)))


def _blocks_of_weights(draws: int) -> Iterator[Vector]:
    generator = np.random.default_rng(0)
    equal = np.full(draws, 1 / draws)
    yield equal[None]
    rows = max(_WEIGHTS_AT_ONCE // draws, 1)
    for first in range(0, RESAMPLES, rows):
        yield generator.multinomial(draws, equal, min(rows, RESAMPLES - first)) / draws


def mean(values: Vector) -> Vector:
    return values.mean(axis=1)


def saving(ours: Vector, theirs: Vector) -> Vector:
    return mean(theirs - ours)


def reduction(ours: Vector, theirs: Vector) -> Vector:
    """By how many per cent our mean is lower, averaged over the settings."""
    return 100 * mean(1 - ours / theirs)
