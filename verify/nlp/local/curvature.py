"""The second-order sufficient condition: dᵀ∇²L·d > 0 on the critical cone.

The cone is {d ≠ 0 : ∇row·d = 0 for equalities and positive multipliers, ≤ 0 for the other active
rows}. No constraint qualification is needed (Nocedal and Wright, Numerical Optimization).
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import block, eigenvalues_above, norm_bound, normalised
from verify.nlp.local.first_order import split
from verify.nlp.local.kkt_point import KktPoint
from verify.nlp.local.saddle import Saddle
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector

MAX_DENSE_SIZE = 2_000  # all the eigenvalues of such a matrix take about a second
MAX_FACES = 4_096  # of the cone, each of which takes an eigenvalue problem
_SMALL_FACE = 40  # variables; a face with more counts as several
_SPARSE_SIZE = 300  # from here on, a few sparse factorisations cost less than all the eigenvalues
_LEVELS = (5e-3, 5e-5, 5e-7, 5e-8)  # a high one allows for more rounding, a low one for more models
# The cone is known only to the rounding of its rows, so a curvature on it must be well above that.
_LEAST_CURVATURE = ROUNDING / 10
_SAFETY = 1e3  # times the doubt in the derivatives, which also tilts the cone
_DEPENDENT = ROUNDING / 100  # rows that define one face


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
    hessian = block(jet.hessian(*multipliers), free, free)
    jacobian = block(jet.jacobian, rows, free)
    if not all(np.isfinite(part.data).all() for part in (*hessian, *jacobian)):
        return Curvature(False, "the model has no second derivatives here")
    system = Saddle(hessian.mid, jacobian.mid, point.scales[free])
    doubt = norm_bound(system.balanced(hessian.radius, jacobian.radius))
    # Krawczyk's test has shown that no matrix of this system over the box is singular. So all have
    # as many positive eigenvalues as the one in the middle, however wide their enclosure is.
    is_regular = point.is_regular and jet is point.box and len(strong) == len(point.held)
    if _has_positive_eigenvalues(system.matrix, 0.0 if is_regular else doubt, len(free)):
        return Curvature(True, "the curvature is positive along the active constraints")
    weak = _weakly_active(problem, point, jet, strong, free)
    return _on_the_cone(system, doubt, weak, free, len(point.x))


def _weakly_active(
    problem: StandardForm, point: KktPoint, jet: Jet, strong: Indices, free: Indices
) -> Any:
    """The gradients of the active rows that have no multiplier.

    Leaving a row out only widens the cone. Those on other variables must be left out, and so must
    those whose gradient is in doubt.
    """
    inside = set(point.columns.tolist())
    others = np.setdiff1d(point.touching, strong)
    rows = [row for row in others if problem.tape.supports[problem.row_nodes[row]] <= inside]
    slopes = block(jet.jacobian, np.array(rows, int), free)
    scales = point.scales[free]
    is_known = ROUNDING * (abs(slopes.mid) @ scales) > slopes.radius @ scales
    return slopes.mid[np.flatnonzero(is_known)]


def _on_the_cone(system: Saddle, doubt: float, weak: Any, free: Indices, width: int) -> Curvature:
    count, weak_count = len(free), weak.shape[0]
    faces = 2 ** min(weak_count, 64) - 1
    if system.size > MAX_DENSE_SIZE or faces * max(1, count / _SMALL_FACE) ** 2 > MAX_FACES:
        return Curvature(False, "the critical cone is too large to be searched")
    balance = system.balance[:count]
    matrix = _dense(system.matrix)
    hessian, jacobian = matrix[:count, :count], matrix[count:, :count]
    tangents = dense.svd(jacobian)[2][len(jacobian) :].T
    limits = normalised(weak, balance)[0] @ tangents
    least, direction = least_on_cone(tangents.T @ hessian @ tangents, limits)
    if weak_count and least > (_LEAST_CURVATURE + _SAFETY * doubt) * norm_bound(system.matrix):
        return Curvature(True, "the curvature is positive on the cone of weakly active constraints")
    in_all_variables = np.zeros(width)
    in_all_variables[free] = balance * (tangents @ direction)
    is_negative = least < -_LEAST_CURVATURE
    sign = "negative" if is_negative else "too close to zero"
    finding = f"the curvature is {sign} in a critical direction"
    return Curvature(False, finding, in_all_variables, is_negative)


def _dense(matrix: Any) -> Vector:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _has_positive_eigenvalues(matrix: Any, doubt: float, count: int) -> bool:
    """Has every symmetric matrix within `doubt` of this one `count` positive eigenvalues?

    [H Jᵀ; J 0] has as many as H has rows exactly when H is positive definite on J's null space.
    """
    size = matrix.shape[0]
    levels = [level for level in _LEVELS if level > doubt and size > _SPARSE_SIZE]
    if any(eigenvalues_above(matrix, level) >= count for level in levels):
        return True
    if size > MAX_DENSE_SIZE:
        return False
    margin = doubt + dense.eigenvalue_error(size, norm_bound(matrix))
    return bool(np.sum(dense.eigenvalues(_dense(matrix)) > margin) >= count)


def least_on_cone(form: Vector, limits: Vector) -> tuple[float, Vector]:
    """min dᵀ·form·d over unit vectors with limits·d ≤ 0, and where. Infinite if there are none.

    A minimiser lies inside some face of the cone, where it is a least eigenvector (Kaplan's test
    for copositivity). A vector that is nearly in the cone counts, which errs on the safe side.
    """
    least, where = np.inf, np.zeros(len(form))
    for count in range(min(len(limits), len(form) - 1) + 1):
        for face in combinations(range(len(limits)), count):
            basis = dense.null_space(limits[list(face)], _DEPENDENT)
            values, vectors = dense.eigh(basis.T @ form @ basis)
            for direction in (basis @ vectors[:, 0], -basis @ vectors[:, 0]):
                if values[0] < least and np.all(limits @ direction <= ROUNDING):
                    least, where = float(values[0]), direction
    return least, where


def row_curvatures(problem: StandardForm, x: Vector, direction: Vector) -> Vector:
    """About dᵀ∇²row·d for each row, up to a common factor."""
    step = ROUNDING * direction / abs(direction / problem.scales(x)).max()
    return np.nan_to_num((problem.at(x + step).jacobian.mid - problem.at(x).jacobian.mid) @ step)
