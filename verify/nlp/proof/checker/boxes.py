"""The least cost that a tree of boxes proves."""

from collections.abc import Callable, Sequence
from math import inf, isfinite
from typing import NamedTuple

from verify.nlp.model import intervals
from verify.nlp.model.intervals import EVERYTHING, Empty, Interval, meet
from verify.nlp.model.ranges import backward, forward, propagate
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import Rejected, linear_forms, require
from verify.nlp.proof.checker.integers import Integers, round_inward
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.entropies import is_never_positive
from verify.nlp.proof.checker.statement import Statement
from verify.nlp.proof.checker.underestimator import Step, Underestimator

Split = tuple[int, float]  # a node, and the value at which its range is cut


class Box(NamedTuple):
    steps: Sequence[Step] = ()
    split: Split | None = None
    from_cost: bool = True  # or else the steps begin at zero, and must show the box to be empty


class Proof(NamedTuple):
    cutoff: float  # points of higher cost need no proof, since the bound is at most this
    rounds: int  # of propagation, for the first box
    boxes: Sequence[Box]  # each before its two halves, and the lower half first


class Prover:
    """The cost is the objective times its sense. It is the last of `nodes`."""

    def __init__(self, statement: Statement, spend: Callable[[int], None]) -> None:
        self.statement = statement
        self.spend = spend
        self.nodes = [*statement.nodes, Node("sum", (statement.objective,), (statement.sense,))]
        self.cost = len(statement.nodes)
        self.forms = linear_forms(self.nodes, spend)
        self.size = sum(1 + len(node.arguments) for node in self.nodes)

    def root(self, cutoff: float, rounds: int) -> Region:
        """Raises Empty if no point is left, as `half` and `bound` do."""
        limits = {self.cost: (-inf, cutoff)}
        for _, place, lower, upper in (*self.statement.variables, *self.statement.constraints):
            limits[place] = meet(limits.get(place, EVERYTHING), (lower, upper))
        region = self._first_region(limits, rounds)
        nonpositive = [place for place in range(self.cost) if is_never_positive(region, place)]
        if not nonpositive:
            return region
        for place in nonpositive:
            limits[place] = meet(region.ranges[place], (-inf, 0.0))
        return self._first_region(limits, rounds)

    def _first_region(self, limits: dict[int, Interval], rounds: int) -> Region:
        integers = self.statement.integers
        self.spend(self.size * (1 + rounds))
        ranges = propagate(self.nodes, limits, rounds)
        for _ in range(rounds):
            if not round_inward(ranges, integers):
                break
            self._propagate_once(ranges)
        round_inward(ranges, integers)
        known = Integers(self.nodes, ranges, integers, self.spend)
        return Region(self.nodes, self.forms, ranges, self.spend, integers=known)

    def half(self, region: Region, split: Split, is_upper: bool) -> Region:
        """Both halves hold the split's value, so only rounding can part them: none is skipped."""
        place, value = split
        ranges = region.ranges.copy()
        ranges[place] = meet(ranges[place], (value, inf) if is_upper else (-inf, value))
        round_inward(ranges, self.statement.integers)
        self._propagate_once(ranges)
        return Region(self.nodes, self.forms, ranges, self.spend, integers=region.integers)

    def _propagate_once(self, ranges: list[Interval]) -> None:
        self.spend(2 * self.size)  # as for a first box with one round
        forward(self.nodes, ranges)
        backward(self.nodes, ranges)
        round_inward(ranges, self.statement.integers)
        forward(self.nodes, ranges)

    def bound(self, region: Region, box: Box) -> None:
        """Narrows the region's ranges, and above all the cost's, by what the steps show."""
        if not box.steps:
            return
        underestimator = Underestimator(region, self.forms[self.cost] if box.from_cost else {})
        for count, step in enumerate(box.steps):
            try:
                underestimator.take(step)
            except Rejected as fault:
                raise Rejected(f"step {count} ({step.rule}): {fault}") from None
        least = underestimator.least()
        # The underestimator is at most what it began as: the cost, or zero.
        most = region.ranges[self.cost][1] if box.from_cost else 0.0
        if underestimator.rules_out(least, most):
            raise Empty
        if isfinite(least) and isfinite(most):
            _, slack = intervals.add((most, most), (-least, -least))
            underestimator.narrow(slack)
            round_inward(region.ranges, self.statement.integers)
        if box.from_cost:
            region.ranges[self.cost] = meet(region.ranges[self.cost], (least, inf))

    def proved_by(self, box: Box, underestimator: Underestimator) -> float:
        """For the search: a cost that `bound` confirms, once the box's steps are taken."""
        # With no steps, `bound` looks at no underestimator, which may be sharper by a rounding.
        if not box.steps:
            return underestimator.region.ranges[self.cost][0]
        if box.from_cost:
            return underestimator.least()
        return inf if underestimator.rules_out(underestimator.least(), 0.0) else -inf

    def least_cost(self, proof: Proof) -> float:
        """No feasible point costs less. Infinite if there is none."""
        least = proof.cutoff
        # Each entry is a box still to come: its parent's region (None if empty), and its half.
        waiting: list[tuple[Region | None, Split | None, bool]] = [(None, None, False)]
        for count, box in enumerate(proof.boxes):
            require(waiting, "the tree has more boxes than its splits make")
            region, split, is_upper = waiting.pop()
            try:
                if split is None:
                    region = self.root(proof.cutoff, proof.rounds)
                elif region:
                    region = self.half(region, split, is_upper)
                if region:
                    self.bound(region, box)
            except Empty:
                region = None
            except Rejected as fault:
                raise Rejected(f"box {count}, {fault}") from None
            if box.split:
                waiting += [(region, box.split, True), (region, box.split, False)]
            elif region:
                least = min(least, region.ranges[self.cost][0])
        require(not waiting, "a box is missing, so the tree does not cover the feasible set")
        return least
