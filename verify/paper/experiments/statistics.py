"""Means over paired draws, with bootstrap intervals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypedDict

import numpy as np

from verify.paper.experiments.sweep import SweepRow
from verify.vector import Vector

RESAMPLES = 2000
Averaged = Literal["objective", "gap", "limit_gap", "iterations"]
RowFigure = Literal[Averaged, "eta", "largest_rise"]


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


class Grid:
    """One sweep's rows as matrices: a row a draw, a column a value, NaN where no run finished."""

    def __init__(self, rows: Iterable[SweepRow]) -> None:
        self.rows = list(rows)
        self.values = list(dict.fromkeys(row["value"] for row in self.rows))
        self._draws = 1 + max(row["draw"] for row in self.rows)
        self._curves: dict[tuple[str, str, str, str], list[SweepRow]] = {}
        for row in self.rows:
            curve = (row["method"], row["access"], row["scheme"], row["variant"])
            self._curves.setdefault(curve, []).append(row)

    def curves(self) -> list[tuple[str, str, str, str]]:
        """Method, access, scheme and variant."""
        return list(self._curves)

    def runs(self, method: str, access: str, scheme: str, variant: str = "") -> list[SweepRow]:
        return self._curves[method, access, scheme, variant]

    def matrix(
        self, method: str, access: str, scheme: str, variant: str = "", key: RowFigure = "objective"
    ) -> Vector:
        matrix = np.full((self._draws, len(self.values)), np.nan)
        for row in self.runs(method, access, scheme, variant):
            if row["status"] == "solved" and (value := row[key]) is not None:
                matrix[row["draw"], self.values.index(row["value"])] = value
        return matrix


def known(rows: Iterable[SweepRow], key: RowFigure) -> list[float]:
    """The figure of each row that has it, as every finished run does."""
    return [value for row in rows if (value := row[key]) is not None]


def estimate(statistic: Callable[..., Vector], *matrices: Vector) -> Estimate:
    """A function of the matrices' column means, with a percentile bootstrap over the draws.

    Draws are resampled whole, so pairing is kept; one with a run missing is left out of all.
    `statistic` takes the means with a row for each resample, and returns a number for each.
    """
    complete = np.isfinite(np.hstack(matrices)).all(axis=1)
    draws, excluded = int(complete.sum()), int((~complete).sum())
    if draws == 0:
        return Estimate(None, None, None, 0, excluded)
    weights = _weights(draws)
    value, *resampled = statistic(*(weights @ matrix[complete] for matrix in matrices)).tolist()
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist() if draws > 1 else (None, None)
    return Estimate(value, low, high, draws, excluded)


@cache
def _weights(draws: int) -> Vector:
    """The sample itself, then the resamples, as the weight that each gives to each draw."""
    counts = np.random.default_rng(0).multinomial(draws, np.full(draws, 1 / draws), RESAMPLES)
    return np.vstack([np.ones(draws), counts]) / draws


def mean(values: Vector) -> Vector:
    return values.mean(axis=1)


def saving(ours: Vector, theirs: Vector) -> Vector:
    return mean(theirs - ours)


def reduction(ours: Vector, theirs: Vector) -> Vector:
    """Per cent less time, averaged over the sweep's values."""
    return 100 * mean(1 - ours / theirs)
