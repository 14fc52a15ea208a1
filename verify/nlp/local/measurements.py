"""What a point's record shows besides its verdict: active limits and KKT residuals."""

from collections.abc import Iterator

import numpy as np

from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.record import ActiveLimit, KktResiduals
from verify.nlp.measures.violation import rows_of
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.reductions.factors import matrix_at
from verify.vector import Vector


def kkt_residuals(here: FirstOrder) -> KktResiduals | None:
    """At the very point, as shares of the cost's change over the variables' sizes."""
    if not here.is_differentiable:
        return None
    residual = abs(here.jet.lagrangian_gradient(here.multipliers).mid)
    scale = here.cost_change(here.sizes) or 1.0
    return {
        "stationarity": (residual * here.sizes).max() / scale,
        "complementarity": abs(here.multipliers * here.jet.rows.mid).max(initial=0) / scale,
        "gradient_norm": residual.max(),
        **here.qualifications(),
    }


def active_limits(here: FirstOrder, violations: Vector, tolerance: float) -> list[ActiveLimit]:
    """The active and the violated. ∇cost + Σ multiplier·∇body = 0, as for IPOPT's solves."""
    problem = here.problem
    has_multipliers = here.jet.is_defined and here.is_differentiable
    given = problem.given
    limits: list[ActiveLimit] = [
        {
            "name": problem.rows[i].name,
            "kind": "bound" if problem.is_bound[i] else "constraint",
            "side": problem.rows[i].side,
            "limit": problem.limits[i],
            "value": float(here.jet.values[problem.rows[i].body]),
            "violation": violations[i],
            "multiplier": problem.signs[i] * here.multipliers[i] + 0.0 if has_multipliers else None,
        }
        for i in np.union1d(here.active, np.flatnonzero(violations > tolerance))
        if problem.rows[i].constraint < len(given.constraints)
        and (problem.columns[i] < len(given.variables) or violations[i] > tolerance)
    ]
    return [*limits, *_matrix_limits(here, violations)]


def _matrix_limits(here: FirstOrder, violations: Vector) -> Iterator[ActiveLimit]:
    """Each matrix inequality whose matrix is singular or indefinite, by its least eigenvalue."""
    for factor in here.problem.factors:
        matrix = matrix_at(factor.inequality, here.jet.values)
        has_full_rank = factor.rotation.matrix(here.x).any(axis=0).all()
        if np.isfinite(matrix).all() and not has_full_rank:
            yield {
                "name": factor.inequality.name,
                "kind": "constraint",
                "side": "lower",
                "limit": 0.0,
                "value": float(np.linalg.eigvalsh(matrix)[0]),
                "violation": violations[rows_of(here.problem, factor)].max(),
                "multiplier": None,
            }


def constant_limit(broken: ConstantViolation) -> ActiveLimit:
    return {
        "name": broken.name,
        "kind": broken.kind,
        "side": broken.side,
        "limit": broken.limit,
        "value": broken.value,
        "violation": broken.violation,
        "multiplier": None,
    }
