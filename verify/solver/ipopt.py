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
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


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
        if np.any(limits[0] > limits[1]) or np.any(limits[2] > limits[3]):
            raw = builds.RawSolve("Invalid_Problem_Definition", start, np.zeros_like(limits[2]), 0)
        elif np.array_equal(lower, upper):
            raw = builds.RawSolve("Solve_Succeeded", limits[0], np.zeros_like(limits[2]), 0)
        else:
            parameters = program.parameter_vector(scaling)
            raw = self._build.solve(start / scaling.variables, parameters, limits)
        with np.errstate(all="ignore"):
            x = np.clip(raw.x * scaling.variables, lower, upper)
            multipliers = raw.multipliers * scaling.objective / scaling.constraints
            # IPOPT's builds disagree on the multipliers of variables whose bounds coincide.
            bound_multipliers = -program.lagrangian_gradient(x, multipliers)
        objective = program.sense * program.cost(x)
        seconds = time.perf_counter() - began
        return Solve(
            raw.status, x, objective, multipliers, bound_multipliers, raw.iterations, seconds
        )
