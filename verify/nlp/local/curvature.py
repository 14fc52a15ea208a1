"""The second-order sufficient condition: dᵀ∇²L·d > 0 on the critical cone.

The cone is {d ≠ 0 : ∇row·d = 0 for equalities and positive multipliers, ≤ 0 for the other active
rows}. No constraint qualification is needed (Nocedal and Wright, Numerical Optimization).
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from verify.nlp.exact.enclosure import EPSILON
from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import Saddle, block, eigenvalues_above, norm_bound, normalised
from verify.nlp.local.first_order import split
from verify.nlp.local.kkt_point import KktPoint
from verify.vector import Vector

MAX_DENSE_SIZE = 2_000
MAX_FACES = 4_096


@dataclass(frozen=True, eq=False)
class Curvature:
    holds: bool
    finding: str
    direction: Vector | None = None  # of the least curvature, where that is not positive
    is_negative: bool = False


def second_order(problem: StandardForm, point: KktPoint, jet: Jet) -> Curvature:
    """With the rows and multipliers of `point`, and the derivatives of `jet`."""
    if point.is_linear:
        return Curvature(True, "the objective and the constraints that bind it are linear")
    multipliers = point.multipliers
    is_strong = problem.is_equality | (multipliers.mid > multipliers.radius)
    strong = point.held[is_strong[point.held]]
    _, rows, free = split(problem, strong)
    free = np.intersect1d(free, point.columns)
    if len(rows) == len(free):
        return Curvature(True, "the active constraints leave no critical direction")
    scales = point.scales[free]
    hessian = block(jet.hessian(*multipliers), free, free)
    jacobian = block(jet.jacobian, rows, free)
    if not all(np.isfinite(part.data).all() for part in (*hessian, *jacobian)):
        return Curvature(False, "the model has no second derivatives here")
    system = Saddle(hessian.mid, jacobian.mid, scales)
    doubt = norm_bound(system.balanced(hessian.radius, jacobian.radius))
    # Krawczyk's test has shown that no matrix of this system over the box is singular. So all have
    # as many positive eigenvalues as the one in the middle, however wide their enclosure is.
    is_regular = point.is_regular and jet is point.box and len(strong) == len(point.held)
    if _has_positive_eigenvalues(system.matrix, 0.0 if is_regular else doubt, len(free)):
        return Curvature(True, "the curvature is positive along the active constraints")

    # Leaving a row out only widens the cone, and those on other variables must be left out.
    inside = set(point.columns.tolist())
    others = np.setdiff1d(point.touching, strong)
    others = np.array(
        [i for i in others if problem.tape.supports[problem.row_nodes[i]] <= inside], int
    )
    walls = block(jet.jacobian, others, free)
    is_clear = abs(walls.mid) @ scales > 1e6 * (walls.radius @ scales)
    walls, others = walls.mid[np.flatnonzero(is_clear)], others[is_clear]
    faces = 2 ** min(len(others), 64) - 1
    if system.size > MAX_DENSE_SIZE or faces * max(1, len(free) / 40) ** 2 > MAX_FACES:
        return Curvature(False, "the critical cone is too large to be searched")

    balance = system.balance[: len(free)]
    matrix = _dense(system.matrix)
    basis = dense.svd(matrix[len(free) :, : len(free)])[2][len(rows) :].T
    reduced = basis.T @ matrix[: len(free), : len(free)] @ basis
    least, direction = least_on_cone(reduced, normalised(walls, balance)[0] @ basis)
    if len(others) and least > (1e-7 + 1e3 * doubt) * norm_bound(system.matrix):
        return Curvature(True, "the curvature is positive on the cone of weakly active constraints")
    full = np.zeros(len(point.x))
    full[free] = balance * (basis @ direction)
    is_negative = least < -1e-7
    sign = "negative" if is_negative else "too close to zero"
    return Curvature(False, f"the curvature is {sign} in a critical direction", full, is_negative)


def _dense(matrix: Any) -> Vector:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _has_positive_eigenvalues(matrix: Any, doubt: float, count: int) -> bool:
    """Has every symmetric matrix within `doubt` of this one `count` positive eigenvalues?

    [H Jᵀ; J 0] has as many as H has rows exactly when H is positive definite on J's null space.
    """
    size = matrix.shape[0]
    levels = [level for level in (5e-3, 5e-5, 5e-7, 5e-8) if level > doubt and size > 300]
    if any(eigenvalues_above(matrix, level) >= count for level in levels):
        return True
    if size > MAX_DENSE_SIZE:
        return False
    margin = doubt + 8 * size * EPSILON * norm_bound(matrix)
    return bool(np.sum(dense.eigenvalues(_dense(matrix)) > margin) >= count)


def least_on_cone(form: Vector, walls: Vector) -> tuple[float, Vector]:
    """min dᵀ·form·d over unit vectors with walls·d ≤ 0, and where. Infinite if there are none.

    A minimiser lies inside some face of the cone, where it is a least eigenvector (Kaplan's test
    for copositivity). A vector that is nearly in the cone counts, which errs on the safe side.
    """
    least, where = np.inf, np.zeros(len(form))
    for count in range(min(len(walls), len(form) - 1) + 1):
        for face in map(list, combinations(range(len(walls)), count)):
            basis = dense.null_space(walls[list(face)], 1e-8)
            values, vectors = dense.eigh(basis.T @ form @ basis)
            for direction in (basis @ vectors[:, 0], -basis @ vectors[:, 0]):
                if values[0] < least and np.all(walls @ direction <= 1e-6):
                    least, where = float(values[0]), direction
    return least, where


def row_curvatures(problem: StandardForm, x: Vector, direction: Vector) -> Vector:
    """About dᵀ∇²row·d for each row, up to a common factor."""
    step = 1e-6 * direction / abs(direction / problem.scales(x)).max()
    return np.nan_to_num((problem.at(x + step).jacobian.mid - problem.at(x).jacobian.mid) @ step)
