"""Solve a program from one start, in the model's own units and one sign convention."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from verify.solver import builds
from verify.solver.program import Program, Scaling
from verify.vector import Vector

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt in the working folder changes the result
    "bound_relax_factor": 0.0,  # or the answer lies outside its bounds
    "check_derivatives_for_naninf": "yes",  # or MUMPS can crash on them
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "max_iter": 1000,
}
# IPOPT starts up to a hundredth of a range inside it. That must be many floats from the end, at
# the scale of the end or of 1, or it divides by a slack of zero. Leave bound_frac at its default.
_LEAST_ROOM = 1e-12
QUASI_NEWTON_CONVERGED = "Quasi_Newton_Converged"  # of a solve that is not IPOPT's
_CONVERGED = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    QUASI_NEWTON_CONVERGED,
)


@dataclass(frozen=True, eq=False)
class Solve:
    """Where IPOPT stopped, and its word for why. Neither says that the point is any good.

    With cost = f for a minimum and −f for a maximum, the multipliers satisfy
    ∇cost + Jᵀ·multipliers + bound_multipliers = 0. So in either sense a multiplier is positive at
    an upper limit, negative at a lower one, and is the gain from raising that limit by one unit.
    """

    status: str
    x: Vector
    objective: float
    multipliers: Vector
    bound_multipliers: Vector
    iterations: int
    seconds: float

    @property
    def converged(self) -> bool:
        """IPOPT stopped because it saw no further progress, not on an error or a limit."""
        return self.status in _CONVERGED


class Ipopt:
    """One solver for one program, to be used from any number of starts."""

    def __init__(self, program: Program, build: builds.BuildName = "auto", **options: Any) -> None:
        self.program = program
        self._build = builds.choose(build)(program, _OPTIONS | options)
        self.description = self._build.describe()
        # A row with no free variable is beyond the solver's help, and would make it singular.
        self._is_constant = np.ones(len(program.constraint_lower), dtype=bool)
        self._is_constant[program.buffers["jacobian"].rows] = False

    @np.errstate(all="ignore")
    def solve(
        self,
        start: Vector,
        scaling: Scaling | None = None,
        box: tuple[Vector, Vector] | None = None,
        left_out: Vector | None = None,
    ) -> Solve:
        """For this solve, `box` replaces the bounds, and `left_out` marks constraints to drop."""
        began = time.perf_counter()
        program = self.program
        scaling = scaling or program.unscaled
        lower, upper = box or (program.lower, program.upper)
        is_free = self._is_constant if left_out is None else self._is_constant | left_out
        limits = [
            lower / scaling.variables,
            upper / scaling.variables,
            np.where(is_free, -np.inf, program.constraint_lower / scaling.constraints),
            np.where(is_free, np.inf, program.constraint_upper / scaling.constraints),
        ]
        raw = self._guarded(start / scaling.variables, program.parameter_vector(scaling), limits)
        x = np.clip(raw.x * scaling.variables, lower, upper)
        multipliers = raw.multipliers * scaling.objective / scaling.constraints
        # IPOPT's builds disagree on the multipliers of variables whose bounds coincide.
        bound_multipliers = -program.lagrangian_gradient(x, multipliers)
        objective = program.sense * program.cost(x)
        seconds = time.perf_counter() - began
        return Solve(
            raw.status, x, objective, multipliers, bound_multipliers, raw.iterations, seconds
        )

    def _guarded(self, start: Vector, parameters: Vector, limits: list[Vector]) -> builds.RawSolve:
        """IPOPT can crash the process on a number that is not finite, or a range with no room."""
        lower, upper = _without_slivers(*limits[:2])
        limits = [lower, upper, *_without_slivers(*limits[2:])]
        no_multipliers = np.zeros_like(limits[2])
        if not (np.all(lower <= upper) and np.all(limits[2] <= limits[3])):
            return builds.RawSolve("Invalid_Problem_Definition", start, no_multipliers, 0)
        nearest = np.clip(0.0, np.r_[lower, limits[2]], np.r_[upper, limits[3]])
        if not np.isfinite(np.r_[start, parameters, nearest]).all():
            return builds.RawSolve("Invalid_Number_Detected", start, no_multipliers, 0)
        if np.array_equal(lower, upper):
            return builds.RawSolve("Solve_Succeeded", lower, no_multipliers, 0)
        return self._build.solve(start, parameters, limits)


def _without_slivers(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """A range that has no interior for a barrier to work in becomes its middle."""
    width = upper - lower
    room = _LEAST_ROOM * np.maximum(np.maximum(abs(lower), abs(upper)), 1)
    is_sliver = np.isfinite(width) & (width >= 0) & (width < room)
    middle = lower + width / 2
    return np.where(is_sliver, middle, lower), np.where(is_sliver, middle, upper)
