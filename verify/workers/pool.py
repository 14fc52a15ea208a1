"""A worker pool that starts its processes only once the work has proved long enough to repay them.

A task is called as `task(context, *case)`. The context is what all cases share and what cannot be
pickled, such as a compiled solver. So each worker gets a recipe, from which it builds its own.
"""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import cached_property, lru_cache
from typing import Protocol, TypeVar

from verify.workers.parallel import Workers, run_each

Result = TypeVar("Result")
Arguments = tuple[object, ...]
Task = Callable[..., Result]  # it keeps no state, and never returns None


class Recipe(Protocol):
    """It must pickle. A worker keeps the last one that it got, so it may cache its context."""

    def run(self, task: Task[Result], case: Arguments) -> Result | None:
        """The task's result in a worker. None says that the worker cannot rebuild the context."""


class WorkerPool:
    """Where a case runs changes nothing in its result.

    Workers join when the work done so far, or the work foreseen, exceeds `break_even_seconds`.
    Without a recipe, or with one job, every case runs in this process.
    """

    def __init__(
        self, context: object, recipe: Recipe | None, jobs: int | None, break_even_seconds: float
    ) -> None:
        self._context = context
        self._recipe = recipe
        self._workers = Workers(jobs)
        self._break_even_seconds = break_even_seconds
        self._can_share = recipe is not None and jobs != 1
        self._earlier_seconds = 0.0

    def map(
        self,
        task: Task[Result],
        cases: Sequence[Arguments],
        on_finish: Callable[[], None] = lambda: None,
    ) -> list[Result]:
        """The results in the order of the cases."""
        results: dict[int, Result] = {}
        with closing(self.as_completed(task, cases)) as finished:
            for index, result in finished:
                results[index] = result
                on_finish()
        return [results[index] for index in range(len(cases))]

    def as_completed(
        self, task: Task[Result], cases: Sequence[Arguments]
    ) -> Generator[tuple[int, Result], None, None]:
        """Each case's index and result, as it finishes."""
        waiting = dict(enumerate(cases))
        began = time.perf_counter()
        while waiting:
            done = len(cases) - len(waiting)
            if self._is_worth_sharing(time.perf_counter() - began, done, len(waiting)):
                yield from self._in_workers(task, waiting)
            else:
                index = next(iter(waiting))
                yield index, task(self._context, *waiting.pop(index))
        self._earlier_seconds += time.perf_counter() - began

    def _is_worth_sharing(self, seconds: float, done: int, left: int) -> bool:
        if not self._can_share or left < 2:
            return False
        foreseen = seconds / done * left if done else 0.0
        return max(self._earlier_seconds, foreseen) > self._break_even_seconds

    def _in_workers(
        self, task: Task[Result], waiting: dict[int, Arguments]
    ) -> Generator[tuple[int, Result], None, None]:
        """Removes from `waiting` what it finishes. What a worker hands back stays there."""
        indices = list(waiting)
        work = [(self._pickled_recipe, task, waiting[index]) for index in indices]
        with closing(run_each(_run_in_worker, work, self._workers)) as results:
            for position, result in results:
                if result is None:
                    self._can_share = False
                else:
                    del waiting[indices[position]]
                    yield indices[position], result

    @cached_property
    def _pickled_recipe(self) -> bytes:
        return pickle.dumps(self._recipe)


def _run_in_worker(work: tuple[bytes, Task[Result], Arguments]) -> Result | None:
    pickled_recipe, task, case = work
    return _unpickled(pickled_recipe).run(task, case)


@lru_cache(maxsize=1)
def _unpickled(pickled_recipe: bytes) -> Recipe:
    recipe: Recipe = pickle.loads(pickled_recipe)
    return recipe
