"""Minima that are not isolated, or whose curvature vanishes: the usual proof fails on both."""

import numpy as np

from verify.nlp.exact.enclosure import EPSILON
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import MAX_DENSE_ENTRIES, block, independent, normalised
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.kkt_point import MAX_PINNED_SIZE, KktPoint
from verify.nlp.local.restore import Feasible, moved, restore
from verify.nlp.model.tape import NONLINEAR
from verify.vector import Vector

_ZERO, _CLEAR = 1e-13, 1e-7  # a singular value between these two decides nothing


def at_its_floor(here: FirstOrder) -> tuple[Feasible, bool] | None:
    """If the cost is a sum of even powers, an exactly feasible point nearby where all vanish, and
    whether it is the only one."""
    problem, bases = here.problem, []
    for place, weight in problem.cost_terms.items():
        operation, arguments, data = problem.tape.nodes[place]
        is_even = (operation == "pow" and data > 0 and data % 2 == 0) or operation == "abs"
        if weight < 0 or not (is_even or (operation == "product" and len(set(arguments)) == 1)):
            return None
        bases.append(arguments[0])
    if not bases:
        return None
    zeroed = problem.with_nodes_at(bases, 0.0)
    near = FirstOrder(zeroed, here.x)
    if abs(near.distances[zeroed.is_equality]).max(initial=0) > 1e-3:
        return None
    found = restore(zeroed, moved(here.x, 0 * here.x), np.zeros(0, dtype=int), here.scales)
    if found is None:
        return None
    equalities = near.unit_rows[0][np.flatnonzero(zeroed.is_equality)]
    is_small = np.prod(equalities.shape) <= MAX_DENSE_ENTRIES
    return found, bool(is_small and len(independent(equalities, 1e-5)) == len(here.x))


def flat_minimum(problem: StandardForm, point: KktPoint) -> str | None:
    """Why a KKT point is a minimum though the curvature is zero in some directions, if it is.

    Rows without a multiplier are dropped, which only widens the problem. Along a direction that
    moves no operand of a nonlinear operation and no remaining row, that problem is constant. So
    positive curvature across those directions is enough. And a quadratic Lagrangian that is nowhere
    negatively curved on the linear rows is least at the point.
    """
    is_strong = abs(point.multipliers.mid) > point.multipliers.radius
    _, rows, free = split(problem, np.flatnonzero(is_strong))
    nodes = [problem.cost_node, *(problem.row_nodes[row] for row in rows)]
    free = np.intersect1d(free, list(set().union(*(problem.tape.supports[i] for i in nodes))))
    free = free.astype(int)
    if len(free) > MAX_PINNED_SIZE:
        return None
    multipliers, radii = (part * is_strong for part in point.multipliers)
    scales, jet = problem.scales(point.x)[free], point.box
    operands, is_quadratic = _operands(problem, nodes)
    if len(operands) * len(free) > 5 * MAX_PINNED_SIZE**2:
        return None
    form, doubt = (
        part.toarray() * np.outer(scales, scales)
        for part in block(jet.hessian(multipliers, radii), free, free)
    )

    def unit_rows(matrix: object) -> Vector:
        return normalised(matrix, problem.scales(point.x))[0][:, free].toarray()

    binding, moving = unit_rows(jet.jacobian.mid[rows]), unit_rows(jet.stacked(operands).mid)
    if not all(np.isfinite(part).all() for part in (form, doubt, binding, moving)):
        return None
    size = abs(form).sum(axis=0).max(initial=0)
    noise = doubt.sum(axis=0).max(initial=0) + 8 * len(free) * EPSILON * size

    def least_curvature(basis: Vector) -> float:
        return float(dense.eigenvalues(basis.T @ form @ basis).min(initial=np.inf))

    tangents = _spaces(binding)
    across = tangents and _spaces(moving @ tangents[1])
    if tangents and across and least_curvature(tangents[1] @ across[0]) > noise + _CLEAR * size:
        return "the curvature is positive across the directions in which nothing binding changes"
    plane = _spaces(binding[problem.is_linear[rows]]) if is_quadratic else None
    if plane and noise < 1e-11 * size and least_curvature(plane[1]) >= -noise:
        return "the Lagrangian is a convex quadratic along the linear constraints that bind"
    return None


def _operands(problem: StandardForm, roots: list[int]) -> tuple[list[int], bool]:
    """The arguments of the nonlinear operations under `roots`, and whether all are quadratic."""
    nodes, degrees = problem.tape.nodes, problem.tape.degrees
    seen, waiting, operands, is_quadratic = set(roots), list(roots), set[int](), True
    while waiting:
        operation, arguments, data = nodes[place := waiting.pop()]
        if degrees[place] == NONLINEAR:
            varying = [i for i in arguments if degrees[i]]
            if operation != "sum" and (operation != "product" or len(varying) == 2):
                operands.update(varying)
                is_square = operation == "product" or (operation == "pow" and data == 2)
                is_quadratic &= is_square and all(degrees[i] < NONLINEAR for i in varying)
            waiting += set(varying) - seen
            seen.update(varying)
    return sorted(operands), is_quadratic


def _spaces(matrix: Vector) -> tuple[Vector, Vector] | None:
    """Bases of the row space and the null space, or None if the rank is in doubt."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], 0)), np.eye(matrix.shape[1])
    _, values, vectors = dense.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    values /= max(values[0], 1.0)
    rank = int(np.sum(values > _CLEAR))
    return None if np.any(values[rank:] > _ZERO) else (vectors[:rank].T, vectors[rank:].T)
