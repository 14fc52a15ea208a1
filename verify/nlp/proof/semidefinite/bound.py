"""The highest cutoff at which the semidefinite relaxation is infeasible: that is its bound.

Searching over the cutoff, as bisection does for a quasi-convex problem, serves every cost that is
quadratic once it is held below a number: a ratio, a level, a norm, the logarithm of a quadratic.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from verify.nlp.model.intervals import Empty
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.checker.boxes import Box, Proof, Split
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.statement import Statement
from verify.nlp.proof.context import Context, UncheckedProof
from verify.nlp.proof.semidefinite.contradiction import NO_MARGIN, Contradiction, contradiction
from verify.nlp.proof.semidefinite.inequalities import (
    Inequalities,
    NotQuadratic,
    UnsignedDivisor,
)
from verify.nlp.proof.semidefinite.quadratics import CONSTANT, Quadratics
from verify.vector import Vector

# The checker's time grows with the cube of the variables, and the search's with the cube of the
# constraints. docs/certificates.md gives the times at these limits.
MAX_VARIABLES = 400
MAX_CONSTRAINTS = 1_000
_MAX_ENTRIES = 20_000_000  # in all matrices together, which then take half a gigabyte

_ACCURACY = 1e-6  # of the bound, as a share of the cost's scale
# The gaps that are tried until one is proved. Most relaxations leave a few per cent.
_GAPS = (1 / 16, 1 / 4, 1, 4, 64, 4096)
_MAX_CUTOFFS = 25  # interpolation takes about six, and bisection to that accuracy twenty
_CLEAR_MARGIN = 1e-8  # far more than a solve is off by, even if rounding stalls it
_EMPTY = Contradiction(1.0, [], [])  # propagation alone shows it
_SECONDS_PER_PRODUCT = 2e-6  # of two of the checker's weights, added to a third
_RESERVE = 1.5  # times the checker's seconds, since the steps are also written out here


class _Leaf(NamedTuple):
    """A box that is shown to be empty."""

    split: Split | None  # of which it is the lower half; None for the last, which is what is left
    region: Region | None
    contradiction: Contradiction


def seconds_to_complete(squares: int, coupling: int) -> float:
    """For a form in which each variable is multiplied with `coupling` of them."""
    return _SECONDS_PER_PRODUCT * squares * coupling**2 / 6


def _passed_matrix_limit(statement: Statement) -> str | None:
    if len(statement.constraints) > MAX_CONSTRAINTS:
        return f"{MAX_CONSTRAINTS:,} constraints"
    supports: list[frozenset[int]] = []
    for place, node in enumerate(statement.nodes):
        own = [place] if node.operation == "variable" else []
        supports.append(frozenset(own).union(*(supports[i] for i in node.arguments)))
    limited = [statement.objective, *(row.node for row in statement.constraints)]
    entries = sum(len(supports[node]) ** 2 for node in limited)
    return f"{_MAX_ENTRIES:,} entries in its matrices" if entries > _MAX_ENTRIES else None


class SemidefiniteBound:
    def __init__(self, context: Context, x: Vector, region: Region) -> None:
        """`region` is that of a cutoff above the best point, x."""
        self._context = context
        self._x = x
        self._region = region
        columns = context.columns_of([context.prover.cost])
        self._quadratics = Quadratics(region, columns.pop() if len(columns) == 1 else None)
        self._cutoff = -math.inf  # the highest that has a contradiction
        self._leaves: list[_Leaf] = []
        self.is_solved = False  # whether the bound is the relaxation's, and not merely below it
        self._accuracy = min(_ACCURACY, context.tolerance / 4)
        self._margins: dict[float, float] = {}  # by the gap

    @cached_property
    def _matrix_limit(self) -> str | None:
        return _passed_matrix_limit(self._context.prover.statement)

    @property
    def passed_limit(self) -> str | None:
        """The size limit that keeps a model, which may be quadratic, from its relaxation."""
        if len(self._x) > MAX_VARIABLES and self.coupling:
            return f"{MAX_VARIABLES:,} real variables"
        return self._matrix_limit

    @cached_property
    def coupling(self) -> int:
        """The most variables that one variable is multiplied with in a limit, itself included.

        It is 0 if the model is linear or not quadratic, or if its matrices are too large to build.
        """
        if self._matrix_limit:
            return 0
        prover, region = self._context.prover, self._region
        while True:
            try:
                inequalities = Inequalities(prover, self._quadratics, region).of_model()
                break
            except NotQuadratic:
                return 0
            except UnsignedDivisor as divisor:
                region = replace(region, ranges=region.ranges.copy())
                region.ranges[divisor.node] = (0.0, math.inf)  # assumed here, and proved later
        most = 0
        for found in inequalities:
            rows, entries = found.block
            if found.step.rule != "between":
                products = entries[np.ix_(rows != CONSTANT, rows != CONSTANT)]
                most = max(most, int(np.count_nonzero(products, axis=0).max(initial=0)))
        return most

    def rules_out_convex_lagrangian(self) -> bool:
        """Whether it is no use to complete the squares of the Lagrangian at the best point.

        If that were convex, the relaxation would be tight. Past the size limit we cannot ask, and
        only see whether there is time for one attempt and its check.
        """
        if self.passed_limit:
            return 2 * seconds_to_complete(len(self._x), self.coupling) > self._context.budget.left
        return self._margin_at(self._accuracy) < -_CLEAR_MARGIN

    def proof(self, spare_seconds: float) -> UncheckedProof | None:
        """None if the model is not quadratic. If time runs short, of the best cutoff so far.

        The search leaves `spare_seconds` for whatever is tried next.
        """
        if self.passed_limit or not self.coupling:
            return None
        budget = self._context.budget
        reserved = budget.reserved
        count = len(self._x)
        check_seconds = seconds_to_complete(count, count) + self._context.root_seconds
        budget.reserved = max(reserved, _RESERVE * check_seconds) + spare_seconds
        with suppress(OutOfTime):
            self._search()
            self.is_solved = True
        budget.reserved = reserved
        return self._taken() if self._leaves else None

    def _search(self) -> None:
        if self._context.cost == math.inf:
            self._margin(math.inf)
            return
        accuracy = self._accuracy
        if self._margin_at(accuracy) > 0:
            return
        too_small = accuracy
        for gap in _GAPS:
            if self._margin_at(gap) > 0:
                brentq(
                    self._margin_at, too_small, gap, xtol=accuracy, maxiter=_MAX_CUTOFFS, disp=False
                )
                return
            too_small = gap

    def _margin_at(self, gap: float) -> float:
        if gap not in self._margins:
            self._margins[gap] = self._margin(self._context.cost - gap * self._context.cost_scale)
        return self._margins[gap]

    def _margin(self, cutoff: float) -> float:
        """Positive if no point costs as little as the cutoff."""
        try:
            leaves = self._leaves_at(cutoff)
        except NotQuadratic:  # a step that needs a sign or a finite end lacks it at this cutoff
            return NO_MARGIN
        margin = leaves[-1].contradiction.margin
        if margin > 0 and cutoff > self._cutoff:
            self._cutoff, self._leaves = cutoff, leaves
        return margin

    def _leaves_at(self, cutoff: float) -> list[_Leaf]:
        """If a divisor's range does not show its sign, the box is split there at zero.

        That is so for wᴴ·R·w. The half in which it is negative gets a contradiction of its own.
        """
        context, prover = self._context, self._context.prover
        leaves: list[_Leaf] = []
        try:
            region = prover.root(cutoff, context.rounds)
            while True:
                source = Inequalities(prover, self._quadratics, region)
                try:
                    found = contradiction(context, self._x, source, source.of_model())
                    return [*leaves, _Leaf(None, region, found)]
                except UnsignedDivisor as divisor:
                    split = divisor.node, 0.0
                leaves.append(self._negative_half(region, split))
                if leaves[-1].contradiction.margin <= 0:
                    return leaves
                region = prover.half(region, split, is_upper=True)
        except Empty:
            return [*leaves, _Leaf(None, None, _EMPTY)]

    def _negative_half(self, region: Region, split: Split) -> _Leaf:
        prover = self._context.prover
        divisor, _ = split
        try:
            half = prover.half(region, split, is_upper=False)
        except Empty:
            return _Leaf(split, None, _EMPTY)
        source = Inequalities(prover, self._quadratics, half)
        found = contradiction(self._context, self._x, source, source.of_negative(divisor))
        return _Leaf(split, half, found)

    def _taken(self) -> UncheckedProof | None:
        """The proof, once its steps have been tried in the checker's arithmetic."""
        context = self._context
        began = context.budget.used
        boxes = []
        for split, region, found in self._leaves:
            steps = found.steps(self._quadratics, region) if region else []
            if steps is None:
                return None
            if split:
                boxes.append(Box(split=split))
            boxes.append(Box(steps, from_cost=False))
        seconds = context.budget.used - began + context.root_seconds * len(self._leaves)
        for _, _, found in self._leaves:
            if not found.is_tried_whole:
                seconds += seconds_to_complete(len(found.pivots), len(found.pivots))
        proof = Proof(self._cutoff, context.rounds, boxes)
        return UncheckedProof(proof, self._cutoff, "semidefinite", seconds)
