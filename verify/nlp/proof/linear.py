"""Linear programs in floating point. Their answers are only ever suggestions to the checker."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from verify.vector import Vector

# Presolve would lose the basis from which the next solve goes on. The tolerances are near HiGHS's
# tightest, since whatever a multiplier is off by comes out of the bound.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_LEAST_SECONDS = 1e-3  # HiGHS needs a positive time limit

Places = list[int] | NDArray[np.int32]


class Solution(NamedTuple):
    x: Vector
    duals: Vector  # of the rows: negative at an upper limit
    reduced: Vector
    value: float


class LinearProgram:
    """Rows may be added after a solve, and the next one goes on from it.

    A program with an overflow or a NaN in it never reaches HiGHS, and has no solution.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._is_finite = True

    def begin(self, cost: Vector, lower: Vector, upper: Vector) -> None:
        self._highs.clearModel()
        self._is_finite = _is_finite(cost, lower, upper)
        if not self._is_finite:
            return
        self._highs.addVars(len(cost), lower, upper)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(self, rows: sparse.csr_array, lower: Vector, upper: Vector) -> None:
        self.add_entries(rows.indptr[:-1], rows.indices, rows.data, lower, upper)

    def add_entries(
        self, starts: Places, columns: Places, entries: Vector, lower: Vector, upper: Vector
    ) -> None:
        self._is_finite = self._is_finite and _is_finite(entries, lower, upper)
        if not self._is_finite:
            return
        self._highs.addRows(len(lower), lower, upper, len(entries), starts, columns, entries)

    def solve(self, seconds: float) -> Solution | None:
        if not self._is_finite:
            return None
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, _LEAST_SECONDS))
        highs.run()
        found = highs.getSolution()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        x, duals, reduced = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Solution(x, duals, reduced, highs.getObjectiveValue())


def _is_finite(coefficients: Vector, lower: Vector, upper: Vector) -> bool:
    """A limit may be infinite on its own side, which means that there is none."""
    has_limits = (lower < np.inf).all() and (upper > -np.inf).all()
    return bool(has_limits and np.isfinite(coefficients).all())
