"""Move a point onto the feasible set exactly, so that no gain comes from a tolerance.

Points here carry over a hundred digits. Inequalities are shown to hold in ball arithmetic, and
Krawczyk's test shows that a true solution of the binding rows lies within the last few digits.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy import sparse

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import CONSTANT_ROUNDING, Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local.algebra import block, finite, independent, normalised
from verify.nlp.local.first_order import split
from verify.nlp.local.krawczyk import root_radius
from verify.nlp.local.saddle import Saddle
from verify.nlp.model.operations.operation import precise
from verify.vector import Vector

_SOLVED = 1e-100  # a relative step; the working precision has 115 digits
_REDUNDANT = 1e-90  # a row that follows from those that were solved is met this well
_DEPENDENT = 1e-13  # rows that are so but for the rounding of a float
_SAME_JACOBIAN = 1e-12  # after a step this short, factorising again would gain nothing
_LONGEST_STEP = 0.1  # in scales: a longer one does not lead to the point beside this one
_LEAST_SHRINKING = 0.4  # where rows meet in a cusp, Newton's steps only halve
_MOST_STEPS = 30  # with one Jacobian, each adds at least several digits of the hundred
_MOST_ROUNDS = 8  # of taking in the rows that a projection has crossed

PrecisePoint = list[arb]


@dataclass(frozen=True, eq=False)
class Feasible:
    point: PrecisePoint
    cost: arb  # encloses the cost of the truly feasible point

    @property
    def x(self) -> Vector:
        return floats(self.point)


class _Projection(NamedTuple):
    point: PrecisePoint
    jet: Jet  # at the point
    box: Jet  # over a box about it, in which the rows are met exactly


def floats(point: PrecisePoint) -> Vector:
    return np.array(list(map(float, point)))


@precise
def moved(point: Any, step: Vector) -> PrecisePoint:
    return [(arb(entry) + change).mid() for entry, change in zip(point, step.tolist(), strict=True)]


def precise_point(x: Vector) -> PrecisePoint:
    return list(map(arb, x.tolist()))


def restore_from(problem: StandardForm, x: Vector, scales: Vector) -> Feasible | None:
    """An exactly feasible point beside x, if one is found."""
    return restore(problem, precise_point(x), np.zeros(0, int), scales)


def restore(
    problem: StandardForm, point: PrecisePoint, held: Indices, scales: Vector
) -> Feasible | None:
    """Project onto the equalities and the `held` rows, and onto every row that is then crossed."""
    rows = np.union1d(np.flatnonzero(problem.is_equality), held).astype(int)
    for _ in range(_MOST_ROUNDS):
        excess = problem.signs * (floats(point)[problem.columns] - problem.limits)
        crossed_bounds = np.flatnonzero(problem.is_bound & (excess > 0))
        rows = np.r_[np.setdiff1d(crossed_bounds, rows), rows]
        projection = _project(problem, point, rows, scales)
        if projection is None:
            return None
        point, _, box = projection
        unsure = [row for row, node in enumerate(problem.row_nodes) if not box.values[node] <= 0]
        crossed = np.setdiff1d(unsure, rows).astype(int)
        if not len(crossed):
            return Feasible(point, box.cost) if box.is_defined else None
        rows = np.r_[crossed, rows]
    return None


def _project(
    problem: StandardForm, point: PrecisePoint, rows: Indices, scales: Vector
) -> _Projection | None:
    """Where rows depend on one another, the earlier ones and the linear ones are solved."""
    bounds, general, free = split(problem, rows)
    point = list(point)
    for row in bounds:
        point[problem.columns[row]] = arb(problem.limits[row])
    jet = problem.at(point)
    if not np.isfinite(jet.rows.mid).all():
        return None
    found: _Projection | None = _Projection(point, jet, jet)
    if len(rows) == len(bounds):
        return found
    general = general[np.argsort(~problem.is_linear[general], kind="stable")]
    matrix, norms = normalised(finite(jet.jacobian.mid), scales)
    solved = general[independent(block(matrix, general, free), _DEPENDENT)]
    if len(solved):
        columns = np.intersect1d(free, matrix[solved].indices)
        found = _solved(problem, point, jet, solved, columns, scales)
    if found is None:
        return None

    # A row that repeats others must follow from them: to 90 digits or, if it repeats linear rows
    # only, as closely as their constants are known.
    allowed = np.where(abs(matrix).sum(axis=1) > 0, _REDUNDANT * norms, 0)
    linear = general[problem.is_linear[general]]
    repeats = np.delete(linear, independent(block(matrix, linear, free), _DEPENDENT))
    terms = abs(found.jet.jacobian.mid[repeats]) @ abs(floats(found.point))
    allowed[repeats] += CONSTANT_ROUNDING * terms
    values = found.jet.rows
    excess = np.where(problem.is_equality, abs(values.mid), values.mid) + values.radius
    others = np.setdiff1d(rows, np.r_[bounds, solved])
    return found if np.all(excess[others] <= allowed[others]) else None


def _solved(
    problem: StandardForm,
    point: PrecisePoint,
    jet: Jet,
    rows: Indices,
    columns: Indices,
    scales: Vector,
) -> _Projection | None:
    """Make independent rows zero by Gauss-Newton steps in these columns, and prove the root."""
    metric = sparse.diags_array(scales[columns] ** -2.0, format="csr")
    no_gradient = np.zeros(len(columns))

    def in_all_columns(unknowns: Vector) -> Vector:
        full = np.zeros(len(scales))
        full[columns] = unknowns[: len(columns)]
        return full

    length = np.inf
    for _ in range(_MOST_STEPS):
        if length > _SAME_JACOBIAN:
            system = Saddle(metric, block(jet.jacobian.mid, rows, columns), scales[columns])
        step = in_all_columns(-system.solve(np.r_[no_gradient, jet.rows.mid[rows]]))
        previous, length = length, abs(step / scales).max()
        if length < _SOLVED:
            break
        if not length < min(_LEAST_SHRINKING * previous, _LONGEST_STEP):
            return None
        point = moved(point, step)
        jet = problem.at(point)

    def blocks_over(radii: Vector) -> tuple[Enclosure, Enclosure]:
        jacobian = problem.at(point, in_all_columns(radii)).jacobian
        return Enclosure(metric, 0 * metric), block(jacobian, rows, columns)

    residual = Enclosure(*(np.r_[no_gradient, part] for part in jet.rows.part(rows)))
    radii = root_radius(system, residual, blocks_over)
    if radii is None:
        return None
    return _Projection(point, jet, problem.at(point, in_all_columns(radii)))
