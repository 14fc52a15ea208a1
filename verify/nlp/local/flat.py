"""Minima that are not isolated, or whose curvature vanishes: the usual proof fails on both."""

from typing import Any, NamedTuple

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import (
    MAX_DENSE_ENTRIES,
    NEARLY_DEPENDENT,
    block,
    independent,
    normalised,
)
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.kkt_point import MAX_FLAT_SIZE, KktPoint
from verify.nlp.local.restore import Feasible, restore_from
from verify.nlp.model.model import ROUNDING
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import NONLINEAR, Node
from verify.vector import Vector

# A singular value or a curvature between these two, beside the largest, decides nothing.
_SURELY_ZERO = 1e-13  # a few hundred roundings of a float
_SURELY_NOT_ZERO = ROUNDING / 10
_NEAR_A_ROOT = 1e-3  # a relative distance; an iterative solver gets this near even to that of x⁴
_MOST_NOISE = 1e-11  # beside the largest curvature: a negative one within it is taken for zero


class Zero(NamedTuple):
    point: Feasible
    is_isolated: bool


class _Spaces(NamedTuple):
    """Orthonormal bases, as columns."""

    row_space: Vector
    null_space: Vector


def zero_of_even_powers(here: FirstOrder) -> Zero | None:
    """If the cost is a sum of even powers, an exactly feasible point nearby where all vanish."""
    problem = here.problem
    terms = problem.cost_terms
    nodes = [problem.tape.nodes[place] for place in terms]
    if not terms or min(terms.values()) < 0 or not all(map(_is_even_power, nodes)):
        return None
    zeroed = problem.with_nodes_at([node.arguments[0] for node in nodes], 0.0)
    near = FirstOrder(zeroed, here.x)
    if abs(near.distances[zeroed.is_equality]).max(initial=0) > _NEAR_A_ROOT:
        return None
    found = restore_from(zeroed, here.x, here.scales)
    if found is None:
        return None
    equalities = near.unit_rows[0][np.flatnonzero(zeroed.is_equality)]
    if np.prod(equalities.shape) > MAX_DENSE_ENTRIES:
        return Zero(found, False)
    return Zero(found, len(independent(equalities, NEARLY_DEPENDENT)) == len(here.x))


def _is_even_power(node: Node) -> bool:
    """Of one base, so that it is never negative, and is zero where the base is."""
    if node.operation == "abs":
        return True
    exponents = OPERATIONS[node.operation].exponents(node.data)
    if exponents is None or len(set(node.arguments)) != 1:
        return False
    return sum(exponents) > 0 and sum(exponents) % 2 == 0


def flat_minimum(problem: StandardForm, point: KktPoint) -> str | None:
    """Why a KKT point is a minimum though the curvature is zero in some directions, if it is.

    Rows without a multiplier are dropped, which only widens the problem. Along a direction that
    moves no operand of a nonlinear operation and no remaining row, that problem is constant. So
    positive curvature across those directions is enough. And a quadratic Lagrangian that is nowhere
    negatively curved on the linear rows is least at the point.
    """
    is_strong = abs(point.multipliers.mid) > point.multipliers.radius
    _, rows, free = split(problem, np.flatnonzero(is_strong))
    nodes = [problem.cost_node, *problem.nodes_of(rows)]
    free = np.intersect1d(free, problem.columns_in(nodes))
    if len(free) > MAX_FLAT_SIZE:
        return None
    operands, is_quadratic = _operands(problem, nodes)
    if len(operands) * len(free) > 2 * MAX_DENSE_ENTRIES:
        return None
    scales = problem.scales(point.x)

    def unit_rows(matrix: Any) -> Vector:
        return normalised(matrix, scales)[0][:, free].toarray()

    multipliers, radii = (np.where(is_strong, part, 0) for part in point.multipliers)
    enclosure = block(point.box.hessian(multipliers, radii), free, free)
    hessian, doubt = (part.toarray() * np.outer(scales[free], scales[free]) for part in enclosure)
    of_rows = unit_rows(point.box.jacobian.mid[rows])
    of_operands = unit_rows(point.box.stacked(operands).mid)
    if not all(np.isfinite(part).all() for part in (hessian, doubt, of_rows, of_operands)):
        return None
    size = abs(hessian).sum(axis=0).max(initial=0)
    noise = doubt.sum(axis=0).max(initial=0) + dense.eigenvalue_error(len(free), size)

    def least_curvature(basis: Vector) -> float:
        return float(dense.eigenvalues(basis.T @ hessian @ basis).min(initial=np.inf))

    across = _across_the_valley(of_rows, of_operands)
    if across is not None and least_curvature(across) > noise + _SURELY_NOT_ZERO * size:
        return "the curvature is positive across the directions in which nothing binding changes"
    plane = _spaces(of_rows[problem.is_linear[rows]]) if is_quadratic else None
    if plane and noise < _MOST_NOISE * size and least_curvature(plane.null_space) >= -noise:
        return "the Lagrangian is a convex quadratic along the linear constraints that bind"
    return None


def _across_the_valley(of_rows: Vector, of_operands: Vector) -> Vector | None:
    """The directions that keep the rows and move an operand."""
    rows = _spaces(of_rows)
    if rows is None:
        return None
    operands = _spaces(of_operands @ rows.null_space)
    return None if operands is None else rows.null_space @ operands.row_space


def _operands(problem: StandardForm, roots: list[int]) -> tuple[list[int], bool]:
    """The arguments of the nonlinear operations under `roots`, and whether all are quadratic."""
    tape, degrees = problem.tape, problem.tape.degrees
    operands: set[int] = set()
    is_quadratic = True
    for place in tape.beneath(roots):
        name, arguments, data = tape.nodes[place]
        operation = OPERATIONS[name]
        varying = [argument for argument in arguments if degrees[argument]]
        is_a_multiple = name == "product" and len(varying) < len(arguments)
        if degrees[place] == NONLINEAR and not (operation.is_linear or is_a_multiple):
            operands.update(varying)
            has_linear_operands = all(degrees[argument] < NONLINEAR for argument in varying)
            is_quadratic &= operation.is_quadratic(data) and has_linear_operands
    return sorted(operands), is_quadratic


def _spaces(matrix: Vector) -> _Spaces | None:
    """None if the rank is in doubt."""
    height, width = matrix.shape
    if not matrix.size:
        return _Spaces(np.zeros((width, 0)), np.eye(width))
    _, values, vectors = dense.svd(matrix, full_matrices=height < width)
    values /= max(values[0], 1.0)
    rank = int(np.sum(values > _SURELY_NOT_ZERO))
    if np.any(values[rank:] > _SURELY_ZERO):
        return None
    return _Spaces(vectors[:rank].T, vectors[rank:].T)
