"""The user's model in floating point, as rows g(x) ≤ 0, with the scales that guide a search.

Every x here lists the user's own free variables. Whether a point is feasible is for `violation` to
say, which asks verify/nlp/measures/.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.eigenvalues import EigenvalueRows
from verify.nlp.auditing.indexing import ABSENT, Indexing
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite
from verify.nlp.measures.violation import WorstViolation
from verify.nlp.model.model import Constraint, Model, Variable, complex_pairs, sides
from verify.nlp.model.tape import LINEAR, NONLINEAR
from verify.nlp.reductions.switches import Switches
from verify.nlp.search.programs import program_of
from verify.nlp.search.solver import Solver, cost_change
from verify.vector import Vector

MAX_VARIABLES = 2_000  # the algebra is dense
NEAR_ZERO = 1e-3  # of its typical value: the least scale of a variable that keeps its sign
_SIGNED_FLOOR = 0.3  # likewise for one that passes through zero, where its value says nothing
_VANISHED = 1e-9  # of its value at the starts: an optimum this small is a zero, and gives no size
_MOST_ABOVE_OPTIMUM = 30  # a typical value farther above the optimum's would hide moves near it
_SOLVER_NOISE = 1e-6  # of a scale: what a convex solver's last digits leave
_LEAST_CHANGE = 1e-9  # of the objective's value, below which a change over one scale is rounding
_TINY, _HUGE = 1e-300, 1e300  # keep a quotient from 0/0 and from ∞/∞
_SIGNS = {"lower": [-1], "upper": [1], "equal": [1, -1]}


class _Side(NamedTuple):
    """sign·(value − limit) ≤ 0, for the value at `place` among the constraints and variables."""

    place: int
    sign: int
    limit: float
    is_equality: bool


class NumericModel:
    """The rows are the constraints' sides, the bounds, and the matrix inequalities' eigenvalues.

    An equality has both sides.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.problem = problem = solver.problem
        self.model = model = problem.given
        count = len(model.variables)
        if count > MAX_VARIABLES:
            raise InputError(
                f"The model has {count:,} variables, and an audit takes at most "
                f"{MAX_VARIABLES:,}. Audit a smaller instance: a slip shows there too."
            )
        self.indexing = Indexing(model)
        self.program = (
            solver.program if problem.model is model else program_of(Switches(model).model)
        )
        self.sense = problem.sense
        self.lower, self.upper = self.program.lower, self.program.upper
        self.is_signed = (self.lower < 0) & (self.upper > 0)
        self.typical = abs(problem.reductions.back(problem.magnitudes))
        self._pairs = np.array(complex_pairs(model), int).reshape(-1, 2).T
        self._describe_rows(model)
        self._eigenvalues = EigenvalueRows(model) if model.matrix_inequalities else None
        if self._eigenvalues:
            self._describe_eigenvalues(self._eigenvalues)

    @cached_property
    def unboxed(self) -> StandardForm:
        """Without bounds of the form ±b. On real and imaginary parts they hide a free phase."""
        variables = tuple(
            each._replace(lower=-np.inf, upper=np.inf)
            if each.lower == -each.upper and not each.is_integer
            else each
            for each in self.model.variables
        )
        if variables == tuple(self.model.variables):
            return self.problem
        return StandardForm(replace(self.model, variables=variables))

    def _describe_rows(self, model: Model) -> None:
        count = len(model.variables)
        degrees = [model.tape.degrees[row.body] for row in model.constraints] + [LINEAR] * count
        limited: list[Constraint | Variable] = [*model.constraints, *model.variables]
        rows = [
            _Side(place, sign, limit, side == "equal")
            for place, each in enumerate(limited)
            for side, limit in sides(each.lower, each.upper)
            for sign in _SIGNS[side]
            if degrees[place]
        ]
        self._places = np.array([row.place for row in rows], int)
        self._signs = np.array([row.sign for row in rows], float)
        self._limits = np.array([row.limit for row in rows], float)
        self.names = [limited[row.place].name for row in rows]
        self.is_equality = np.array([row.is_equality for row in rows], bool)
        self.is_bound = self._places >= len(model.constraints)
        self.is_linear = np.array(degrees)[self._places] < NONLINEAR
        pattern = self.program.buffers["jacobian"]
        uses = np.zeros((len(model.constraints), count), bool)
        uses[pattern.rows, pattern.columns] = True
        self.uses = np.vstack([uses, np.eye(count, dtype=bool)])[self._places]

    def _describe_eigenvalues(self, eigenvalues: EigenvalueRows) -> None:
        added = (0, len(eigenvalues.names))
        self.names += eigenvalues.names
        self.is_equality = np.pad(self.is_equality, added)
        self.is_bound = np.pad(self.is_bound, added)
        self.is_linear = np.pad(self.is_linear, added)
        self.uses = np.vstack([self.uses, eigenvalues.uses])

    def violation(self, x: Vector) -> WorstViolation:
        """The worst, as `nlp` measures it, and the name of its constraint or bounded variable."""
        return self.solver.worst_violation(self.problem.reductions.forward(x))

    def is_feasible(self, x: Vector, tolerance: float | None = None) -> bool:
        tolerance = self.solver.tolerance if tolerance is None else tolerance
        return self.violation(x).violation <= tolerance

    def learn_typical(self, starts: Vector, best: Vector | None) -> None:
        """From where the method starts and where it should end, which beats the model's hints."""
        typical = np.median([self._moduli(x) for x in starts], axis=0)
        if best is not None:
            at_best = self._moduli(best)
            gives_size = ~self.is_signed & (at_best > _VANISHED * typical)
            most = np.where(gives_size, _MOST_ABOVE_OPTIMUM * at_best, np.inf)
            typical = np.clip(typical, at_best, most)
        # An entry that is zero but for rounding, as on a straight path, goes by its array.
        for own in self.indexing.free_places.values():
            mean = typical[own].mean()
            is_zero = typical[own] < _SOLVER_NOISE * np.minimum(mean, self.typical[own])
            typical[own[is_zero]] = mean
        self.typical = np.where(typical > 0, typical, self.typical)

    def _moduli(self, x: Vector) -> Vector:
        """|x|, where both parts of a complex entry have its modulus."""
        moduli = abs(x)
        moduli[self._pairs] = np.hypot(*x[self._pairs])
        return moduli

    def scales(self, x: Vector) -> Vector:
        """What a move of each variable is relative to."""
        floor = np.where(self.is_signed, _SIGNED_FLOOR, NEAR_ZERO) * self.typical
        width = np.where(self.upper > self.lower, self.upper - self.lower, np.inf)
        return np.minimum(np.maximum(self._moduli(x), floor), width)

    def full_scales(self, full_x: Vector) -> Vector:
        """With the fixed entries. One that is zero goes by the rest of its array."""
        free = self.indexing.free
        sizes = np.r_[self.scales(full_x[:free]), abs(full_x[free:])]
        for places in self.indexing.wholes.values():
            own = places[places != ABSENT]
            largest = sizes[own].max(initial=0) or 1.0
            sizes[own] = np.where(sizes[own] > 0, sizes[own], largest)
        return sizes

    def cost(self, x: Vector) -> float:
        return self.program.cost(x)

    def objective(self, x: Vector) -> float:
        return self.sense * self.cost(x)

    def gradient(self, x: Vector) -> Vector:
        return finite(self.program.gradient(x))

    def cost_scale(self, x: Vector, scales: Vector) -> float:
        """How far the cost goes if all variables move by one scale together."""
        return cost_change(self.program, x, scales, norm=1)

    def scaled_rise(self, before: Vector, after: Vector) -> float:
        """About the relative move that would explain by how much the cost has risen."""
        cost = self.cost(before)
        size = max(self.cost_scale(before, self.scales(before)), _LEAST_CHANGE * abs(cost), _TINY)
        return (self.cost(after) - cost) / size

    def rows(self, x: Vector) -> Vector:
        values = np.r_[self.program.bodies(x), x]
        rows = self._signs * (values[self._places] - self._limits)
        return np.r_[rows, self._eigenvalues.rows(x)] if self._eigenvalues else rows

    def jacobian(self, x: Vector) -> Vector:
        pattern = self.program.buffers["jacobian"]
        constraints = len(self.model.constraints)
        matrix = np.eye(constraints + len(x), len(x), -constraints)
        matrix[pattern.rows, pattern.columns] = finite(self.program.jacobian_entries(x))
        rows = self._signs[:, None] * matrix[self._places]
        return np.vstack([rows, self._eigenvalues.jacobian(x)]) if self._eigenvalues else rows

    def scaled_residuals(self, x: Vector, scales: Vector) -> Vector:
        """About the relative move that makes each row zero. NaN outside the model's domain.

        It guides searches, being cheap and negative where there is slack. It decides nothing.
        """
        pattern = self.program.buffers["jacobian"]
        sizes = np.maximum(scales, abs(x))
        terms = finite(abs(self.program.jacobian_entries(x))) * sizes[pattern.columns]
        of_constraints = np.bincount(pattern.rows, terms, len(self.model.constraints))
        changes = np.r_[of_constraints, sizes][self._places]
        if self._eigenvalues:
            changes = np.r_[changes, abs(self._eigenvalues.jacobian(x)) @ sizes]
        rows = np.clip(self.rows(x), -_HUGE, _HUGE)
        return rows / np.maximum(changes + abs(rows), _TINY)

    def inside_bounds(self, x: Vector, scales: Vector) -> Vector:
        """A solver's last digits are mirrored at a bound, on which a step might divide by 0."""
        over = x - np.clip(x, self.lower, self.upper)
        mirrored = np.clip(x - 2 * over, self.lower, self.upper)
        return np.where(abs(over) <= _SOLVER_NOISE * scales, mirrored, x)

    def described(self, row: int) -> str:
        if not self.is_bound[row]:
            return f"the constraint {self.names[row]}"
        return f"the {'upper' if self._signs[row] > 0 else 'lower'} bound on {self.names[row]}"
