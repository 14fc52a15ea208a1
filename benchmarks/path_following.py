"""The paper's method beside the same steps rebuilt in cvxpy, and beside Clarabel's own time."""

import time
import warnings
from collections.abc import Iterator
from unittest import mock

import clarabel
import cvxpy as cp

from benchmarks.ratio import Ratio, timed
from models.choices import ACCESSES
from models.inputs.scenario import Scenario
from sca import compiled, loop
from sca.step import Numbers, ShapeT
from verify.paper.runs.case import Case

DRAWS = 20
_STATUSES = {cp.OPTIMAL: "Solved", cp.OPTIMAL_INACCURATE: "AlmostSolved"}


def solve_rebuilt(
    build: compiled.Builder[ShapeT],
    shape: ShapeT,
    coefficients: Numbers,
    settings: compiled.Settings,
) -> compiled.Answer:
    """As most people write it, but kindly: vectorised, scaled, and with our solver settings."""
    problem, variables = build(shape, coefficients)
    with warnings.catch_warnings(action="ignore"):  # the loop checks every answer
        problem.solve(solver=cp.CLARABEL, **settings)
    values = {name: variable.value for name, variable in variables.items()}
    return compiled.Answer(_STATUSES.get(problem.status, problem.status), values)


def ratios() -> Iterator[Ratio]:
    cases = [Case(Scenario(), draw=k, access=access) for k in range(DRAWS) for access in ACCESSES]
    real, inside = clarabel.DefaultSolver, []

    class Clocked:
        """Counts Clarabel's set-up and its solve."""

        def __init__(self, *data: object) -> None:
            self.began = time.perf_counter()
            self.solver = real(*data)

        def solve(self) -> object:
            solution = self.solver.solve()
            inside.append(time.perf_counter() - self.began)
            return solution

    def run(solve: loop.StepSolver) -> None:
        for case in cases:
            loop.follow(
                case.problem(), "sca", case.generator(), [case.epsilon], case.max_iterations, solve
            )

    with mock.patch.object(clarabel, "DefaultSolver", Clocked):
        ours = timed(lambda: run(compiled.solve))
    rebuilt = timed(lambda: run(solve_rebuilt))
    work = f"The paper's method, N = 10, {len(cases)} runs"
    yield Ratio(work, ours, "the steps rebuilt in cvxpy", rebuilt)
    yield Ratio(work, ours, "the time inside Clarabel", sum(inside))
