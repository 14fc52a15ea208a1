"""Look for coordinates in which the Lagrangian at the best point is convex.

Only the objective and the constraints that need a multiplier have to be convex. The coordinates
are tried from the plainest on, and `tangent_plane.py` makes a proof of those that succeed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from verify.nlp.proof import words
from verify.nlp.proof.chains import Chains
from verify.nlp.proof.checker.boxes import Box
from verify.nlp.proof.checker.forms import Key
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import Context, UncheckedProof, columns_of
from verify.nlp.proof.coordinates import Coordinates, logarithmic
from verify.nlp.proof.evaluation import values_at
from verify.nlp.proof.exclusions import exclude_ends
from verify.nlp.proof.multipliers import Limit, Multipliers, active_limits, extent_of
from verify.nlp.proof.tangent_plane import Structure, TangentPlane
from verify.vector import Vector

# If the convex constraints' multipliers leave slopes that cost less than this share of the cost's
# scale, the other constraints are not needed. It is the default gap tolerance.
_MAX_LOSS = 1e-4


class Obstacle(NamedTuple):
    """A term that is not convex in the coordinates that were tried."""

    row: int | None  # a constraint, or None for the objective
    key: Key
    is_convex_as_written: bool


class Convexity:
    def __init__(self, context: Context, x: Vector, region: Region) -> None:
        self.context = context
        self.x = x
        self.region = region
        self.values = values_at(region, x.tolist())
        self._constraints = context.prover.statement.constraints
        self._active = active_limits(context.program, x, context.variable_scales)
        self._as_written = Chains(region, self.values, {}, is_quadratic=False)
        self._exclusions: list[Step] = []  # the steps that `region` has taken
        self._obstacles: list[list[Obstacle]] = []  # for each choice of coordinates that failed
        self._blamed: set[int] = set()  # the variables in the obstacles of the last such choice

    def structures(self) -> Iterator[Structure]:
        yield from self._structures()
        # Excluding ends takes time and lengthens the proof, so it is the second resort.
        self._exclusions = exclude_ends(self.region, self.values)
        if self._exclusions:
            self._obstacles = []
            self._as_written = Chains(self.region, self.values, {}, is_quadratic=False)
            yield from self._structures()

    def proofs(self, structure: Structure) -> Iterator[UncheckedProof]:
        plane = TangentPlane(self.context, structure, self.values)
        return plane.proofs(self.region, self._exclusions)

    def bound_of_box(self, structure: Structure) -> tuple[Box, float]:
        """If the region is that of one box of a tree: its steps, and the cost that they prove."""
        plane = TangentPlane(self.context, structure, self.values)
        return plane.bound_of_box(self.region, self._exclusions)

    def obstacle(self) -> Obstacle | None:
        """The term to blame: if possible, one that is convex neither as written nor in logarithms.

        A term that is convex as written is never blamed for what logarithms make of it.
        """
        if not self._obstacles or not all(self._obstacles):
            return None  # in some coordinates no term is in the way, so the multipliers failed
        as_written, *in_logarithms = self._obstacles
        for obstacles in (*sorted(in_logarithms, key=len), as_written):
            for obstacle in obstacles:
                if not obstacle.is_convex_as_written:
                    return obstacle
        return None

    def _structures(self) -> Iterator[Structure]:
        self._blamed = set()
        tried = []
        for choice in self._choices():
            if choice in tried:
                continue
            tried.append(choice)
            try:
                structure = self._structure(Chains(self.region, self.values, *choice))
            except RecursionError:  # a chain is as deep as its expression
                continue
            if structure:
                yield structure

    def _choices(self) -> Iterator[tuple[Coordinates, bool]]:
        """Coordinates, and whether quadratic forms are taken whole.

        Last come mixtures: logarithms only of the variables that were blamed as written, and of
        all but those that were blamed in logarithms. So each choice is tried before the next.
        """
        yield {}, False
        blamed_as_written = self._blamed
        yield {}, True
        mixtures = []
        for depths in logarithmic(self.region):
            yield depths, False
            mixtures.append({j: depths[j] for j in depths if j in blamed_as_written})
            mixtures.append({j: depths[j] for j in depths if j not in self._blamed})
        for mixture in mixtures:
            yield mixture, False

    def _structure(self, chains: Chains) -> Structure | None:
        """If there is none, the obstacles are noted."""
        cost_limit = chains.convex_limit(self.context.prover.cost, -1)
        if cost_limit is None:
            self._note_obstacles(chains, [(None, -1)])
            return None
        convex = [
            (row, side)
            for row, side in self._active
            if chains.convex_limit(self._constraints[row].node, side)
        ]
        multipliers, loss = self._fitted(convex, chains.coordinates)
        if not loss < _MAX_LOSS:
            self._note_obstacles(chains, list(self._needed_besides(convex, chains.coordinates)))
            return None
        said = self._description(chains, cost_limit)
        return Structure(chains.coordinates, chains.is_quadratic, cost_limit, multipliers, said)

    def _fitted(self, limits: list[Limit], coordinates: Coordinates) -> tuple[Multipliers, float]:
        """The best multipliers for these limits alone, and what the slopes left over cost."""
        multipliers = Multipliers(self.context, self.x, limits)
        extent = extent_of(self.region, self.x, coordinates, self.context.variable_scales)
        multipliers.fit(extent)
        return multipliers, multipliers.loss(multipliers.slopes(), extent)

    def _needed_besides(self, convex: list[Limit], coordinates: Coordinates) -> list[Limit]:
        """The active limits that are not convex, and get a multiplier if all may have one."""
        if len(convex) == len(self._active):
            return []
        multipliers, _ = self._fitted(self._active, coordinates)
        needed = {limit for limit, _ in multipliers.positive()}
        return sorted(needed.difference(convex))

    def _note_obstacles(self, chains: Chains, limits: list[tuple[int | None, int]]) -> None:
        obstacles = []
        for row, side in limits:
            node = self.context.prover.cost if row is None else self._constraints[row].node
            for key, weight in self.region.forms[node].items():
                # Under an upper limit (side −1), a term must be estimated from below (side 1).
                if chains.obstacle({key: weight}, -side) is not None:
                    is_convex = self._as_written.obstacle({key: weight}, -side) is None
                    obstacles.append(Obstacle(row, key, is_convex))
        if not chains.is_quadratic:
            self._obstacles.append(obstacles)
        nodes = [obstacle.key for obstacle in obstacles if isinstance(obstacle.key, int)]
        self._blamed = columns_of(self.region.nodes, nodes)

    def _description(self, chains: Chains, cost_limit: Step) -> words.Description:
        """It speaks of every limit of the model, whether it is active or not."""
        limits = [
            chains.convex_limit(row.node, side)
            for row in self._constraints
            for side, limit in ((1, row.lower), (-1, row.upper))
            if math.isfinite(limit)
        ]
        statement = self.context.prover.statement
        return words.structure(statement, chains.coordinates, cost_limit, limits)
