"""Quick solves of one compiled program within other bounds. All of this is guesswork.

The integers are relaxed within a box, or held by equal bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from verify.nlp.integer.domains import Box, LinearRows, whole_box
from verify.nlp.integer.held import Held
from verify.nlp.search.solver import Solver
from verify.solver.ipopt import Ipopt, Solve
from verify.vector import Mask, Vector

_MOST_ITERATIONS = 200
_OPTIONS = {
    "tol": 1e-8,
    "compl_inf_tol": 1e-8,
    "max_iter": _MOST_ITERATIONS,
    "min_refinement_steps": 0,
}
_MOST_FAILURES = 2  # in a row, after which the whole program is not worth its iterations
_WORK_OF_COMPILING = 20  # it takes about as long as so many iterations
_NO_POINT = "Infeasible_Problem_Detected"
_SOLVER_VIOLATION = 1e-7  # of a row's free terms: above IPOPT's tolerance, and below the judge's
_FLOAT_ERROR = 1e-13  # of all its terms
_NO_ROOM = 1e-12  # relative width of a range that only rounding keeps open

Assignment = tuple[float, ...]  # the values of the integers, by their columns


class Trial(NamedTuple):
    """Where a quick solve ended. `cost` is infinite if it found no feasible point."""

    x: Vector
    cost: float
    solve: Solve | None = None  # None if no solver was needed
    has_failed: bool = False  # it found neither an optimum, nor evidence that no point is feasible

    @property
    def is_feasible(self) -> bool:
        return self.cost < math.inf


class Subproblems:
    """Remembers each assignment's trial. `work` counts the trials and IPOPT's iterations."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.integers = self.problem.integers
        self.box = whole_box(self.problem)
        self.rows = LinearRows(self.problem, solver.program)
        self.trials: dict[Assignment, Trial] = {}
        self.work = 0
        self._failures_in_a_row = 0  # of the whole program, where the held model did better
        self._ipopt = Ipopt(solver.program, solver.build, **_OPTIONS)

    def assignment(self, x: Vector) -> Assignment:
        return tuple(np.round(x[self.integers]).tolist())

    def held_at(self, x: Vector) -> Trial:
        """The continuous part, optimised from x with the integers at their nearest whole values."""
        assignment = self.assignment(x)
        if assignment not in self.trials:
            self.trials[assignment] = self._held_at(np.array(assignment), x)
        return self.trials[assignment]

    def _held_at(self, values: Vector, start: Vector) -> Trial:
        box = Box(self.box.lower.copy(), self.box.upper.copy())
        box.lower[self.integers] = np.maximum(box.lower[self.integers], values)
        box.upper[self.integers] = np.minimum(box.upper[self.integers], values)
        start = start.copy()
        start[self.integers] = values
        if self._failures_in_a_row >= _MOST_FAILURES and self._narrowed(box):
            return self._compiled_anew(start, box)
        trial = self.within(box, start)
        if not trial.has_failed:
            if trial.solve and trial.is_feasible:
                self._failures_in_a_row = 0
            return trial
        other = self._compiled_anew(start, box)
        self._failures_in_a_row += not other.has_failed
        return trial if trial.cost < other.cost and other.has_failed else other

    def _narrowed(self, box: Box) -> Box | None:
        return self.rows.tightened(box) if np.all(box.lower <= box.upper) else None

    def within(self, box: Box, start: Vector) -> Trial:
        """An integer that the box leaves room is relaxed."""
        self.work += 1
        tight = self._narrowed(box)
        if tight is None:
            return Trial(start, math.inf)
        # A barrier needs an interior, so a variable with no room is fixed. Other implied bounds
        # would only repeat their constraints.
        is_fixed = tight.upper - tight.lower <= _NO_ROOM * np.minimum(*np.abs(tight))
        is_fixed &= np.isfinite(tight.lower)
        lower = np.where(is_fixed, tight.lower, box.lower)
        upper = np.where(is_fixed, tight.lower, box.upper)
        lower[self.integers] = tight.lower[self.integers]
        upper[self.integers] = tight.upper[self.integers]
        if is_fixed.all():
            return Trial(lower, self._cost_if_feasible(lower, is_fixed))
        start = self.problem.lifted(np.clip(start, lower, upper))
        is_decided = self._by_row(~is_fixed[self.solver.program.buffers["jacobian"].columns]) == 0
        if np.any(self._is_broken(start, is_fixed) & is_decided):
            return Trial(start, math.inf)
        solve = self._ipopt.solve(start, self.solver.scaling, (lower, upper), is_decided)
        self.work += solve.iterations
        return self._ended(self.problem.lifted(solve.x), solve, is_fixed)

    def _compiled_anew(self, start: Vector, box: Box) -> Trial:
        """In the whole program, a term that is off can still spoil the derivatives, and a norm
        with no room leaves the barrier no interior."""
        self.work += _WORK_OF_COMPILING
        held = Held(self.solver, start)
        is_fixed = box.lower == box.upper
        if not held.problem.names:
            x = held.back(np.zeros(0))
            return Trial(x, self._cost_if_feasible(x, is_fixed))
        tries = held.solver.from_afar(held.forward(start), _MOST_ITERATIONS)
        self.work += sum(each.iterations for each in tries)
        return self._ended(held.back(tries[-1].x), tries[-1].solve, is_fixed)

    def _ended(self, x: Vector, solve: Solve | None, is_fixed: Mask) -> Trial:
        cost = self._cost_if_feasible(x, is_fixed)
        is_solved = solve is not None and solve.converged and cost < math.inf
        has_no_point = solve is not None and solve.status == _NO_POINT
        return Trial(x, cost, solve, has_failed=not (is_solved or has_no_point))

    def _cost_if_feasible(self, x: Vector, is_fixed: Mask) -> float:
        cost = self.solver.program.cost(x)
        return math.inf if math.isnan(cost) or self._is_broken(x, is_fixed).any() else cost

    def _is_broken(self, x: Vector, is_fixed: Mask) -> Mask:
        """Of each constraint. Only free variables lend it a tolerance, so that no M does."""
        program = self.solver.program
        bodies = program.bodies(x)
        excess = np.maximum(program.constraint_lower - bodies, bodies - program.constraint_upper)
        doubt = np.where(
            is_fixed, _FLOAT_ERROR * abs(x), _SOLVER_VIOLATION * self.problem.scales(x)
        )
        slopes = np.nan_to_num(abs(program.jacobian_entries(x)), posinf=0)
        allowed = self._by_row(slopes * doubt[program.buffers["jacobian"].columns])
        return ~(excess <= allowed + _FLOAT_ERROR * abs(bodies))

    def _by_row(self, entries: Vector | Mask) -> Vector:
        """The sums of numbers that are laid out as the Jacobian's entries are."""
        pattern = self.solver.program.buffers["jacobian"]
        return np.bincount(pattern.rows, entries, minlength=pattern.shape[0]).astype(float)
