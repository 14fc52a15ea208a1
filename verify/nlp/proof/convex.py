"""A proof with no tree: in some coordinates, the Lagrangian lies above its tangent plane."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Empty
from verify.nlp.proof import words
from verify.nlp.proof.chains import Chains, Coordinates, logarithmic, values_at
from verify.nlp.proof.checker.boxes import Box, Proof
from verify.nlp.proof.checker.forms import Key, Log
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.nlp.proof.context import Context, UncheckedProof
from verify.nlp.proof.exclusions import exclude_ends
from verify.nlp.proof.multipliers import Multipliers, Room, active_sides
from verify.nlp.proof.squares import complete_squares
from verify.vector import Vector

# The gaps that are aimed at in turn, each with the tilt of a slope away from an infinite end.
_AIMS = ((3e-9, 1e-13), (5e-8, 1e-11), (1e-5, 1e-8))


class Obstacle(NamedTuple):
    row: int | None  # a constraint, or None for the objective
    key: Key
    is_convex_as_written: bool


class Structure(NamedTuple):
    """Convexity, as far as the best point's multipliers need it."""

    kind: str
    coordinates: Coordinates
    is_quadratic: bool
    multipliers: Multipliers
    said: words.Description


class Convexity:
    def __init__(self, context: Context, x: Vector, region: Region) -> None:
        self.context, self.x, self.region = context, x, region
        self.values = values_at(region, x.tolist())
        self.sides = active_sides(context.program, x, context.variable_scales)
        self.obstacles: list[list[Obstacle]] = []  # for each choice of coordinates that failed
        self._as_written = Chains(region, self.values, {}, False)
        self._exclusions: list[Step] = []  # the steps that `region` has taken
        self._rows = [row.node for row in context.prover.statement.constraints]

    def structures(self) -> Iterator[Structure]:
        yield from self._structures()
        # Excluding ends takes time and lengthens the proof, so it is the second resort.
        self._exclusions = exclude_ends(self.region, self.values)
        if self._exclusions:
            self.obstacles = []
            self._as_written = Chains(self.region, self.values, {}, False)
            yield from self._structures()

    def obstacle(self) -> Obstacle | None:
        """The term to blame: if possible, one that is convex neither as written nor in logarithms.

        A term that is convex as written is never blamed for what logarithms make of it.
        """
        if not self.obstacles or not all(self.obstacles):
            return None  # in some coordinates no term is in the way, so the multipliers failed
        as_written, *in_logarithms = self.obstacles
        for obstacles in (*sorted(in_logarithms, key=len), as_written):
            for obstacle in obstacles:
                if not obstacle.is_convex_as_written:
                    return obstacle
        return None

    def _structures(self) -> Iterator[Structure]:
        tried, self._blamed = [], set[int]()
        for choice in self._choices():
            if choice not in tried:
                tried.append(choice)
                try:
                    if structure := self._structure(*choice):
                        yield structure
                except RecursionError:
                    continue

    def _choices(self) -> Iterator[tuple[Coordinates, bool]]:
        """Last come mixtures, guided by the variables in the terms that had no chain."""
        yield {}, False
        as_written, mixtures = self._blamed, []
        yield {}, True
        for depths in logarithmic(self.region):
            yield depths, False
            mixtures += [(depths, as_written), (depths, depths.keys() - self._blamed)]
        for depths, kept in mixtures:
            yield {j: depth for j, depth in depths.items() if j in kept}, False

    def _structure(self, coordinates: Coordinates, is_quadratic: bool) -> Structure | None:
        context, region = self.context, self.region
        chains = Chains(region, self.values, coordinates, is_quadratic)
        goal = chains.row(context.prover.cost, -1)
        lacking: list[tuple[int | None, int]] = [] if goal else [(None, -1)]
        if goal:
            sides = [(i, side) for i, side in self.sides if chains.row(self._rows[i], side)]
            multipliers, room = self._fitted(sides, coordinates)
            if multipliers.loss(multipliers.slopes(), room) < 1e-4:
                kind = "ratio" if goal.times else "log-convex" if coordinates else "convex"
                rows = [
                    chains.row(node, side)
                    for _, node, *limits in context.prover.statement.constraints
                    for side, limit in zip((1, -1), limits, strict=True)
                    if math.isfinite(limit)
                ]
                said = words.structure(context.prover.statement, coordinates, goal, rows)
                return Structure(kind, coordinates, is_quadratic, multipliers, said)
            if len(sides) < len(self.sides):
                weights = self._fitted(self.sides, coordinates)[0].weights
                needed = {side for side, weight in zip(self.sides, weights, strict=True) if weight}
                lacking += sorted(needed.difference(sides))
        obstacles = []
        for i, side in lacking:
            form = region.forms[context.prover.cost if i is None else self._rows[i]]
            keys = [key for key in form if chains.obstacle({key: form[key]}, -side) is not None]
            for key in keys:
                is_convex = self._as_written.obstacle({key: form[key]}, -side) is None
                obstacles.append(Obstacle(i, key, is_convex))
        if not is_quadratic:
            self.obstacles.append(obstacles)
        self._blamed = context.columns_of([key for _, key, _ in obstacles if isinstance(key, int)])
        return None

    def _fitted(
        self, sides: list[tuple[int, int]], coordinates: Coordinates
    ) -> tuple[Multipliers, Room]:
        context = self.context
        multipliers = Multipliers(
            context.program, self.x, sides, context.cost_scale, context.budget
        )
        room = self._room(self.region, self.x, coordinates)[0]
        for _ in range(3):
            before = multipliers.loss(slopes := multipliers.slopes(), room)
            if before < 1e-12:
                break
            multipliers.improve(slopes, room, _AIMS[0][1])
            if multipliers.loss(multipliers.slopes(), room) > before / 2:
                break
        return multipliers, room

    def _room(self, region: Region, x: Vector, coordinates: Coordinates) -> tuple[Room, Vector]:
        """Also each coordinate's derivative by its variable."""
        table = []
        for j, (value, unit) in enumerate(
            zip(x.tolist(), self.context.variable_scales.tolist(), strict=True)
        ):
            y, rate = value, 1.0
            for _ in range(depth := coordinates.get(j, 0)):
                y, rate = (math.log(abs(y)), rate / y) if y else (0.0, 1.0)
            low, high = region.range_of(Log(depth, j) if depth else j)
            span = 1.0 if depth else unit
            ways = max(y - low, 0) / span, max(high - y, 0) / span
            table.append((span / abs(rate), *(ways if rate > 0 else ways[::-1]), rate))
        *room, rates = np.array(table).reshape(-1, 4).T
        return Room(*room), rates

    def proofs(self, structure: Structure) -> Iterator[UncheckedProof]:
        """Ever more cautious ones."""
        context, prover, (kind, coordinates, _, multipliers, _) = (
            self.context,
            self.context.prover,
            structure,
        )
        goal = Chains(self.region, self.values, *structure[1:3]).row(prover.cost, -1)
        assert goal
        from_cost = goal.rule == "limit" and not goal.times
        for aim, margin in _AIMS:
            aim = min(aim, context.tolerance / 2)
            cutoff = (
                context.cutoff_above_best if from_cost else context.cost - aim * context.cost_scale
            )
            region, exclusions = self.region, self._exclusions
            if not from_cost:
                try:
                    region = prover.root(cutoff, context.rounds)
                except Empty:
                    proof = Proof(cutoff, context.rounds, [Box((), None, from_cost)])
                    yield UncheckedProof(proof, cutoff, kind, context.root_seconds)
                    return
                exclusions = exclude_ends(region, self.values) if exclusions else []
            for _ in range(3):
                began = context.budget.used
                try:
                    underestimator, steps, slopes = self._swept(region, structure, from_cost)
                    box = Box([*exclusions, *steps], None, from_cost)
                    least = min(cutoff, prover.proved_by(box, underestimator))
                except Empty:  # no step shows it, so the checker would not see it
                    return
                seconds = context.budget.used - began + context.root_seconds * (1 + len(exclusions))
                yield UncheckedProof(Proof(cutoff, context.rounds, [box]), least, kind, seconds)
                if least >= context.cost - 1.01 * aim * context.cost_scale:
                    return
                room = self._room(region, multipliers.x, coordinates)[0]
                multipliers.improve(slopes, room, margin)

    def _swept(
        self, region: Region, structure: Structure, from_cost: bool
    ) -> tuple[Underestimator, list[Step], Vector]:
        """The underestimator at its end, the steps to it, and the slopes left on the variables."""
        context, (_, coordinates, is_quadratic, multipliers, _) = self.context, structure
        x, cost = multipliers.x, context.prover.cost
        chains = Chains(region, values_at(region, x.tolist()), coordinates, is_quadratic)
        rows = [] if from_cost else [(cost, -1, 1.0)]
        for (i, side), weight in zip(multipliers.sides, multipliers.weights.tolist(), strict=True):
            rows += [(self._rows[i], side, weight)] if weight else []
        underestimator, steps = Underestimator(region, region.forms[cost] if from_cost else {}), []
        for node, side, weight in rows:
            if (step := chains.row(node, side)) and math.isfinite(
                amount := weight * (step.amount or 0)
            ):
                steps.append(step._replace(amount=amount))
                underestimator.take(steps[-1])
        steps += chains.sweep(underestimator)
        if is_quadratic:
            slopes = multipliers.slopes()
            return (
                underestimator,
                steps
                + complete_squares(
                    underestimator, slopes, context.variable_scales, context.cost_scale
                ),
                slopes,
            )
        keys = [Log(coordinates[j], j) if j in coordinates else j for j in range(len(x))]
        weights = np.nan_to_num([float(underestimator.form.get(key, 0)) for key in keys])
        return underestimator, steps, weights * self._room(region, x, coordinates)[1]
