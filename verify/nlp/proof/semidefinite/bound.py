"""The highest cutoff at which the semidefinite relaxation is infeasible: that is its bound.

Searching over the cutoff, as bisection does for a quasi-convex problem, serves every cost that is
quadratic once it is held below a number: a ratio, a level, a norm, the logarithm of a quadratic.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from scipy.optimize import brentq

from verify.nlp.model.intervals import Empty
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.checker.boxes import Box, Proof, Split
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.context import Context, Rival, UncheckedProof
from verify.nlp.proof.semidefinite.contradiction import NO_MARGIN, Contradiction, contradiction
from verify.nlp.proof.semidefinite.inequalities import (
    Inequalities,
    NotQuadratic,
    UnsignedDivisor,
)
from verify.nlp.proof.semidefinite.size import (
    MAX_VARIABLES,
    coupling_of,
    passed_matrix_limit,
    quadratics_of,
)
from verify.vector import Vector

_ACCURACY = 1e-6  # of the bound, as a share of the cost's scale
# The gaps that are tried until one is proved. Most relaxations leave a few per cent.
_GAPS = (1 / 16, 1 / 4, 1, 4, 64, 4096)
_WEAK_GAP = 1 / 4  # beyond it a tree will often do better, and should have the time first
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


class SemidefiniteBound:
    def __init__(self, context: Context, x: Vector, region: Region) -> None:
        """`region` is that of a cutoff above the best point, x."""
        self._context = context
        self._x = x
        self._region = region
        self._quadratics = quadratics_of(context.prover, region)
        self._cutoff = -math.inf  # the highest that has a contradiction
        self._leaves: list[_Leaf] = []
        self.is_solved = False  # whether the bound is the relaxation's, and not merely below it
        self._accuracy = min(_ACCURACY, context.tolerance / 4)
        self._margins: dict[float, float] = {}  # by the gap
        self._seconds = 0.0  # that they took

    @cached_property
    def _matrix_limit(self) -> str | None:
        return passed_matrix_limit(self._context.prover.statement)

    @property
    def passed_limit(self) -> str | None:
        """The size limit that keeps a model, which may be quadratic, from its relaxation."""
        if len(self._x) > MAX_VARIABLES and self.coupling:
            return f"{MAX_VARIABLES:,} real variables"
        return self._matrix_limit

    @cached_property
    def coupling(self) -> int:
        """As `coupling_of` gives it, or 0 if the matrices are too large to build."""
        if self._matrix_limit:
            return 0
        return coupling_of(self._context.prover, self._quadratics, self._region)

    def rules_out_convex_lagrangian(self) -> bool:
        """Whether it is no use to complete the squares of the Lagrangian at the best point.

        If that were convex, the relaxation would be tight. Past the size limit we cannot ask, and
        only see whether there is time for one attempt and its check.
        """
        if self.passed_limit:
            return 2 * seconds_to_complete(len(self._x), self.coupling) > self._context.budget.left
        return self._margin_at(self._accuracy) < -_CLEAR_MARGIN

    def proof(self, spare_seconds: float, may_wait: bool = False) -> UncheckedProof | None:
        """None if the model is not quadratic. If time runs short, of the best cutoff so far.

        The search leaves `spare_seconds` for whatever is tried next. If it `may_wait`, a weak
        bound is left rough, and a second call goes on with it.
        """
        if self.passed_limit or not self.coupling:
            return None
        budget = self._context.budget
        reserved = budget.reserved
        count = len(self._x)
        check_seconds = seconds_to_complete(count, count) + self._context.root_seconds
        budget.reserved = max(reserved, _RESERVE * check_seconds) + spare_seconds
        began = budget.used
        with suppress(OutOfTime):
            self.is_solved = self._search(may_wait)
        self._seconds += budget.used - began
        budget.reserved = reserved
        return self._taken() if self._leaves else None

    def as_rival(self) -> Rival | None:
        """None unless `proof` gave one. A rough bound may yet rise to the next cutoff tried."""
        if not self._leaves:
            return None
        context = self._context
        too_small = [gap for gap, margin in self._margins.items() if margin <= 0]
        if self.is_solved or not too_small:
            return Rival(self._cutoff, 0.0)
        seconds = _MAX_CUTOFFS * self._seconds / len(self._margins)
        least = context.cost - max(too_small) * context.cost_scale
        return Rival(least, min(seconds, context.budget.left / 2))

    def _search(self, may_wait: bool) -> bool:
        """Whether it went to the end."""
        if self._context.cost == math.inf:
            self._margin(math.inf)
            return True
        accuracy = self._accuracy
        if self._margin_at(accuracy) > 0:
            return True
        too_small = accuracy
        for gap in _GAPS:
            if self._margin_at(gap) > 0:
                if may_wait and too_small >= _WEAK_GAP:
                    return False
                brentq(
                    self._margin_at, too_small, gap, xtol=accuracy, maxiter=_MAX_CUTOFFS, disp=False
                )
                return True
            too_small = gap
        return True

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
