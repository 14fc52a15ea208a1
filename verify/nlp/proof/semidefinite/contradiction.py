"""Show that no point keeps some quadratic inequalities zᵀ·Fᵢ·z ≤ 0, where z = (1, x).

None does if Σ yᵢ·Fᵢ is positive definite for some y ≥ 0. Such multipliers exist exactly if the
semidefinite relaxation is infeasible. We take those that make the least eigenvalue largest, so that
rounding cannot undo it. The checker confirms definiteness by completing one square after another.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from verify.nlp.proof.checker.forms import Rejected, require
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.nlp.proof.context import Context
from verify.nlp.proof.semidefinite.inequalities import Inequalities, Inequality
from verify.nlp.proof.semidefinite.interior_point import Block, Rows, most_definite
from verify.nlp.proof.semidefinite.quadratics import CONSTANT, Quadratics
from verify.vector import Vector

# What rounding the matrices to floats may change in an eigenvalue, for multipliers that sum to 1.
_ROUNDING = 2e-14
# A matrix of norm 1 with the margin t on the space aᵀz = 0 is definite once (aᵀz)²/t is added.
# This many times more allows for equalities that are far from orthogonal, and loses nothing.
_EQUALITY_WEIGHT = 1e8
# More squares than this take most of a proof's time, so only the checker completes them.
_MAX_TRIED_SQUARES = 100
NO_MARGIN = -1.0  # the least that matrices of norm 1 can have


class Contradiction(NamedTuple):
    margin: float  # it holds only if this is positive
    facts: list[Step]
    pivots: list[int]  # the variables whose squares are to be completed

    @property
    def is_tried_whole(self) -> bool:
        return len(self.pivots) <= _MAX_TRIED_SQUARES

    def steps(self, quadratics: Quadratics, region: Region) -> list[Step] | None:
        """None if, taken as the checker will take them, they do not leave the region empty."""
        underestimator = Underestimator(region, {})
        squares = [Step("complete", pivot) for pivot in self.pivots]
        try:
            for step in self.facts:
                underestimator.take(step)
            expansions = quadratics.multiply_out(underestimator)
            if self.is_tried_whole:
                for step in squares:
                    underestimator.take(step)
                require(underestimator.rules_out(underestimator.least(), 0.0), "it is not empty")
        except Rejected:
            return None
        return [*self.facts, *expansions, *squares]


def contradiction(
    context: Context, x: Vector, source: Inequalities, inequalities: list[Inequality]
) -> Contradiction:
    """Of the inequalities and the ranges of their variables. `x` is a typical point."""
    inequalities = _without_linear_variables(source, inequalities)
    for variable in _rows_of(inequalities).tolist():
        if variable != CONSTANT:
            inequalities += source.of_range(variable)

    # A Rayleigh quotient's inequalities all hold at x = 0, which only its divisor rules out.
    divisor = source.homogeneous_divisor() if all(map(_holds_at_zero, inequalities)) else None
    if divisor:
        inequalities = [found for found in inequalities if _is_homogeneous(found)]
    if all(found.opposite or found.is_linear_equality for found in inequalities):
        return Contradiction(NO_MARGIN, [], [])

    rows = _rows_of([*inequalities, divisor] if divisor else inequalities)
    scales = _scales(context, x, rows, inequalities)
    linear = [found for found in inequalities if found.is_linear_equality]
    others = [found for found in inequalities if not found.is_linear_equality]
    normals = np.array([_normal(found.block, rows) * scales for found in linear])
    normals = normals.reshape(len(linear), len(rows))
    lengths = linalg.norm(normals, axis=1, check_finite=False)
    blocks, norms = zip(*(_scaled(found.block, rows, scales) for found in others), strict=True)
    if not all(0 < size < math.inf for size in (*norms, *lengths**2)):
        return Contradiction(NO_MARGIN, [], [])

    basis = linalg.null_space(normals / lengths[:, None]) if linear else np.eye(len(rows))
    is_equality = [found.opposite is not None for found in others]
    multipliers, margin = most_definite(list(blocks), is_equality, basis, context.budget.check_time)
    total = float(abs(multipliers).sum())
    margin -= _ROUNDING * total
    if margin <= 0:
        return Contradiction(margin, [], [])

    facts = []
    for found, multiplier, norm in zip(others, multipliers, norms, strict=True):
        step = found.opposite if found.opposite and multiplier < 0 else found.step
        facts.append(_times(step, abs(multiplier) / norm))
    for found, length in zip(linear, lengths, strict=True):
        facts.append(_times(found.step, _EQUALITY_WEIGHT * total**2 / margin / length**2))
    if divisor:  # it takes half of the margin
        _, norm = _scaled(divisor.block, rows, scales)
        facts.append(_times(divisor.step, margin / 2 / norm))
    facts = [step for step in facts if step.amount]
    return Contradiction(margin, facts, rows[rows != CONSTANT].tolist())


def _times(step: Step, multiplier: float) -> Step:
    return step._replace(amount=math.copysign(multiplier, step.amount or 0))


def _rows_of(inequalities: list[Inequality]) -> Rows:
    return np.unique([row for found in inequalities for row in found.block.rows]).astype(int)


def _has_constant_row(block: Block) -> bool:
    return CONSTANT in block.rows[:1]


def _constant(block: Block) -> float:
    return float(block.entries[0, 0]) if _has_constant_row(block) else 0.0


def _holds_at_zero(found: Inequality) -> bool:
    if found.opposite or found.is_linear_equality:
        return _constant(found.block) == 0
    return _constant(found.block) <= 0


def _is_homogeneous(found: Inequality) -> bool:
    return found.is_linear_equality or not _has_constant_row(found.block)


def _normal(block: Block, rows: Rows) -> Vector:
    """The a of a linear function aᵀz, whose matrix has half of each slope in its first row."""
    normal = np.zeros(len(rows))
    normal[rows.searchsorted(block.rows)] = 2 * block.entries[0]
    normal[0] = _constant(block)
    return normal


def _without_linear_variables(
    source: Inequalities, inequalities: list[Inequality]
) -> list[Inequality]:
    """Puts the level, and each unbounded variable, at the end of its range if it is in no product.

    It would have no curvature, so no combination would be definite. The checker does the same when
    it takes the least value of what is left.
    """
    curved = {CONSTANT}
    for found in inequalities:
        rows, entries = found.block
        is_in_product = entries[:, rows != CONSTANT].any(axis=1)
        curved.update((rows if found.is_linear_equality else rows[is_in_product]).tolist())
    linear = [
        variable
        for variable in set(_rows_of(inequalities).tolist()) - curved
        if variable == source.level or not np.isfinite(source.region.ranges[variable]).all()
    ]
    kept = []
    for found in inequalities:
        rows, entries = found.block
        if not np.isin(rows, linear).any():
            kept.append(found)
            continue
        sides = [(found.step, entries)]
        if found.opposite:
            sides.append((found.opposite, -entries))
        for step, signed in sides:
            kept.append(Inequality(step, _at_ends(source.region, Block(rows, signed), linear)))
    # What holds for every x would only blur the margin.
    return [
        found
        for found in kept
        if _constant(found.block) > 0
        or (_constant(found.block) > -math.inf and (found.block.rows != CONSTANT).any())
    ]


def _at_ends(region: Region, block: Block, variables: list[int]) -> Block:
    is_taken = np.isin(block.rows, variables)
    entries = block.entries[np.ix_(~is_taken, ~is_taken)]
    for variable, half in zip(block.rows[is_taken], block.entries[0, is_taken], strict=True):
        entries[0, 0] += 2 * half * region.end(variable, 1 if half > 0 else -1)
    return Block(block.rows[~is_taken], entries)


def _scales(context: Context, x: Vector, rows: Rows, inequalities: list[Inequality]) -> Vector:
    """For each row, the least change that alters some inequality by as much as its terms at x.

    It does not depend on units, and an entry that happens to be small at x gets no small scale.
    """
    sizes = np.append(abs(x), 1.0)  # so that CONSTANT finds the 1
    sensitivities = np.zeros(len(sizes))
    for found in inequalities:
        own, entries = found.block.rows, abs(found.block.entries)
        slopes = entries @ sizes[own]
        terms = slopes @ sizes[own]
        if terms > 0:
            relative = np.maximum(slopes / terms, np.sqrt(entries.diagonal() / terms))
            sensitivities[own] = np.maximum(sensitivities[own], relative)
    fallback = np.append(context.variable_scales, 1.0)
    scales = np.where(sensitivities > 0, 1 / sensitivities, fallback)
    scales[CONSTANT] = 1.0
    return np.maximum(scales, sizes)[rows]


def _scaled(block: Block, rows: Rows, scales: Vector) -> tuple[Block, float]:
    """In the scaled variables and with a norm of 1, and the norm that it had."""
    places = rows.searchsorted(block.rows)
    entries = block.entries * np.outer(scales[places], scales[places])
    norm = float(np.linalg.norm(entries))
    return Block(places, entries / norm), norm
