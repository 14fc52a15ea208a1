"""Move a point onto the feasible set exactly, so that no gain is bought with a tolerance.

Points here carry over a hundred digits. Inequalities are shown to hold in ball arithmetic, and
Krawczyk's test shows that a true solution of the binding rows lies within the last few digits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from scipy import sparse

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import CONSTANT_ROUNDING, Jet, precise
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local.algebra import Saddle, block, finite, independent, normalised
from verify.nlp.local.first_order import split
from verify.vector import Vector

_SOLVED, _REDUNDANT, _DEPENDENT = 1e-100, 1e-90, 1e-13

Point = list[arb]


@dataclass(frozen=True, eq=False)
class Feasible:
    point: Point
    cost: arb  # encloses the cost of the truly feasible point

    @property
    def x(self) -> Vector:
        return floats(self.point)


def floats(point: Point) -> Vector:
    return np.array(list(map(float, point)))


@precise
def moved(point: Any, step: Vector) -> Point:
    return [(arb(entry) + change).mid() for entry, change in zip(point, step.tolist(), strict=True)]


def restore(problem: StandardForm, point: Point, held: Indices, scales: Vector) -> Feasible | None:
    """Project onto the equalities and the `held` rows, and onto every row that is then crossed."""
    rows = np.union1d(np.flatnonzero(problem.is_equality), held).astype(int)
    for _ in range(8):
        x = floats(point)
        outside = (problem.columns >= 0) & (
            problem.signs * (x[problem.columns] - problem.limits) > 0
        )
        rows = np.r_[np.setdiff1d(np.flatnonzero(outside), rows), rows]
        projected = _project(problem, point, rows, scales)
        if projected is None:
            return None
        point, box = projected
        crossed = [i for i, node in enumerate(problem.row_nodes) if not box.values[node] <= 0]
        crossed = np.setdiff1d(crossed, rows).astype(int).tolist()
        if not crossed:
            return Feasible(point, box.cost) if box.is_defined else None
        rows = np.r_[crossed, rows]
    return None


def _project(
    problem: StandardForm, point: Point, rows: Indices, scales: Vector
) -> tuple[Point, Jet] | None:
    """The projection, and the model over a box about it in which `rows` are met exactly."""
    bounds, general, free = split(problem, rows)
    point = list(point)
    for row in bounds:
        point[problem.columns[row]] = arb(problem.limits[row])
    jet = box = problem.at(point)
    if not np.isfinite(jet.rows.mid).all():
        return None
    if len(rows) == len(bounds):
        return point, box
    general = general[np.argsort(~problem.is_linear[general], kind="stable")]
    matrix, norms = normalised(finite(jet.jacobian.mid), scales)
    kept = general[independent(block(matrix, general, free), _DEPENDENT)]
    used = np.intersect1d(free, matrix[kept].indices)
    metric = sparse.diags_array(scales[used] ** -2.0, format="csr")

    def padded(part: Vector) -> Vector:
        full = np.zeros(len(point))
        full[used] = part[: len(used)]
        return full

    length = np.inf
    for _ in range(30 if len(kept) else 0):
        if length > 1e-12:
            system = Saddle(metric, block(jet.jacobian.mid, kept, used), scales[used])
        step = padded(-system.solve(np.r_[np.zeros(len(used)), jet.rows.mid[kept]]))
        before, length = length, abs(step / scales).max()
        if length < _SOLVED:
            break
        if not length < min(0.4 * before, 0.1):  # slower than this, the rows meet in a cusp
            return None
        point = moved(point, step)
        jet = problem.at(point)
    if len(kept):
        residual = Enclosure(*(np.r_[np.zeros(len(used)), part] for part in jet.rows.part(kept)))
        radii = system.root_radius(
            residual,
            lambda r: (
                Enclosure(metric, 0 * metric),
                block(problem.at(point, padded(r)).jacobian, kept, used),
            ),
        )
        if radii is None:
            return None
        box = problem.at(point, padded(radii))

    # A row that repeats others must follow from them: to 90 digits or, if it repeats linear rows
    # only, as closely as their constants are known.
    rest = np.setdiff1d(rows, np.r_[bounds, kept])
    allowance = np.where(abs(matrix).sum(axis=1) > 0, _REDUNDANT * norms, 0)
    linear = general[problem.is_linear[general]]
    repeats = np.delete(linear, independent(block(matrix, linear, free), _DEPENDENT))
    allowance[repeats] += CONSTANT_ROUNDING * abs(jet.jacobian.mid[repeats]) @ abs(floats(point))
    excess = np.where(problem.is_equality, abs(jet.rows.mid), jet.rows.mid) + jet.rows.radius
    return (point, box) if np.all(excess[rest] <= allowance[rest]) else None
