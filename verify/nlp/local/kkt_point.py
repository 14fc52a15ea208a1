"""A KKT point beside a given one, with the box in which it is proved to lie."""

from dataclasses import dataclass

import numpy as np

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.vector import Vector

MAX_PROOF_SIZE = 12_000  # free variables and active constraints together
MAX_FLAT_SIZE = 1_000  # free variables, where flat directions are sought by dense algebra


@dataclass(frozen=True, eq=False)
class KktPoint:
    """If `is_proved`, a point within x ± radius is stationary and lies on the `held` rows."""

    x: Vector
    radius: Vector
    scales: Vector  # of the variables, as the proof took them
    multipliers: Enclosure
    held: Indices  # linearly independent
    columns: Indices  # the variables on which the cost or a row that matters depends
    box: Jet  # over x ± radius
    is_proved: bool
    is_linear: bool  # the Lagrangian is, so that stationarity is enough
    is_regular: bool  # the proof covers the whole KKT system, with no variable pinned
    with_rounding: bool  # False if it is only for the model's constants as the floats that they are
    possible_gain: float  # over one variable's scale, by a doubtful slope that is taken for zero

    @property
    def touching(self) -> Indices:
        """The rows that may be zero: as far as the model's constants tell, they are."""
        return np.flatnonzero(abs(self.box.rows.mid) <= self.box.rows.radius)

    def idle_columns(self, problem: StandardForm) -> Indices:
        """The variables that the second-order test leaves out, and that no equal bounds pin."""
        return np.setdiff1d(np.flatnonzero(problem.lower < problem.upper), self.columns)
