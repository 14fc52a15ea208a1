"""The whole values that each integer may take, and what linear constraints leave of a box."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from verify.errors import InputError
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.model.bounds import implied_bounds
from verify.nlp.model.intervals import Empty
from verify.nlp.model.tape import LINEAR
from verify.solver.program import Program
from verify.vector import Vector

_ROUNDS = 6  # of tightening, which only spares solves and so may stop early
_FLOAT_ERROR = 1e-12  # of a sum's terms: well above their rounding
_WHOLE_ERROR = 1e-6  # an implied bound is rounded inward only past this, lest a value be lost


class Box(NamedTuple):
    lower: Vector
    upper: Vector


def whole_box(problem: StandardForm) -> Box:
    """The bounds. An integer's are whole, and those that propagation implies. They may cross."""
    model = problem.model
    integers = problem.integers
    has_if: list[bool] = []
    for node in model.tape.nodes:
        has_if.append(node.operation == "if" or any(has_if[place] for place in node.arguments))
    rows = [row for row in model.constraints if model.tape.degrees[row.body]]
    bounds = np.column_stack([problem.lower, problem.upper])[integers]
    with suppress(Empty):  # the search finds that out again, and names the conflict
        implied = implied_bounds(model, [row for row in rows if not has_if[row.body]])
        widened = np.array(implied)[integers] + [-_WHOLE_ERROR, _WHOLE_ERROR]
        bounds = np.clip(widened, bounds[:, :1], bounds[:, 1:])
    for column, limits in zip(integers, bounds, strict=True):
        if not np.isfinite(limits).all():
            side = "upper" if np.isfinite(limits[0]) else "lower"
            raise InputError(
                f"{problem.names[column]}: this integer variable has no {side} bound, and the "
                "constraints imply none. Give it one."
            )
    box = Box(problem.lower.copy(), problem.upper.copy())
    box.lower[integers] = np.ceil(bounds[:, 0]) + 0.0
    box.upper[integers] = np.floor(bounds[:, 1])
    return box


class LinearRows:
    """The linear constraints, each side as Σ weight·x ≤ limit, in floating point."""

    def __init__(self, problem: StandardForm, program: Program) -> None:
        model = problem.model
        is_linear = [model.tape.degrees[row.body] == LINEAR for row in model.constraints]
        origin = np.zeros(len(problem.names))
        jacobian = program.jacobian(origin)
        constants = program.bodies(origin)
        limits = np.r_[program.constraint_upper - constants, constants - program.constraint_lower]
        sides = np.flatnonzero(np.array(is_linear * 2, dtype=bool) & np.isfinite(limits))
        count = max(len(is_linear), 1)
        matrix = jacobian[sides % count]
        matrix.eliminate_zeros()
        entries = matrix.tocoo()
        self._rows, self._columns = entries.coords
        self._weights = entries.data * np.where(sides < count, 1.0, -1.0)[self._rows]
        self._limits = limits[sides]
        self._constants = abs(constants[sides % count])
        self._is_integer = np.isin(self._columns, problem.integers)

    @np.errstate(all="ignore")
    def tightened(self, box: Box) -> Box | None:
        """None if no point of the box with whole integers keeps the rows."""
        for _ in range(_ROUNDS):
            narrower = self._tightened_once(box)
            if narrower is None or np.array_equal(narrower, box):
                return narrower
            box = narrower
        return box

    def _tightened_once(self, box: Box) -> Box | None:
        rows, columns, weights = self._rows, self._columns, self._weights
        rises = weights > 0
        least = weights * np.where(rises, box.lower[columns], box.upper[columns])
        is_endless = np.isinf(least)
        least[is_endless] = 0
        endless = self._by_row(is_endless.astype(float))
        slack = self._limits - self._by_row(least)
        error = _FLOAT_ERROR * (self._by_row(abs(least)) + abs(self._limits) + self._constants)
        if np.any((endless == 0) & (slack < -error)):
            return None
        ends = (slack[rows] + least) / weights
        doubt = _WHOLE_ERROR + error[rows] / abs(weights)
        whole = np.where(rises, np.floor(ends + doubt), np.ceil(ends - doubt))
        ends = np.where(self._is_integer, whole, ends)
        is_implied = endless[rows] == is_endless  # every other term of the row is bounded
        lower, upper = box.lower.copy(), box.upper.copy()
        np.minimum.at(upper, columns[is_implied & rises], ends[is_implied & rises])
        np.maximum.at(lower, columns[is_implied & ~rises], ends[is_implied & ~rises])
        if np.any((lower > upper)[columns] & self._is_integer):
            return None
        # Continuous bounds may cross by a rounding. If by more, the next round sees it in a row.
        upper = np.maximum(upper, box.lower)
        return Box(np.minimum(lower, upper), upper)

    def _by_row(self, terms: Vector) -> Vector:
        return np.bincount(self._rows, terms, minlength=len(self._limits)).astype(float)
