"""A sweep's rows as the matrices that `verify.estimates` takes."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from verify.paper.experiments.sweep import SweepRow
from verify.vector import Vector

Averaged = Literal["objective", "gap", "limit_gap", "iterations"]
RowFigure = Literal[Averaged, "eta", "largest_rise"]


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
