"""Show that a box is empty because convex constraints conflict, as the SINRs of too many users do.

Where the total violation is least, the multipliers weigh the constraints into a convex sum that is
positive there and has no slope. It lies above its tangent plane, and so is positive in the box.
"""

import math

import numpy as np

from verify.nlp.local.algebra import finite
from verify.nlp.proof.chains import Chains
from verify.nlp.proof.checker.boxes import Box
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Underestimator
from verify.nlp.proof.context import Context
from verify.nlp.proof.coordinates import logarithmic
from verify.nlp.proof.evaluation import values_at
from verify.nlp.search.infeasible import elastic_model
from verify.nlp.search.programs import program_of
from verify.solver.ipopt import Ipopt, Solve
from verify.solver.program import Scaling
from verify.vector import Vector

MAX_ITERATIONS = 100  # a convex problem takes some tens
# In a constraint's own scale, where a broken one has the multiplier 1. A smaller one is only what
# the barrier leaves on a constraint with slack.
_ZERO_MULTIPLIER = 1e-6


class ConvexConflict:
    def __init__(self, context: Context, x: Vector) -> None:
        """The constraints are scaled by their slopes at x."""
        self._context = context
        program = context.program
        jacobian = program.buffers["jacobian"].matrix(finite(program.jacobian_entries(x)))
        sizes = abs(jacobian) @ context.variable_scales
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        elastic = program_of(elastic_model(context.model, self._sizes))
        self._slacks = np.ones(len(elastic.lower) - len(x))
        self._ipopt = Ipopt(elastic, context.build, max_iter=MAX_ITERATIONS)

    def box(self, region: Region, start: Vector, lower: Vector, upper: Vector) -> Box | None:
        """Steps that empty the region, whose variables lie between `lower` and `upper`."""
        slacks = self._slacks
        scaling = Scaling(np.r_[self._context.variable_scales, slacks], self._sizes)
        bounds = np.r_[lower, 0 * slacks], np.r_[upper, np.inf * slacks]
        solve = self._ipopt.solve(np.r_[start, slacks], scaling, bounds)
        if not solve.converged:
            return None
        values = values_at(region, solve.x[: len(start)].tolist())
        for coordinates in ({}, *logarithmic(region)):
            box = self._box(Chains(region, values, coordinates, is_quadratic=False), solve)
            if box:
                return box
        return None

    def _box(self, chains: Chains, solve: Solve) -> Box | None:
        prover = self._context.prover
        underestimator = Underestimator(chains.region, {})
        steps = []
        for row in np.flatnonzero(abs(solve.multipliers) * self._sizes > _ZERO_MULTIPLIER):
            multiplier = float(solve.multipliers[row])  # positive at an upper limit
            node = prover.statement.constraints[row].node
            step = chains.convex_limit(node, -1 if multiplier > 0 else 1)
            if not (step and step.amount and math.isfinite(multiplier * step.amount)):
                return None
            steps.append(step._replace(amount=abs(multiplier) * step.amount))
            underestimator.take(steps[-1])
        box = Box([*steps, *chains.follow(underestimator)], None, from_cost=False)
        return box if steps and prover.proved_by(box, underestimator) == math.inf else None
