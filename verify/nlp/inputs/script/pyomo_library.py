"""Pyomo as a `Library`: its models, and its solvers replaced or watched.

Classes are patched and not names, so it does not matter how the user's file imports them.
"""

import inspect
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn
from unittest.mock import MagicMock, patch

import pyomo.environ as pyo
from pyomo.common.factory import Factory
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from verify.nlp.inputs.abstract import instance
from verify.nlp.inputs.pyomo_model import from_pyomo
from verify.nlp.inputs.script.library import Watcher
from verify.nlp.model.model import Model

_LATEST_VERSION = (9999, 0, 0, 0)  # passes any check for a least version
# Solvers that Pyomo runs, but does not register under the name of their program.
_OTHER_PROGRAMS = {"bonmin", "clp", "couenne", "glpsol", "gurobi_cl", "knitro", "knitroampl"}


class Pyomo:
    states_steps = False
    making_calls = frozenset({"ConcreteModel", "AbstractModel", "create_instance"})
    changing_calls = frozenset(
        {
            *("Var", "Constraint", "ConstraintList", "Objective", "Block", "add", "add_component"),
            *("del_component", "fix", "unfix", "free", "activate", "deactivate", "set_value"),
            *("setlb", "setub", "store_values", "clone", "apply_to", "create_using"),
        }
    )

    def is_model_class(self, item: object) -> bool:
        return inspect.isclass(item) and issubclass(item, pyo.Model)

    def is_model(self, item: object) -> bool:
        return _is_model(item)

    def whole(self, model: Any) -> Any:
        parent = model.parent if isinstance(model, IBlock) else model.parent_block()
        return model if parent is None else self.whole(parent)

    def has_data(self, model: Any) -> bool:
        return isinstance(model, IBlock) or model.is_constructed()

    def with_data(self, template: Any, data: object, source: str) -> Any:
        return instance(template, data, source)

    def gives_way(self, namespace: Mapping[str, object]) -> bool:
        return False

    def read(self, model: Any) -> Model:
        return from_pyomo(model)

    @contextmanager
    def stand_ins(self, stop: Callable[[Any], NoReturn]) -> Iterator[None]:
        stand_ins = _StandIns(stop)
        with ExitStack() as patches:
            for factory in _factory_classes():
                patches.enter_context(patch.object(factory, "__call__", stand_ins.make))
            for solver in _newer_solver_classes():
                patches.enter_context(patch.multiple(solver, create=True, **stand_ins.methods))
            managers = dict.fromkeys(pyo.SolverManagerFactory, stand_ins.make)
            patches.enter_context(patch.dict(pyo.SolverManagerFactory._cls, managers))
            patches.enter_context(patch.object(shutil, "which", stand_ins.which))
            try:
                yield
            finally:
                stand_ins.is_active = False

    @contextmanager
    def real_solvers(self, watcher: Watcher) -> Iterator[None]:
        with ExitStack() as patches:
            watched = _WatchedSolvers(watcher, patches)
            for factory in _factory_classes():
                watched.add_factory(factory)
            for solver in _newer_solver_classes():
                watched.add_solver(solver)
            # Even to make the manager of NEOS would call its server.
            patches.enter_context(patch.dict(pyo.SolverManagerFactory._cls, neos=_refuse_neos))
            yield


class _StandIns:
    """Solvers that are available and take any option."""

    def __init__(self, stop: Callable[[Any], NoReturn]) -> None:
        self.is_active = True
        self._stop = stop
        self._real_which = shutil.which
        self._instance: Any = None  # a persistent solver gets its model before the solve call
        self.methods: dict[str, Any] = {
            "solve": self._solve,
            "set_instance": self._set_instance,
            "available": _yes,
            "license_is_valid": _yes,
            "version": lambda *_solver: _LATEST_VERSION,
        }

    def make(self, *_names: object, **_options: object) -> MagicMock:
        solver = MagicMock(queue=self._solve, **self.methods)
        solver.solve_all = lambda _solver, models, **_: self._solve(*models)
        solver.__enter__.return_value = solver
        return solver

    def which(self, program: str, *more: Any, **options: Any) -> str | None:
        """Scripts often look for their solver's program before they build anything."""
        found = self._real_which(program, *more, **options)
        name = Path(program).stem
        is_solver = name in _OTHER_PROGRAMS or name in pyo.SolverFactory
        return program if found is None and is_solver and self.is_active else found

    def _set_instance(self, model: object, *_given: object, **_options: object) -> None:
        self._instance = model

    def _solve(self, *given: object, **options: object) -> NoReturn:
        if not self.is_active:
            raise RuntimeError("a solver must be made inside the function that uses it")
        model = _first_model([*given, *options.values(), self._instance])
        if model is None:
            raise TypeError("solve() is given no ConcreteModel")
        self._stop(model)


class _WatchedSolvers:
    """Real solvers, whose solve calls run within a watcher until `patches` is closed."""

    def __init__(self, watcher: Watcher, patches: ExitStack) -> None:
        self._watcher = watcher
        self._patches = patches
        self._classes: set[type] = set()

    def add_factory(self, factory: Any) -> None:
        real_call = factory.__call__

        def call(*given: Any, **options: Any) -> Any:
            solver = real_call(*given, **options)
            self.add_solver(type(solver))
            return solver

        self._patches.enter_context(patch.object(factory, "__call__", call))

    def add_solver(self, solver_class: Any) -> None:
        if solver_class in self._classes or not hasattr(solver_class, "solve"):
            return
        self._classes.add(solver_class)
        real_solve = solver_class.solve

        def solve(solver: Any, *given: Any, **options: Any) -> Any:
            # A persistent solver holds its model already.
            model = _first_model([*given, *options.values(), vars(solver).get("_pyomo_model")])
            if model is None:
                return real_solve(solver, *given, **options)
            with self._watcher(model):
                return real_solve(solver, *given, **options)

        self._patches.enter_context(patch.object(solver_class, "solve", solve))


def _is_model(item: object) -> bool:
    """A block of pyomo.kernel counts, so that it is found and then refused by name."""
    return isinstance(item, BlockData | IBlock)


def _first_model(items: Iterable[object]) -> Any:
    return next(filter(_is_model, items), None)


def _factory_classes() -> list[type]:
    """The legacy factory of solvers, and those of the appsi and contrib interfaces."""
    return [kind for kind in Factory.__subclasses__() if kind.__name__ == "SolverFactoryClass"]


def _newer_solver_classes() -> set[type]:
    """The solvers of appsi and contrib, which are often made without their factory."""
    factories = [sys.modules[kind.__module__].SolverFactory for kind in _factory_classes()]
    newer = [factory for factory in factories if factory is not pyo.SolverFactory]
    return {factory.get_class(name) for factory in newer for name in factory}


def _yes(*_given: object, **_options: object) -> bool:
    return True


def _refuse_neos(**_options: object) -> NoReturn:
    raise RuntimeError("no model is sent to NEOS")
