"""Stand in for Pyomo's solvers while a user's file runs, and stop it at its first solve call."""

import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, NoReturn
from unittest.mock import MagicMock, patch

import pyomo.environ as pyo
from pyomo.common.factory import Factory
from pyomo.core.base.block import BlockData

from verify.nlp.inputs.script.outline import STOP


class Stop(BaseException):
    """No Exception, so that the file's own `except Exception` lets it pass."""


class InWorker(RuntimeError):
    """A Stop would kill the worker of a pool, which would then wait for ever."""


class SolveCall(NamedTuple):
    model: Any
    places: list[tuple[str, int]]  # the file and line of each call that led here, outermost first
    has_rivals: bool  # whether the file holds other models at this moment


class Solvers:
    def __init__(self) -> None:
        self.call: SolveCall | None = None
        self.were_used = False
        self._is_active, self._process, self._thread = False, os.getpid(), threading.get_ident()
        self._instance: Any = None  # a persistent solver gets its model before the solve call

    @contextmanager
    def standing_in(self) -> Iterator[None]:
        """Classes are changed and not names, so it does not matter how a name was imported."""
        replaced: dict[str, Any] = {
            "solve": self._solve,
            "set_instance": self._keep,
            "available": self._yes,
        }
        with ExitStack() as stack:
            for kind in Factory.__subclasses__():
                if kind.__name__ != "SolverFactoryClass":
                    continue
                stack.enter_context(patch.object(kind, "__call__", self._stand_in))
                if kind is type(pyo.SolverFactory):
                    continue
                # The solvers of the newer interfaces are often made without their factory.
                factory = sys.modules[kind.__module__].SolverFactory
                for solver in set(map(factory.get_class, factory)):
                    stack.enter_context(patch.multiple(solver, create=True, **replaced))
            managers = dict.fromkeys(pyo.SolverManagerFactory, self._stand_in)
            stack.enter_context(patch.dict(pyo.SolverManagerFactory._cls, managers))
            self._is_active = True
            try:
                yield
            finally:
                self._is_active = False

    def _stand_in(self, *_names: object, **_options: object) -> MagicMock:
        """It takes any option, and is available."""
        self.were_used = True
        solver = MagicMock(solve=self._solve, queue=self._solve, set_instance=self._keep)
        solver.available = solver.license_is_valid = self._yes
        solver.solve_all = lambda _solver, models, **_: self._solve(*models)
        solver.__enter__.return_value = solver
        return solver

    def _yes(self, *_given: object, **_options: object) -> bool:
        self.were_used = True
        return True

    def _keep(self, model: object, *_given: object, **_options: object) -> None:
        self._instance = model

    def _solve(self, *given: object, **options: object) -> NoReturn:
        if not self._is_active:
            raise RuntimeError("a solver must be made inside the function that uses it")
        if (os.getpid(), threading.get_ident()) != (self._process, self._thread):
            raise InWorker("no model is taken from a solve call in another thread or process")
        self.were_used = True
        offered = (*given, *options.values(), self._instance)
        model = next((each for each in offered if isinstance(each, BlockData)), None)
        if model is None:
            raise TypeError("solve() is given no ConcreteModel")
        frames = list(traceback.walk_stack(sys._getframe()))[::-1]
        has_rivals = any(
            isinstance(item, BlockData) and item.is_constructed() and item.model() is not model
            for frame, _ in frames
            if STOP in frame.f_globals
            for item in frame.f_locals.values()
        )
        places = [(frame.f_code.co_filename, line) for frame, line in frames]
        self.call = self.call or SolveCall(model, places, has_rivals)
        raise Stop


@contextmanager
def without_neos() -> Iterator[None]:
    """Even to make its manager would call the server."""

    def refuse(**_options: object) -> NoReturn:
        raise RuntimeError("no model is sent to NEOS")

    with patch.dict(pyo.SolverManagerFactory._cls, neos=refuse):
        yield
