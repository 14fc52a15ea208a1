"""Branch and bound. Each box goes through the checker's own functions, so it can be replayed."""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Protocol

import numpy as np

from verify.limits import MAX_FILE_BYTES
from verify.nlp.model.intervals import Empty
from verify.nlp.proof.branching import Branching
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.checker.boxes import Box, Proof, Split
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.reading import MAX_BOXES, MAX_STEPS, MAX_WORK
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import Context, Rival, UncheckedProof, columns_of
from verify.nlp.proof.convex_boxes import ConvexBoxes
from verify.nlp.proof.cuts import Cuts
from verify.nlp.proof.evaluation import values_at
from verify.nlp.proof.pseudocosts import Fractional
from verify.nlp.proof.relaxation import Relaxation
from verify.vector import Vector

# Rounds of cuts. The first box may be the only one; later, a split gains more than a round does.
_CUT_ROUNDS_AT_ROOT = 30
_CUT_ROUNDS = 3

# What the file takes at most, for a step or a box, and for a node or one of its arguments.
_STEP_BYTES = 70
_NODE_BYTES = 30
# The tree stops if a split and one box to spare would fill this share of a certificate's limits.
_FULL = 0.95
_BOXES_AHEAD = 3

# The checker does again what it did here, with an allowance, after the steps are written and read.
_CHECK_ALLOWANCE = 1.2
_SECONDS_TO_WRITE_AND_READ_STEP = 2e-5

# Beside a semidefinite bound, a tree is hopeless if more than this many variables are multiplied
# with as many. It would have to halve each range, and a certificate holds under 2¹⁸ boxes.
MAX_COUPLING = 18
# With fewer, it has this long to show that it can overtake that bound, since many a tree gains
# little at first and then closes. After that, its gain from each doubling of the boxes usually
# falls, so expecting twice the last one is generous.
_TRIAL_SECONDS = 10
_OPTIMISM = 2


class LocalSearch(Protocol):
    def __call__(self, x: Vector, box: tuple[Vector, Vector], is_due: bool, /) -> bool:
        """Whether a better optimum came of the point x of a box. Unless a search `is_due`, one is
        begun only if x itself looks better than the best point."""


@dataclass(eq=False)
class _Branch:
    box: Box = field(default_factory=Box)
    least: float = math.inf  # the bound on its cost
    region: Region | None = None  # while it is open
    split: Split | None = None
    fractional: Fractional | None = None  # if that is what the split cuts off
    cuts: Sequence[Step] = ()  # that its halves begin with
    halves: list["_Branch"] = field(default_factory=list)


