"""What a gap is relative to: one to our own bound, to SCIP's, or to the best point known."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import JudgedPoint
from verify.nlp.local.verdict import gain_from_violation
from verify.nlp.search.starts import typical_scaling
from verify.solver.program import Program
from verify.vector import Vector
from verify.verdicts import Verdict

_ZERO = 1e-9  # of the objective's least change: an optimum below this has no relative gap
_STAND_IN = 1e-3  # and its gap is relative to this much of that change


def is_feasible(point: JudgedPoint) -> bool:
    return point["verdict"] != Verdict.INFEASIBLE and math.isfinite(point["objective"])


def is_unconfirmed(point: JudgedPoint) -> bool:
    """It breaks a limit by more than a rounding, and no exactly feasible point lies beside it."""
    return point.get("reference_objective") is None and point["max_violation"] > 1e-12


def bought(point: JudgedPoint) -> float:
    """A point that uses the tolerance may beat a true bound by its multipliers' worth."""
    return sum(
        abs(c["multiplier"] or 0) * abs(c["value"] - c["limit"]) for c in point["constraints"]
    )


@np.errstate(all="ignore")
def least_change(program: Program, x: Vector, sizes: Vector, typical: float) -> float:
    """The least that a step of one size in one variable does to the cost, and at most 1.

    Each smaller scale makes a test stricter, and a stiff variable must not hide a soft one.
    """
    cost, least, moved = program.cost(x), min(typical, 1.0), x.copy()
    for j, size in enumerate(sizes):
        change = 0.0
        for step in (-size, size):
            moved[j] = x[j] + step
            change = np.fmax(change, abs(program.cost(moved) - cost))
        least, moved[j] = min(least, change or least), x[j]
    return float(least)


class Yardstick:
    """Costs here are without the objective's constant."""

    @np.errstate(all="ignore")
    def __init__(self, problem: StandardForm, program: Program, points: Iterable[JudgedPoint]):
        self.problem, self.typical = problem, typical_scaling(problem, program).objective
        self.best = min(filter(is_feasible, points), key=self._rank, default=None)
        self._program = program

    @cached_property
    def _least_change(self) -> float:
        if self.best is None:
            return min(self.typical, 1.0)
        x = self.problem.vector(self.best["values"])
        return least_change(self._program, x, self.problem.sizes(x), self.typical)

    def _rank(self, point: JudgedPoint) -> float:
        return self.cost(point) + 2 * gain_from_violation(point, self.problem.sense)

    def cost(self, point: JudgedPoint) -> float:
        return self.problem.varying_cost(self.problem.vector(point["values"]))

    def _is_zero(self, size: float) -> bool:
        return size <= _ZERO and size <= _ZERO * self._least_change  # the first saves time

    def distance(self, point: JudgedPoint, bound: float) -> float:
        """Below a bound on the cost by its violation alone, a point is as far off as above it."""
        cost, beside = self.cost(point), point.get("reference_objective")
        shift = 0.0 if beside is None else self.problem.sense * (beside - point["objective"])
        return max(abs(cost - bound), abs(cost + shift - bound))

    def own_size(self, cost: float) -> float | None:
        """None at zero. An added constant may tighten the test, but never loosen it."""
        size = min(abs(cost), abs(cost + self.problem.offset))
        return None if self._is_zero(size) else size

    def size(self, cost: float) -> float:
        return self.own_size(cost) or _STAND_IN * self._least_change

    def is_beaten(self, cost: float, least: float) -> bool:
        """At an optimum of zero the test is absolute, and then no known point may be better."""
        return self.own_size(cost) is None and cost - least > 1e-3 * _ZERO * self._least_change

    def gap_to_best(self, point: JudgedPoint) -> float | None:
        """Relative to the best objective, with its constant. Exactly 0 if there is no loss."""
        if self.best is None:
            return None
        least, size = self.cost(self.best), abs(self.best["objective"])
        if abs(loss := self.cost(point) - least) <= _ZERO * self.size(least):
            return 0.0
        return loss / (self.size(least) if self._is_zero(size) else size)
