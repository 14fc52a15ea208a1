"""What the rules for scripts need to know of a modelling library, such as Pyomo."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from typing import Any, NoReturn, Protocol

from verify.nlp.model.model import Model

Watcher = Callable[[Any], AbstractContextManager[None]]  # entered around the solution of a model


class Library(Protocol):
    @property
    def making_calls(self) -> Collection[str]:
        """The names of the calls that make a model."""

    @property
    def changing_calls(self) -> Collection[str]:
        """The names of the calls that change one."""

    @property
    def states_steps(self) -> bool:
        """Whether a method's steps are written in it too, so that a model may be only a step."""

    def is_model_class(self, item: object) -> bool: ...

    def is_model(self, item: object) -> bool:
        """Whether this can be passed to a solver. A part of a model may be."""

    def whole(self, model: Any) -> Any:
        """The model of which this one is a part, or else itself."""

    def has_data(self, model: Any) -> bool:
        """False for a template that still needs its data."""

    def with_data(self, template: Any, data: object, source: str) -> Any:
        """The model that a template and its data make. `source` names the template."""

    def gives_way(self, namespace: Mapping[str, object]) -> bool:
        """Whether a file with these names has its model in another library."""

    def read(self, model: Any) -> Model:
        """The model as plain data, which later changes leave as it is. Raises InputError."""

    def stand_ins(self, stop: Callable[[Any], NoReturn]) -> AbstractContextManager[None]:
        """Inside, every solver seems to be installed, and a solve call gives `stop` its model."""

    def real_solvers(self, watcher: Watcher) -> AbstractContextManager[None]:
        """Inside, the installed solvers run, each solve call within the watcher."""
