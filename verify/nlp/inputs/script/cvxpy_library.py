"""cvxpy as a `Library`: its problems, and their `solve` replaced or watched."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn
from unittest.mock import patch

import cvxpy as cp

from verify.nlp.inputs.cvxpy.constants import keeping_real_parts
from verify.nlp.inputs.cvxpy.origins import Origins
from verify.nlp.inputs.cvxpy.reader import from_cvxpy
from verify.nlp.inputs.script.library import Watcher
from verify.nlp.model.model import Model


class Cvxpy:
    states_steps = True
    making_calls = frozenset({"Problem"})
    changing_calls = frozenset[str]()  # a problem changes only by assignment to a Parameter

    def __init__(self, origin: str) -> None:
        self._origins = Origins(origin)

    def is_model_class(self, item: object) -> bool:
        return inspect.isclass(item) and issubclass(item, cp.Problem)

    def is_model(self, item: object) -> bool:
        return isinstance(item, cp.Problem)

    def whole(self, model: Any) -> Any:
        return model

    def has_data(self, model: Any) -> bool:
        return True

    def with_data(self, template: Any, data: object, source: str) -> Any:
        return template

    def gives_way(self, namespace: Mapping[str, object]) -> bool:
        """Beside a Pyomo model, a problem is a step of its method."""
        pyomo = sys.modules.get("pyomo.core.base.block")
        return bool(pyomo and any(isinstance(item, pyomo.BlockData) for item in namespace.values()))

    def read(self, model: Any) -> Model:
        with keeping_real_parts():  # as when it was built
            return from_cvxpy(model, self._origins)

    @contextmanager
    def _building(self) -> Iterator[None]:
        with self._origins.recording(), keeping_real_parts():
            yield

    @contextmanager
    def stand_ins(self, stop: Callable[[Any], NoReturn]) -> Iterator[None]:
        def solve(problem: cp.Problem, *_given: object, **_options: object) -> NoReturn:
            stop(problem)

        with self._building(), patch.object(cp.Problem, "solve", solve):
            yield

    @contextmanager
    def real_solvers(self, watcher: Watcher) -> Iterator[None]:
        real_solve = cp.Problem.solve

        def solve(problem: cp.Problem, *given: Any, **options: Any) -> Any:
            with watcher(problem):
                return real_solve(problem, *given, **options)

        with self._building(), patch.object(cp.Problem, "solve", solve):
            yield
