"""One run of a user's file, and the model that it gives."""

import difflib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, chdir, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.text import quoted, warn
from verify.nlp.inputs.instance import (
    Function,
    Given,
    Instance,
    parameters_of,
    required_by,
    takes,
    takes_parameters,
    with_instance,
)
from verify.nlp.inputs.script.blame import blaming, lacks_a_file
from verify.nlp.inputs.script.calls import CallLog, SolveCall, Stop
from verify.nlp.inputs.script.library import Library
from verify.nlp.inputs.script.outline import STOP, Outline
from verify.nlp.inputs.script.surroundings import MODULE, as_a_script

_NAME_ONE = "Name a model, or a function that returns one."
_BUILD = "build"  # of several functions that build a model, the one that is meant


class NoModel(InputError):
    """The file has none in this library. It may have one in another."""


class Request(NamedTuple):
    path: Path  # as the user named it
    outline: Outline
    library: Library
    name: str | None  # of the model, or of a function that gives it
    needs: set[str]  # the names that the file must have defined when it ends
    given: Given

    @property
    def has_data(self) -> bool:
        return self.given.data is not None


class Taken(NamedTuple):
    model: Any  # the file's own object. If there is a call, its snapshot is what counts
    where: str  # completes "the model is taken ..."
    call: SolveCall | None = None
    name: str | None = None  # of the model or of its function, where no call gave it


