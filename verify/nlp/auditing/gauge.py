"""The model in floating point, as rows g(x) ≤ 0, and measured in the scales of a point."""

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.layout import Layout
from verify.nlp.local.algebra import finite
from verify.nlp.model.model import Constraint, Variable, sides
from verify.nlp.model.tape import NONLINEAR
from verify.nlp.search.solver import Solver
from verify.nlp.search.symbolic import program_of
from verify.vector import Vector

MAX_VARIABLES = 2_000  # the algebra is dense
NEAR_ZERO = 1e-3  # of a variable's typical value


class Gauge:
    """The rows are the constraints' sides, and then the bounds. An equality has both sides."""

    def __init__(self, solver: Solver) -> None:
        problem, model = solver.problem, solver.problem.given
        self.solver, self.model, self.layout = solver, model, Layout(model)
        if (count := len(model.variables)) > MAX_VARIABLES:
            raise InputError(
                f"The model has {count:,} variables, and an audit takes at most "
                f"{MAX_VARIABLES:,}. Audit a smaller instance: a slip shows there too."
            )
        self.program = solver.program if problem.model is model else program_of(model)
        self.sense, self.lower, self.upper = problem.sense, self.program.lower, self.program.upper
        degrees = [model.tape.degrees[row.body] for row in model.constraints] + [1] * count
        limited: list[Constraint | Variable] = [*model.constraints, *model.variables]
        rows = [
            (place, sign, limit, side == "equal")
            for place, each in enumerate(limited)
            for side, limit in sides(each.lower, each.upper)
            for sign in {"lower": [-1], "upper": [1], "equal": [1, -1]}[side]
            if degrees[place]
        ]
        places, self._signs, self._limits, is_equality = np.array(rows, float).reshape(-1, 4).T
        self._places, self.is_equality = places.astype(int), is_equality.astype(bool)
        self.names = [limited[place].name for place in self._places]
        self.is_bound = self._places >= len(model.constraints)
        self.is_linear = np.array(degrees)[self._places] < NONLINEAR
        self.is_signed = (self.lower < 0) & (self.upper > 0)
        self.typical = problem.magnitudes[:count]

        pattern = self.program.buffers["jacobian"]
        uses = np.zeros((len(model.constraints), count), bool)
        uses[pattern.rows, pattern.columns] = True
        self.uses = np.vstack([uses, np.eye(count, dtype=bool)])[self._places]

    def learn_typical(self, starts: Vector, best: Vector | None) -> None:
        """From where the method starts and where it should end, which beats the model's hints."""
        typical = np.median(abs(starts), axis=0)
        if best is not None:
            is_telling = ~self.is_signed & (abs(best) > 1e-9 * typical)
            typical = np.clip(typical, abs(best), np.where(is_telling, 30 * abs(best), np.inf))
        # An entry that is zero but for rounding, as on a straight path, goes by its array.
        for own in self.layout.free_places.values():
            mean = typical[own].mean()
            is_zero = typical[own] < 1e-6 * np.minimum(mean, self.typical[own])
            typical[own[is_zero]] = mean
        self.typical = np.where(typical > 0, typical, self.typical)

    def scales(self, x: Vector) -> Vector:
        """What a move of each variable is relative to."""
        floor = np.where(self.is_signed, 0.3, NEAR_ZERO) * self.typical
        width = np.where(self.upper > self.lower, self.upper - self.lower, np.inf)
        return np.minimum(np.maximum(abs(x), floor), width)

    def state_scales(self, state: Vector) -> Vector:
        """Of a whole state. A fixed entry at zero goes by the rest of its array."""
        free = self.layout.free
        sizes = np.r_[self.scales(state[:free]), abs(state[free:])]
        for places in self.layout.wholes.values():
            own = places[places >= 0]
            sizes[own] = np.where(sizes[own] > 0, sizes[own], sizes[own].max(initial=0) or 1.0)
        return sizes

    def cost(self, x: Vector) -> float:
        return self.program.cost(x)

    def gradient(self, x: Vector) -> Vector:
        return finite(self.program.gradient(x))

    def cost_change(self, x: Vector, scales: Vector) -> float:
        """How far a move of one scale takes the cost, to second order."""
        pattern, none = self.program.buffers["hessian"], np.zeros(len(self.model.constraints))
        bends = finite(abs(self.program.hessian_entries(x, none)))
        bends *= scales[pattern.rows] * scales[pattern.columns]
        return float(max(abs(self.gradient(x)) @ scales, bends.max(initial=0)))

    def rows(self, x: Vector) -> Vector:
        return self._signs * (np.r_[self.program.bodies(x), x][self._places] - self._limits)

    def jacobian(self, x: Vector) -> Vector:
        pattern, slopes = self.program.buffers["jacobian"], self.program.jacobian_entries(x)
        matrix = np.eye(len(self.model.constraints) + len(x), len(x), -len(self.model.constraints))
        matrix[pattern.rows, pattern.columns] = finite(slopes)
        return self._signs[:, None] * matrix[self._places]

    def excess(self, x: Vector, scales: Vector) -> Vector:
        """About the relative move that makes each row zero. NaN outside the model's domain."""
        pattern, rows = self.program.buffers["jacobian"], self.rows(x)
        sizes, slopes = np.maximum(scales, abs(x)), finite(abs(self.program.jacobian_entries(x)))
        reach = np.bincount(
            pattern.rows, slopes * sizes[pattern.columns], len(self.model.constraints)
        )
        rows = np.clip(rows, -1e300, 1e300)
        return rows / np.maximum(np.r_[reach, sizes][self._places] + abs(rows), 1e-300)

    def is_feasible(self, x: Vector, tolerance: float) -> bool:
        holds = np.all(self.excess(x, self.scales(x)) <= tolerance)
        return bool(holds and np.isfinite(self.cost(x)))

    def inside_bounds(self, x: Vector, scales: Vector) -> Vector:
        """A solver's last digits are mirrored at a bound, on which a step might divide by 0."""
        over = x - np.clip(x, self.lower, self.upper)
        mirrored = np.clip(x - 2 * over, self.lower, self.upper)
        return np.where(abs(over) <= 1e-6 * scales, mirrored, x)

    def described(self, row: int) -> str:
        if not self.is_bound[row]:
            return f"the constraint {self.names[row]}"
        return f"the {'upper' if self._signs[row] > 0 else 'lower'} bound on {self.names[row]}"
