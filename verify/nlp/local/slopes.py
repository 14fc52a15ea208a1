"""The slopes that a KKT proof takes for zero, and how much they could hide.

Under a heavy penalty w·(p + q − D)², the last digit of D leaves each partial derivative in great
doubt. Along (1, −1) the penalty does not change at all, and the slope is known well. So a slope
that is in doubt is enclosed again, along the direction in which the other variables follow.
"""

import numpy as np

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices
from verify.nlp.local.algebra import block, finite
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.saddle import Saddle
from verify.vector import Vector

_NEGLIGIBLE = 1e-9  # of the cost: a possible gain that no gap tolerance in use could show
_MOST_SHARPENED = 20  # each takes a pass over the whole model


class Slopes:
    """The multipliers of the `held` rows, and the Lagrangian's gradient, over a KKT point's box.

    `sharpen` narrows both in place.
    """

    def __init__(
        self, here: FirstOrder, box: Jet, held: Indices, multipliers: Enclosure, gradient: Enclosure
    ) -> None:
        self._here, self._problem, self._box, self._held = here, here.problem, box, held
        self.multipliers, self._gradient = multipliers, gradient

    def possible_gain(self, unsolved: Indices) -> float:
        gains = np.r_[self._gains_by_rows(), self._gains_by_columns()[unsolved]]
        return float(gains.max(initial=0))

    def _gains_by_rows(self) -> Vector:
        mid, radius = self.multipliers
        is_in_doubt = ~self._problem.is_equality & (abs(mid) <= radius)
        return np.where(is_in_doubt, radius * self._here.unit_rows[1], 0)

    def _gains_by_columns(self) -> Vector:
        mid, radius = self._gradient
        return np.where(abs(mid) <= radius, radius * self._here.scales, 0)

    def sharpen(self, solved: Indices, unsolved: Indices) -> None:
        """The gradient is zero in the `solved` columns, and is only hoped to be in the others."""
        least = _NEGLIGIBLE * abs(float(self._box.cost) - self._problem.offset)
        rows = self._held[self._gains_by_rows()[self._held] > least]
        columns = unsolved[self._gains_by_columns()[unsolved] > least]
        if not (len(solved) and least) or not 0 < len(rows) + len(columns) <= _MOST_SHARPENED:
            return
        problem, box = self._problem, self._box
        general = self._held[~problem.is_bound[self._held]]
        hessian = finite(box.hessian(self.multipliers.mid).mid)
        jacobian = finite(box.jacobian.mid)[general]
        system = Saddle(
            block(hessian, solved, solved),
            block(jacobian, np.arange(len(general)), solved),
            self._here.scales[solved],
        )

        def followed(move: Vector, row_changes: Vector) -> Vector:
            """The move, with that of the solved variables which keeps them stationary."""
            right = np.r_[-(hessian @ move)[solved], row_changes - jacobian @ move]
            move[solved] = finite(system.solve(right)[: len(solved)])
            return move

        each_column = np.arange(len(self._here.x))
        for column in columns:
            direction = followed(np.where(each_column == column, 1.0, 0.0), np.zeros(len(general)))
            _narrow(self._gradient, column, box.slope_along(direction, *self._general(None)))
        for row in rows:
            move = np.where(each_column == problem.columns[row], 1.0, 0.0)
            direction = followed(move, np.where(general == row, 1.0, 0.0))
            slope = box.slope_along(direction, *self._general(row), per_row=row)
            _narrow(self.multipliers, row, Enclosure(-slope.mid, slope.radius))

    def _general(self, left_out: int | None) -> tuple[Vector, Vector]:
        """The multipliers of the rows that are no bounds, but for one."""
        is_kept = ~self._problem.is_bound
        if left_out is not None:
            is_kept[left_out] = False
        mid, radius = self.multipliers
        return np.where(is_kept, mid, 0), np.where(is_kept, radius, 0)


def _narrow(enclosure: Enclosure, place: int, other: Enclosure) -> None:
    if other.radius[0] < enclosure.radius[place]:
        enclosure.mid[place], enclosure.radius[place] = other.mid[0], other.radius[0]