class Tree:
    """`ending` says why it stopped: closed, better, time, size, narrow or behind."""

    def __init__(
        self, context: Context, x: Vector, search_locally: LocalSearch, rival: Rival | None = None
    ) -> None:
        """The tree stops once it is clear that it will stay below its `rival`."""
        self.rival = rival
        self.context = context
        self.x = x
        self.search_locally = search_locally
        self.cutoff = context.cost - context.tolerance / 2 * context.cost_scale
        self.ending = "closed"
        self._has_integers = bool(context.prover.statement.integers)
        self._convex_boxes = ConvexBoxes(context)
        self._boxes = 0
        self._steps = 0
        self._work = 0
        self._seconds = 0.0  # spent on finished boxes
        self._search_seconds = 0.0  # the part of that which the checker will not repeat

    def grow(self) -> UncheckedProof | None:
        """Always splits the box with the lowest bound. None if the first was not finished."""
        budget = self.context.budget
        reserved = budget.reserved
        order = count()  # decides between equal bounds
        root = None
        bounds = []  # before each split
        try:
            root = self._branch(None, is_upper=False)
            waiting = [(root.least, next(order), root)]
            while waiting and self.ending == "closed":
                least, _, branch = heapq.heappop(waiting)
                bounds.append(least)
                if self._stays_behind(bounds):
                    self.ending = "behind"
                    break
                for half in self._split(branch):
                    heapq.heappush(waiting, (half.least, next(order), half))
                budget.reserved = max(reserved, self._check_seconds())
                if self.rival and least < self.rival.least:
                    budget.reserved += self.rival.seconds
        except OutOfTime:
            self.ending = "time"
        budget.reserved = reserved
        return self._proof(root) if root else None

    def _stays_behind(self, bounds: list[float]) -> bool:
        budget = self.context.budget
        if self.rival is None or self._seconds < _TRIAL_SECONDS:
            return False
        now, at_half_size = bounds[-1], bounds[(len(bounds) - 1) // 2]
        if now == -math.inf:
            return True
        doublings_left = math.log2(1 + max(budget.left, 0) / self._seconds)
        return now + _OPTIMISM * (now - at_half_size) * doublings_left < self.rival.least

    def _split(self, branch: _Branch) -> list[_Branch]:
        if branch.region and not branch.split:
            self.ending = "narrow"
        elif branch.region:
            lower = self._branch(branch, is_upper=False)
            upper = self._branch(branch, is_upper=True)
            branch.halves = [lower, upper]
            branch.region = None
            if branch.fractional:
                for half in branch.halves:
                    gain = min(half.least, self.cutoff) - branch.least
                    self._branching.pseudocosts.note(branch.fractional, half is upper, gain)
        return branch.halves

    def _branch(self, parent: _Branch | None, is_upper: bool) -> _Branch:
        """One half of the parent, or the first box. If it is empty, it has no region."""
        prover = self.context.prover
        budget = self.context.budget
        began = budget.used
        work_before = budget.work
        branch = _Branch()
        self._boxes += 1
        with suppress(Empty):
            if parent and parent.region and parent.split:
                region = prover.half(parent.region, parent.split, is_upper)
                self._bound(branch, region, _CUT_ROUNDS, parent.cuts)
            else:
                region = prover.root(self.cutoff, self.context.rounds)
                self._prepare(region)
                self._bound(branch, region, _CUT_ROUNDS_AT_ROOT)
        self._seconds += budget.used - began
        self._work += budget.work - work_before
        if self._is_full():
            self.ending = "size"
        return branch

    def _bound(
        self, branch: _Branch, region: Region, cut_rounds: int, inherited: Sequence[Step] = ()
    ) -> None:
        """Gives the branch its steps. Raises Empty if they close it; else also finds its split."""
        prover = self.context.prover
        first_ranges = region.ranges.copy()
        with self._not_repeated_by_checker():
            relaxed = self._relaxation.solve(region.ranges, cut_rounds, self.cutoff, inherited)
        steps = relaxed.steps if relaxed else []
        if self._has_integers and not steps:
            # This adds nothing, but has the checker collect the cost's like terms. With the
            # integers held, there may be no split left that would make up for that.
            steps = [Step("spread", prover.cost, 1.0)]
        self._take(branch, region, Box(steps))
        optimum = relaxed.values if relaxed else None
        if relaxed and self._has_integers:
            branch.cuts = relaxed.steps
            start = np.array(relaxed.values[: len(self.x)])
            least, _ = region.ranges[prover.cost]
            before_steps = replace(region, ranges=first_ranges.copy())
            with self._not_repeated_by_checker():
                convex = self._convex_boxes.bound(before_steps, start, least, self.cutoff)
            if convex:
                region = before_steps
                self._take(branch, region, convex.box)
                optimum = convex.x.tolist()
        branch.region = region
        branch.least = region.ranges[prover.cost][0]
        with self._not_repeated_by_checker():
            if optimum:
                branch.fractional = self._branching.fractional(region.ranges, optimum)
            if branch.fractional:
                branch.split = branch.fractional.column, math.floor(branch.fractional.value) + 0.5
            else:
                is_bounded = branch.least > -math.inf
                branch.split = self._branching.split(region.ranges, relaxed, is_bounded)
            if branch.split is None:
                branch.split = self._branching.beside_narrowed(first_ranges, region.ranges)
            if optimum:
                self._look_for_better_point(region, optimum)

    def _take(self, branch: _Branch, region: Region, box: Box) -> None:
        """These steps replace any that the branch has."""
        self._steps += len(box.steps) - len(branch.box.steps)
        branch.box = box
        try:
            self.context.prover.bound(region, box)
        except Rejected:  # floating point saw a rule that does not quite apply
            branch.box = Box()

    @contextmanager
    def _not_repeated_by_checker(self) -> Iterator[None]:
        began = self.context.budget.used
        yield
        self._search_seconds += self.context.budget.used - began

    def _check_seconds(self) -> float:
        repeated = max(self._seconds - self._search_seconds, 0.0)
        return _CHECK_ALLOWANCE * repeated + _SECONDS_TO_WRITE_AND_READ_STEP * self._steps

    def _is_full(self) -> bool:
        size = _STEP_BYTES * (self._steps + self._boxes) + _NODE_BYTES * self.context.prover.size
        share = max(
            self._boxes / MAX_BOXES,
            self._steps / MAX_STEPS,
            self._work / MAX_WORK,
            size / MAX_FILE_BYTES,
        )
        return share * (1 + _BOXES_AHEAD / self._boxes) > _FULL

    def _prepare(self, region: Region) -> None:
        """A node's typical size is its largest at the best point and one scale to either side."""
        context = self.context
        points = [self.x + way * context.variable_scales for way in (0, 1, -1)]
        values = np.array([values_at(region, point.tolist()) for point in points])
        values = np.nan_to_num(values, posinf=0, neginf=0)
        centre = values[0].tolist()
        largest = abs(values).max(axis=0)
        sizes = np.where(largest > 0, largest, 1).tolist()
        cuts = Cuts(context, region, centre)
        self._relaxation = Relaxation(context, cuts, sizes)
        columns = columns_of(context.prover.nodes, cuts.nonlinear)
        self._branching = Branching(context.prover, columns, centre, sizes)

    def _look_for_better_point(self, region: Region, values: list[float]) -> None:
        low, high = np.array(region.ranges[: len(self.x)]).reshape(-1, 2).T
        x = np.clip(values[: len(self.x)], low, high)
        # A local search costs many boxes, so they grow rarer: at box 1², 4², 7² and so on.
        root = math.isqrt(self._boxes)
        is_due = root**2 == self._boxes and root % 3 == 1
        if np.isfinite(x).all() and self.search_locally(x, (low, high), is_due):
            self.ending = "better"

    def _proof(self, root: _Branch) -> UncheckedProof:
        boxes = []
        least = self.cutoff
        waiting = [root]
        while waiting:
            branch = waiting.pop()
            if branch.halves:
                boxes.append(branch.box._replace(split=branch.split))
                waiting += reversed(branch.halves)
            else:
                boxes.append(branch.box)
                least = min(least, branch.least)
        if least == self.cutoff and self.ending != "better":
            self.ending = "closed"
        proof = Proof(self.cutoff, self.context.rounds, boxes)
        return UncheckedProof(proof, least, "tree", self._check_seconds())
