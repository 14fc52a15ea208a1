"""The convex proofs, for one box of a tree that splits whole variables.

With its whole variables relaxed to the box's ranges, or held by them, a model is often convex. One
local solve and its tangent plane then give the bound that rounds of cuts only creep toward.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Empty
from verify.nlp.proof.checker.boxes import Box
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.context import Context
from verify.nlp.proof.convex import Convexity
from verify.nlp.proof.convex_conflict import MAX_ITERATIONS, ConvexConflict
from verify.solver.ipopt import Ipopt
from verify.solver.program import Scaling
from verify.vector import Vector

# An attempt costs about as much as ten boxes. They end once the failures outnumber the successes by
# more than this. Boxes in which all whole variables are held are counted apart from the others.
_MAX_FAILURES = 3
# An attempt succeeds if it closes this share of the gap that the linear program has left.
_WORTHWHILE_SHARE = 0.5


class ConvexBound(NamedTuple):
    box: Box
    least: float
    x: Vector  # the optimum of the box's relaxation


class ConvexBoxes:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._integers = list(context.prover.statement.integers)
        self._failures = {False: 0, True: 0}  # by whether all whole variables are held
        self._conflict: ConvexConflict | None = None  # compiled once a box needs it

    def bound(
        self, region: Region, start: Vector, least: float, cutoff: float
    ) -> ConvexBound | None:
        """None unless it is much better than the linear program's bound, which is `least`."""
        is_held = all(region.ranges[j][0] == region.ranges[j][1] for j in self._integers)
        if self._failures[is_held] > _MAX_FAILURES:
            return None
        found = None
        with suppress(Empty, Rejected, RecursionError):
            found = self._attempt(region, start, _wanted(least, cutoff))
        self._failures[is_held] += 1 if found is None else -1
        return found

    def _attempt(self, region: Region, start: Vector, wanted: float) -> ConvexBound | None:
        context = self._context
        lower, upper = context.program.lower.copy(), context.program.upper.copy()
        for j in self._integers:
            lower[j], upper[j] = region.ranges[j]
        start = np.clip(np.nan_to_num(start), lower, upper)
        solve = self._ipopt.solve(start, self._scaling, (lower, upper))
        context.budget.check_time()
        if not solve.converged:
            self._conflict = self._conflict or ConvexConflict(context, start)
            emptied = self._conflict.box(region, start, lower, upper)
            return ConvexBound(emptied, np.inf, start) if emptied else None
        if not context.program.cost(solve.x) > wanted:
            return None
        # A copy, since excluding the ends of ranges leaves notes in a region.
        convexity = Convexity(context, solve.x, replace(region, excluded=set()))
        for structure in convexity.structures():
            box, least = convexity.bound_of_box(structure)
            if least > wanted:
                return ConvexBound(box, least, solve.x)
        return None

    @cached_property
    def _ipopt(self) -> Ipopt:
        return Ipopt(self._context.program, self._context.build, max_iter=MAX_ITERATIONS)

    @cached_property
    def _scaling(self) -> Scaling:
        context = self._context
        rows = context.program.unscaled.constraints
        return Scaling(context.variable_scales, rows, context.cost_scale)


def _wanted(least: float, cutoff: float) -> float:
    if np.isinf(least) or np.isinf(cutoff):
        return least
    return least + _WORTHWHILE_SHARE * (cutoff - least)