class ScriptRun:
    """With stand-ins, the file stops at its first solve call. With real solvers it goes on."""

    def __init__(self, request: Request, folder: Path, *, has_real_solvers: bool) -> None:
        self._request = request
        self._path = request.path
        self._outline = request.outline
        self._library = request.library
        self._folder = folder
        self._has_real_solvers = has_real_solvers
        self._module = ModuleType(MODULE)
        self._own_modules: dict[str, ModuleType] = {}
        self.namespace = vars(self._module)
        self.namespace.update({"__file__": self._outline.origin, STOP: Stop})
        self.log = CallLog(self._library, self._outline.origin)
        self.failure: InputError | None = None  # what ended the file after a solve call
        self.instance: Instance = {}  # stays empty unless a function gives the model
        self.functions: list[Function] = []  # those that were called with it

    @contextmanager
    def surroundings(self, hides_verify: bool = True) -> Iterator[None]:
        # The file may change the working folder, against which --output is meant.
        beside = Path(self._outline.origin).parent
        with (
            chdir(self._folder),
            as_a_script(self._module, beside, self._own_modules, hides_verify),
        ):
            yield

    def take_model(self) -> Taken:
        with self._solvers(), self.surroundings():
            with self._users_code():
                exec(self._outline.code, self.namespace)
            name = self._request.name
            if name is None and self._library.gives_way(self.namespace):
                raise self._no_model([])
            if name is None or self._ended_before(name):
                return self._unnamed()
            return self._named(name)

    def _solvers(self) -> AbstractContextManager[None]:
        if self._has_real_solvers:
            return self._library.real_solvers(self.log.watch)
        return self._library.stand_ins(self.log.stop)

    def _ended_before(self, name: str) -> bool:
        return bool(self.log.calls) and name not in self.namespace and self._outline.binds(name)

    @property
    def _stopped_at(self) -> SolveCall | None:
        return self.log.calls[0] if self.log.calls and not self._has_real_solvers else None

    @contextmanager
    def _users_code(self, *mend: str) -> Iterator[None]:
        try:
            with suppress(Stop), blaming(self._path, self._outline.origin, *mend):
                yield
        except InputError as error:
            if not self.log.calls:
                raise
            self.failure = error

    def _as_solved(self, model: Any, otherwise: str, name: str | None = None) -> Taken:
        """A model that was solved is taken as it was at its last solve call."""
        call = self.log.last_call_on(model)
        if call is not None:
            line = f" on line {call.lines[-1]}" if call.lines else ""
            return Taken(model, f"at the solve call{line}", call)
        if self.failure and self._has_real_solvers:
            raise self.failure  # the model may be half built
        return Taken(model, otherwise, name=name)

    def _named(self, name: str) -> Taken:
        if name not in self.namespace:
            close = difflib.get_close_matches(name, self.namespace, n=1)
            mend = f"Did you mean {close[0]}?" if close else _NAME_ONE
            raise InputError(f"{self._path}: defines no {quoted(name)}. {mend}")
        item = self.namespace[name]
        if self._library.is_model(item):
            return self._as_solved(item, f"from the top-level name {name}", name)
        if callable(item):
            item = self._result_of(item)
        if not self._library.is_model(item):
            raise NoModel(
                f"{self._path}: {name} gives a {type(item).__name__}, not a model. {_NAME_ONE}"
            )
        return self._as_solved(item, f"from what {name}() returns", name)

    def _result_of(self, function: Any) -> Any:
        """What it returns, or the model at whose solve call it is stopped."""
        if not self._has_real_solvers:
            self.log.calls.clear()  # the name counts, whatever the file itself solves
        if self._request.given.on_builder:
            self._request.given.on_builder(function)
        self.functions = [function]
        self.instance = self._instance_for(function)
        filled = self._filled(function, self.instance, leading=0)
        result = None
        with self._users_code():
            result = filled()
        return self._stopped_at.model if self._stopped_at else result

    def _filled(self, function: Function, instance: Instance, leading: int) -> Function:
        try:
            return with_instance(function, instance, leading)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None

    def _instance_for(self, function: Function) -> Instance:
        """The data, or else a draw; and over either, the settings."""
        given = self._request.given
        settings = given.settings or {}
        if given.has_arrays and takes_parameters(function):
            return given.instance()
        draw = self._draw_for(function)
        if draw is None or given.has_arrays:
            return settings
        self.functions.append(draw)
        filled = self._filled(draw, settings, leading=1)
        drawn = None
        with self._users_code("Mend draw."):
            drawn = filled(np.random.default_rng(given.seed))
        if isinstance(drawn, Mapping) and all(isinstance(key, str) for key in drawn):
            return {**drawn, **settings}
        if not required_by(function):  # then the file has another use for it
            return settings
        raise InputError(
            f"{self._path}: draw gives a {type(drawn).__name__}, not a dict of parameters. "
            'Return one such as {"H": H}.'
        )

    def _draw_for(self, function: Function) -> Function | None:
        """A function of that name may draw a picture instead, so it must be needed or take rng."""
        draw = self.namespace.get("draw")
        if not callable(draw):
            return None
        settings = self._request.given.settings or {}
        is_needed = any(name not in settings for name in required_by(function))
        takes_rng = list(parameters_of(draw))[:1] == ["rng"]
        is_callable = all(name in settings for name in required_by(draw, leading=1))
        return draw if is_needed or (takes_rng and is_callable) else None

    def _builder_among(self, builders: list[str]) -> str | None:
        build = self.namespace.get(_BUILD)
        is_imported = inspect.isfunction(build) and build.__module__ != MODULE
        has_plain_builder = len(builders) == 1 and not required_by(self.namespace[builders[0]])
        if _BUILD in builders or (is_imported and not has_plain_builder):
            return _BUILD
        return builders[0] if len(builders) == 1 else None

    def _is_asked_for(self, function: Function) -> bool:
        """Whether --data or --set is meant for it. They cannot change a model that is built."""
        given = self._request.given
        has_template = not all(
            self._library.has_data(self.namespace[n]) for n in self._model_names()
        )
        if given.has_arrays:
            return takes_parameters(function) and not has_template
        candidates = filter(None, [function, self._draw_for(function)])
        return any(takes(candidate, given.settings or {}) for candidate in candidates)

    def _unnamed(self) -> Taken:
        outline = self._outline
        builders = outline.builders(self.namespace)
        builder = self._builder_among(builders)
        if builder and self._is_asked_for(self.namespace[builder]):
            return self._named(builder)
        taken = self._at_hand()
        if taken and (self.log.calls or self._request.has_data or self._is_complete(taken)):
            if builder and self._is_drawn(self.namespace[builder]):
                warn(
                    f"{self._path}: the model is taken {taken.where}, so draw is not used. "
                    f"For a drawn instance, name {self._path}:{builder}."
                )
            return taken
        if self.log.calls:
            raise self.failure or self._no_model([])
        if builder and self._is_drawn(self.namespace[builder]):
            return self._named(builder)
        has_builder = builder is not None and not required_by(self.namespace[builder])
        is_only_builder = has_builder and builders == [builder]
        if builder and has_builder and not is_only_builder and self._library.states_steps:
            return self._named(builder)  # what the main block solves may be a step
        # What the script solves comes before a builder's default arguments.
        if outline.has_main and (outline.main_solves() or not is_only_builder):
            try:
                self._run_main_block()
                taken = self._at_hand()
            except InputError as error:
                if not has_builder or lacks_a_file(error) or self._has_real_solvers:
                    raise
                warn(f"{error} The model is taken from {builder}() instead.")
        if taken and (self.log.calls or self._is_complete(taken) or not has_builder):
            return taken
        if builder and not self.log.calls:
            return self._named(builder)
        raise self.failure or self._no_model(builders)

    def _is_drawn(self, function: Function) -> bool:
        return takes_parameters(function) and self._draw_for(function) is not None

    def _is_complete(self, taken: Taken) -> bool:
        return self._library.has_data(taken.model)

    def _run_main_block(self) -> None:
        self.namespace["__name__"] = "__main__"
        with self._users_code("Mend it, or name a function that returns the model."):
            exec(self._outline.main_code(), self.namespace)

    def _at_hand(self) -> Taken | None:
        """The model at whose solve call the file stopped, or else the only one that has a name."""
        names = self._model_names()
        templates = [name for name in names if not self._library.has_data(self.namespace[name])]
        if self._request.has_data and templates:
            chosen = templates
        elif self._stopped_at:
            return self._as_solved(self._stopped_at.model, "")
        else:  # a template beside its instance is no second model
            chosen = [name for name in names if name not in templates] or templates
        if len(chosen) > 1:
            raise InputError(
                f"{self._path}: holds several models: {', '.join(chosen)}. "
                f"Name one, as in {self._path}:{chosen[0]}."
            )
        return self._named(chosen[0]) if chosen else None

    def _model_names(self) -> list[str]:
        """The first top-level name of each whole model."""
        names: dict[int, str] = {}
        for name, item in self.namespace.items():
            if self._library.is_model(item) and self._library.whole(item) is item:
                names.setdefault(id(item), name)
        return sorted(names.values())

    def _no_model(self, builders: list[str]) -> InputError:
        path = self._path
        if len(builders) > 1:
            return InputError(
                f"{path}: several functions build a model: {', '.join(builders)}. "
                f"Name one, as in {path}:{builders[-1]}."
            )
        return NoModel(
            f"{path}: holds no model, and solves none. Give the model a name at the top level, "
            f"or name a function that returns it, as in {path}:build."
        )
