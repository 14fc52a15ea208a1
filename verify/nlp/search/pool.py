"""The worker pool of a search. Each task gets a solver as its first argument."""

from functools import cached_property

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.model.operations.operation import precise
from verify.nlp.search.solver import Solver
from verify.workers.pool import Arguments, Result, Task, WorkerPool

_BREAK_EVEN_SECONDS = 3.0  # each worker must import CasADi and compile the model


def solver_pool(solver: Solver, jobs: int | None) -> WorkerPool:
    return WorkerPool(solver, _SolverRecipe(solver), jobs, _BREAK_EVEN_SECONDS)


class _SolverRecipe:
    def __init__(self, solver: Solver) -> None:
        self._model = solver.problem.given
        self._build = solver.build
        self._tolerances = solver.tolerances

    @precise
    @np.errstate(all="ignore")
    def run(self, task: Task[Result], case: Arguments) -> Result:
        return task(self._solver, *case)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(StandardForm(self._model), self._build, self._tolerances)
