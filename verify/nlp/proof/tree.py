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
from verify.nlp.proof.chains import values_at
from verify.nlp.proof.checker.boxes import Box, Proof, Split
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.reading import MAX_BOXES, MAX_STEPS, MAX_WORK
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.cuts import Cuts
from verify.nlp.proof.effort import OutOfTime
from verify.nlp.proof.relaxation import Relaxation
from verify.nlp.proof.task import Found, Task
from verify.vector import Vector

_ROUNDS_AT_ROOT, _ROUNDS = 30, 3
_STEP_BYTES = 70  # in the file, at most

# Is given a point of a box and the box, and says if a better optimum came of it.
Scout = Callable[[Vector, tuple[Vector, Vector], bool], bool]


@dataclass(eq=False)
class _Branch:
    box: Box = field(default_factory=Box)
    least: float = math.inf
    region: Region | None = None  # while it is open
    split: Split | None = None
    halves: list["_Branch"] = field(default_factory=list)


class Tree:
    """`ending` says why it stopped: closed, better, time, size or narrow."""

    def __init__(self, task: Task, x: Vector, scout: Scout) -> None:
        self.task, self.x, self.scout = task, x, scout
        self.cutoff = task.cost - task.tolerance / 2 * task.size
        self.ending, self._boxes, self._steps = "closed", 0, 0
        self._seconds, self._work = 0.0, 0  # the checker's part

    def grow(self) -> Found | None:
        task, reserved = self.task, self.task.effort.reserved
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
                task.effort.reserved = max(reserved, self._check_seconds())
        except OutOfTime:
            self.ending = "time"
        return self._found(root) if root else None

    def _branch(self, parent: Region | None, split: Split | None, is_upper: bool) -> _Branch:
        task, prover, effort = self.task, self.task.prover, self.task.effort
        branch, began, work, aside = _Branch(), effort.used, effort.work, 0.0
        self._boxes += 1
        with suppress(Empty):
            if parent and split:
                region = prover.half(parent, split, is_upper)
            else:
                region = prover.root(self.cutoff, task.rounds)
                self._prepare(region)
            paused = effort.used
            relaxed = self._relaxation.solve(
                region.ranges, _ROUNDS if parent else _ROUNDS_AT_ROOT, self.cutoff
            )
            aside = effort.used - paused
            branch.box = Box(relaxed.steps if relaxed else ())
            self._steps += len(branch.box.steps)
            try:
                prover.bound(region, branch.box)
            except Rejected:  # floating point saw a rule that does not quite apply
                branch.box = Box()
            paused = effort.used
            branch.region, branch.least = region, region.ranges[prover.cost][0]
            branch.split = self._branching.split(region.ranges, relaxed, branch.least > -math.inf)
            if relaxed:
                self._look_in(region, relaxed.values)
            aside += effort.used - paused
        self._seconds += effort.used - began - aside
        self._work += effort.work - work
        size = _STEP_BYTES * (self._steps + self._boxes) + 30 * prover.size
        used = self._boxes / MAX_BOXES, self._steps / MAX_STEPS, self._work / MAX_WORK
        if max(*used, size / MAX_FILE_BYTES) * (1 + 3 / self._boxes) > 0.95:
            self.ending = "size"
        return branch

    def _check_seconds(self) -> float:
        """The checker does again what it did here, after the steps are written and read."""
        return 1.2 * self._seconds + 2e-5 * self._steps

    def _prepare(self, region: Region) -> None:
        task = self.task
        centre, *around = (
            np.nan_to_num(
                values_at(region, (self.x + way * task.unit).tolist()), posinf=0, neginf=0
            )
            for way in (0, 1, -1)
        )
        sizes = np.max(np.abs([centre, *around]), axis=0)
        tables = centre.tolist(), np.where(sizes > 0, sizes, 1).tolist()
        cuts = Cuts(task, region, tables[0])
        self._relaxation = Relaxation(task, cuts, tables[1])
        columns = sorted(task.columns_of(cuts.nonlinear))
        self._branching = Branching(task.prover.nodes, columns, *tables)

    def _look_in(self, region: Region, values: list[float]) -> None:
        low, high = np.array(region.ranges[: len(self.x)]).reshape(-1, 2).T
        x = np.clip(values[: len(self.x)], low, high)
        is_due = math.isqrt(self._boxes) ** 2 == self._boxes and math.isqrt(self._boxes) % 3 == 1
        if np.isfinite(x).all() and self.scout(x, (low, high), is_due):
            self.ending = "better"

    def _found(self, root: _Branch) -> Found:
        boxes, least, waiting = [], self.cutoff, [root]
        while waiting:
            branch = waiting.pop()
            boxes.append(branch.box._replace(split=branch.split if branch.halves else None))
            waiting += reversed(branch.halves)
            least = least if branch.halves else min(least, branch.least)
        if least == self.cutoff and self.ending != "better":
            self.ending = "closed"
        return Found(
            Proof(self.cutoff, self.task.rounds, boxes), least, "tree", self._check_seconds()
        )
