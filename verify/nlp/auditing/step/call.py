"""Call a user's step at one point, and tell which of its forms it has returned."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.indexing import Indexing
from verify.nlp.auditing.randomness import Seed, seeded
from verify.nlp.auditing.study import UserFunction
from verify.vector import Vector

State = Mapping[str, Any]  # a run's own values, such as a penalty weight

_NUMERICAL_FAILURES = (cp.SolverError, np.linalg.LinAlgError, ArithmeticError)
_MOST_CHARACTERS = 200  # of a solver's message


class StepFailed(Exception):
    """The step is well written, but has no result at this point."""


class StepInput(NamedTuple):
    """All that a step's result depends on."""

    full_x: Vector
    state: State
    seed: Seed = ()


class WatchedPoint(dict[str, Any]):
    """The `point` that a step gets. It notes which keys are read."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self.read.add(key)
        return super().get(key, default)

    def pop(self, key: str, *default: Any) -> Any:
        self.read.add(key)
        return super().pop(key, *default)

    def __iter__(self) -> Iterator[str]:
        """With this defined, Python copies and unpacks the dict through `__getitem__`."""
        return super().__iter__()

    def items(self) -> Any:
        self.read.update(self)
        return super().items()

    def values(self) -> Any:
        self.read.update(self)
        return super().values()


class StepCall:
    """A plain update has `values` alone. A convex step has a `problem`, and either `after` or, in
    `values`, the expressions that stand for the model's variables."""

    def __init__(self, step: UserFunction, indexing: Indexing, given: StepInput) -> None:
        self.step, self.indexing, self.given = step, indexing, given
        self.point = WatchedPoint({**indexing.point(given.full_x), **deepcopy(given.state)})
        self.problem: cp.Problem | None = None
        self.values: Mapping[str, object] = {}
        self.after: Callable[[], object] | None = None
        result = self._run(partial(step.call, self.point), given.seed)
        self.state_read = self.point.read & given.state.keys()  # `after` may read more
        match result:
            case Mapping():
                self.values = result
            case cp.Problem():
                self.problem = result
            case [cp.Problem() as problem, Mapping() as values]:
                self.problem = problem
                self.values = values
            case [cp.Problem() as problem, after] if callable(after):
                self.problem = problem
                self.after = after
            case _:
                raise InputError(
                    f"{step.where}: returns {type(result).__name__}. Return a cvxpy Problem, "
                    'unsolved, or `problem, after`, or new values as {"name": values}.'
                )

    @property
    def is_update(self) -> bool:
        """Whether the user's own code, and not the convex problem, gives the next point."""
        return self.problem is None or self.after is not None

    def again(self) -> "StepCall":
        return StepCall(self.step, self.indexing, self.given)

    def at(self, x: Vector) -> "StepCall":
        """At another point, with the same state and random numbers."""
        return StepCall(self.step, self.indexing, self.given._replace(full_x=self.indexing.full(x)))

    def values_after(self) -> Mapping[str, object]:
        """Call it once the problem's variables have their values."""
        assert self.after is not None
        values = self._run(self.after, (*self.given.seed, 0))
        if not isinstance(values, Mapping):
            raise InputError(
                f"{self.step.where}: its `after` returns {type(values).__name__}. Return the new "
                'values, as {"name": values}.'
            )
        return values

    def _run(self, function: Callable[[], object], seed: Seed) -> object:
        with seeded(seed, self.step.generators), self.step.blaming(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would come once for each iterate
            try:
                return function()
            except _NUMERICAL_FAILURES as error:
                message = str(error)[:_MOST_CHARACTERS].rstrip(". ")
                failure = f"its own computation fails ({type(error).__name__}: {message})"
        raise StepFailed(failure)
