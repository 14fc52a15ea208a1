"""A proof with no tree: a convex Lagrangian lies above its tangent plane at the best point.

If the cost is convex as it stands, the plane bounds it directly. If it is convex only in
logarithms or with its divisor multiplied out, "cost ≤ cutoff" enters as one more constraint, for a
cutoff just below the best cost, and the plane shows that no point keeps all constraints.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Empty
from verify.nlp.proof.chains import Chains
from verify.nlp.proof.checker.boxes import Box, Proof
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.nlp.proof.context import Context, UncheckedProof
from verify.nlp.proof.coordinates import Coordinates, coordinate_of
from verify.nlp.proof.evaluation import values_at
from verify.nlp.proof.exclusions import exclude_ends
from verify.nlp.proof.multipliers import SMALLEST_TILT, Multipliers, extent_of
from verify.nlp.proof.squares import complete_squares
from verify.nlp.proof.words import Description
from verify.vector import Vector

# The gaps that are aimed at in turn, each with the tilt of a slope away from an infinite end.
# The first is about the solver's accuracy. A larger tilt survives more rounding, and costs more.
_AIMS = ((3e-9, SMALLEST_TILT), (5e-8, 1e-11), (1e-5, 1e-8))
# A bound that equals its aim but for rounding has reached it.
_AIM_ALLOWANCE = 1.01
# Each correction of the multipliers gains many digits, or else none will.
_ATTEMPTS_PER_AIM = 3


class Structure(NamedTuple):
    """Convexity, as far as the best point's multipliers need it."""

    coordinates: Coordinates
    is_quadratic: bool
    cost_limit: Step  # the convex way to state "cost ≤ cutoff"
    multipliers: Multipliers
    said: Description

    @property
    def kind(self) -> str:
        if self.cost_limit.times:
            return "ratio"
        return "log-convex" if self.coordinates else "convex"


class TangentPlane:
    def __init__(self, context: Context, structure: Structure, values: list[float]) -> None:
        """`values` are those of the nodes at the best point."""
        self.context = context
        self.structure = structure
        self.values = values
        self._from_cost = structure.cost_limit.rule == "limit" and not structure.cost_limit.times

    def proofs(self, region: Region, exclusions: list[Step]) -> Iterator[UncheckedProof]:
        """Ever more cautious ones, until one reaches its aim.

        `region` is that of the cutoff above the best point, and has taken the steps `exclusions`.
        """
        context = self.context
        for gap, tilt in _AIMS:
            aim = min(gap, context.tolerance / 2)
            cutoff = context.cutoff_above_best
            if not self._from_cost:
                cutoff = context.cost - aim * context.cost_scale
                try:
                    region = context.prover.root(cutoff, context.rounds)
                except Empty:  # propagation alone is the proof
                    proof = Proof(cutoff, context.rounds, [Box(from_cost=False)])
                    yield UncheckedProof(proof, cutoff, self.structure.kind, context.root_seconds)
                    return
                if exclusions:
                    exclusions = exclude_ends(region, self.values)
            for _ in range(_ATTEMPTS_PER_AIM):
                try:
                    unchecked, slopes = self._proof(region, exclusions, cutoff)
                except Empty:  # no step shows it, so the checker would not see it
                    return
                yield unchecked
                if unchecked.least >= context.cost - _AIM_ALLOWANCE * aim * context.cost_scale:
                    return
                self._correct_multipliers(region, slopes, tilt)

    def bound_of_box(self, region: Region, exclusions: list[Step]) -> tuple[Box, float]:
        """For a box of a tree, whose region has the tree's cutoff. It aims at no small gap."""
        _, tilt = _AIMS[-1]
        unchecked, slopes = self._proof(region, exclusions, math.inf)
        if unchecked.least == -math.inf:
            self._correct_multipliers(region, slopes, tilt)
            unchecked, _ = self._proof(region, exclusions, math.inf)
        return unchecked.proof.boxes[0], unchecked.least

    def _proof(
        self, region: Region, exclusions: list[Step], cutoff: float
    ) -> tuple[UncheckedProof, Vector]:
        """With the multipliers as they are now. Also the slopes that it leaves on the variables."""
        context = self.context
        structure = self.structure
        began = context.budget.used
        values = values_at(region, structure.multipliers.x.tolist())
        chains = Chains(region, values, structure.coordinates, structure.is_quadratic)
        start = region.forms[context.prover.cost] if self._from_cost else {}
        underestimator = Underestimator(region, start)

        steps = self._add_constraints(chains, underestimator)
        steps += chains.follow(underestimator)
        if structure.is_quadratic:
            slopes = structure.multipliers.slopes()
            scales = context.variable_scales
            steps += complete_squares(underestimator, slopes, scales, context.cost_scale)
        else:
            slopes = self._slopes_of(underestimator)

        box = Box([*exclusions, *steps], None, self._from_cost)
        least = min(cutoff, context.prover.proved_by(box, underestimator))
        # The checker propagates once for the box, and once for each exclusion.
        seconds = context.budget.used - began + context.root_seconds * (1 + len(exclusions))
        proof = Proof(cutoff, context.rounds, [box])
        return UncheckedProof(proof, least, structure.kind, seconds), slopes

    def _add_constraints(self, chains: Chains, underestimator: Underestimator) -> list[Step]:
        """Makes the underestimator the Lagrangian."""
        prover = self.context.prover
        limits = [] if self._from_cost else [(prover.cost, -1, 1.0)]
        for (row, side), multiplier in self.structure.multipliers.positive():
            limits.append((prover.statement.constraints[row].node, side, multiplier))
        steps = []
        for node, side, multiplier in limits:
            step = chains.convex_limit(node, side)
            if step and step.amount and math.isfinite(multiplier * step.amount):
                steps.append(step._replace(amount=multiplier * step.amount))
                underestimator.take(steps[-1])
        return steps

    def _slopes_of(self, underestimator: Underestimator) -> Vector:
        """By the chain rule, from the weights that are left on the coordinates."""
        x = self.structure.multipliers.x
        coordinates = self.structure.coordinates
        keys = [coordinate_of(j, coordinates) for j in range(len(x))]
        weights = np.nan_to_num([float(underestimator.form.get(key, 0)) for key in keys])
        extent = extent_of(underestimator.region, x, coordinates, self.context.variable_scales)
        return weights * extent.derivative

    def _correct_multipliers(self, region: Region, slopes: Vector, tilt: float) -> None:
        multipliers = self.structure.multipliers
        scales = self.context.variable_scales
        extent = extent_of(region, multipliers.x, self.structure.coordinates, scales)
        multipliers.correct(slopes, extent, tilt)
