"""Branch and bound. Each box goes through the checker's own functions, so it can be replayed."""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from verify.limits import MAX_FILE_BYTES
from verify.nlp.model.intervals import Empty
from verify.nlp.proof.branching import Branching
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.chains import values_at
from verify.nlp.proof.checker.boxes import Box, Proof, Split
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.reading import MAX_BOXES, MAX_STEPS, MAX_WORK
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.context import Context, UncheckedProof
from verify.nlp.proof.cuts import Cuts
from verify.nlp.proof.relaxation import Relaxation
from verify.vector import Vector

_ROUNDS_AT_ROOT, _ROUNDS = 30, 3
_STEP_BYTES = 70  # in the file, at most

# Is given a point of a box and the box, and says if a better optimum came of it.
LocalSearch = Callable[[Vector, tuple[Vector, Vector], bool], bool]


@dataclass(eq=False)
class _Branch:
    box: Box = field(default_factory=Box)
    least: float = math.inf
    region: Region | None = None  # while it is open
    split: Split | None = None
    halves: list["_Branch"] = field(default_factory=list)


class Tree:
    """`ending` says why it stopped: closed, better, time, size or narrow."""

    def __init__(self, context: Context, x: Vector, search_locally: LocalSearch) -> None:
        self.context, self.x, self.search_locally = context, x, search_locally
        self.cutoff = context.cost - context.tolerance / 2 * context.cost_scale
        self.ending, self._boxes, self._steps = "closed", 0, 0
        self._seconds, self._work = 0.0, 0  # the checker's part

    def grow(self) -> UncheckedProof | None:
        context, reserved = self.context, self.context.budget.reserved
        order, waiting, root = count(), [], None
        try:
            root = self._branch(None, None, False)
            waiting.append((root.least, next(order), root))
            while waiting and self.ending == "closed":
                branch = heapq.heappop(waiting)[2]
                if branch.region and not branch.split:
                    self.ending = "narrow"
                elif branch.region:
                    branch.halves = [
                        self._branch(branch.region, branch.split, up) for up in (False, True)
                    ]
                    branch.region = None
                    for half in branch.halves:
                        heapq.heappush(waiting, (half.least, next(order), half))
                context.budget.reserved = max(reserved, self._check_seconds())
        except OutOfTime:
            self.ending = "time"
        return self._found(root) if root else None

    def _branch(self, parent: Region | None, split: Split | None, is_upper: bool) -> _Branch:
        context, prover, budget = self.context, self.context.prover, self.context.budget
        branch, began, work, aside = _Branch(), budget.used, budget.work, 0.0
        self._boxes += 1
        with suppress(Empty):
            if parent and split:
                region = prover.half(parent, split, is_upper)
            else:
                region = prover.root(self.cutoff, context.rounds)
                self._prepare(region)
            paused = budget.used
            relaxed = self._relaxation.solve(
                region.ranges, _ROUNDS if parent else _ROUNDS_AT_ROOT, self.cutoff
            )
            aside = budget.used - paused
            branch.box = Box(relaxed.steps if relaxed else ())
            self._steps += len(branch.box.steps)
            try:
                prover.bound(region, branch.box)
            except Rejected:  # floating point saw a rule that does not quite apply
                branch.box = Box()
            paused = budget.used
            branch.region, branch.least = region, region.ranges[prover.cost][0]
            branch.split = self._branching.split(region.ranges, relaxed, branch.least > -math.inf)
            if relaxed:
                self._look_in(region, relaxed.values)
            aside += budget.used - paused
        self._seconds += budget.used - began - aside
        self._work += budget.work - work
        size = _STEP_BYTES * (self._steps + self._boxes) + 30 * prover.size
        used = self._boxes / MAX_BOXES, self._steps / MAX_STEPS, self._work / MAX_WORK
        if max(*used, size / MAX_FILE_BYTES) * (1 + 3 / self._boxes) > 0.95:
            self.ending = "size"
        return branch

    def _check_seconds(self) -> float:
        """The checker does again what it did here, after the steps are written and read."""
        return 1.2 * self._seconds + 2e-5 * self._steps

    def _prepare(self, region: Region) -> None:
        context = self.context
        centre, *around = (
            np.nan_to_num(
                values_at(region, (self.x + way * context.variable_scales).tolist()),
                posinf=0,
                neginf=0,
            )
            for way in (0, 1, -1)
        )
        sizes = np.max(np.abs([centre, *around]), axis=0)
        tables = centre.tolist(), np.where(sizes > 0, sizes, 1).tolist()
        cuts = Cuts(context, region, tables[0])
        self._relaxation = Relaxation(context, cuts, tables[1])
        columns = sorted(context.columns_of(cuts.nonlinear))
        self._branching = Branching(context.prover.nodes, columns, *tables)

    def _look_in(self, region: Region, values: list[float]) -> None:
        low, high = np.array(region.ranges[: len(self.x)]).reshape(-1, 2).T
        x = np.clip(values[: len(self.x)], low, high)
        is_due = math.isqrt(self._boxes) ** 2 == self._boxes and math.isqrt(self._boxes) % 3 == 1
        if np.isfinite(x).all() and self.search_locally(x, (low, high), is_due):
            self.ending = "better"

    def _found(self, root: _Branch) -> UncheckedProof:
        boxes, least, waiting = [], self.cutoff, [root]
        while waiting:
            branch = waiting.pop()
            boxes.append(branch.box._replace(split=branch.split if branch.halves else None))
            waiting += reversed(branch.halves)
            least = least if branch.halves else min(least, branch.least)
        if least == self.cutoff and self.ending != "better":
            self.ending = "closed"
        return UncheckedProof(
            Proof(self.cutoff, self.context.rounds, boxes), least, "tree", self._check_seconds()
        )
