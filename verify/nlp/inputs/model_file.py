"""Run a user's Python file and take the model out of it."""

import difflib
import inspect
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData

from verify.errors import InputError
from verify.files.text import decode, quoted, read_bytes, warn
from verify.nlp.inputs.abstract import instance, without_logging
from verify.nlp.inputs.script.outline import STOP, Outline
from verify.nlp.inputs.script.solvers import InWorker, SolveCall, Solvers, Stop, without_neos
from verify.nlp.inputs.script.surroundings import MODULE, as_a_script, blaming

__all__ = ["Script", "blaming", "running", "split_reference"]

_NAME_ONE = "Name a ConcreteModel, or a function without arguments that returns one."


class Script(NamedTuple):
    path: Path  # as the user named it
    origin: str  # its __file__
    namespace: dict[str, Any]
    model: Any  # Pyomo's, with its data

    def blaming(self, mend: str) -> AbstractContextManager[None]:
        """Around a call of one of the file's functions."""
        return blaming(self.path, self.origin, mend)


def split_reference(reference: str) -> tuple[Path, str | None]:
    """MODEL.py[:NAME]. What follows the colon of a drive letter is no name."""
    path, colon, name = reference.rpartition(":")
    if colon and len(path) > 1 and not {"/", "\\"} & set(name) and not Path(reference).is_file():
        return Path(path), name or None
    return Path(reference), None


@contextmanager
def running(
    path: Path, name: str | None = None, data: object = None, needs: Collection[str] = ()
) -> Iterator[Script]:
    """Run the file for its model, or for the one called `name`. `data` is for an AbstractModel.

    `needs` are further names that the caller will look for, so that no solve call before them ends
    the file. Inside the block, imports and the working folder are as the file had them.
    """
    if path.suffix.lower() == ".ipynb":
        raise InputError(
            f"{path}: a notebook is not run. In a cell, write `from verify.nlp import find_optima` "
            "and `find_optima(model)`, or export the notebook as a .py file."
        )
    if path.suffix.lower() == ".nl":
        raise InputError(f"{path}: an .nl file has no Python names. Leave out the colon and name.")
    source, origin = read_bytes(path), str(path.resolve())
    # Python's own rules for the encoding come first; Windows editors also write UTF-16.
    text = decode(source, path) if b"\0" in source else source
    with blaming(path, origin):
        outline = Outline(text, origin)
    request = _Request(path, outline, name, {*needs, *filter(None, [name])}, data is not None)
    try:
        run = _best_run(request, Path.cwd())
    except InputError as error:
        beside = Path(origin).parent
        if beside == Path.cwd() or not _lacks_a_file(error):
            raise
        run = _run_beside(request, beside)
    here = Path.cwd()  # where --data is meant
    with run.surroundings(), chdir(here):
        model = instance(run.model, data, str(path))
    with run.surroundings(hides_ours=False):
        yield Script(path, origin, run.namespace, model)


class _Request(NamedTuple):
    path: Path
    outline: Outline
    name: str | None
    needs: set[str]
    has_data: bool


def _best_run(request: _Request, folder: Path) -> "_Run":
    """Stop at the first solve call. Only a file that builds on after it gets real solvers."""
    solvers = Solvers()
    first = _Run(request, folder, solvers)
    try:
        first.find_model()
    except InputError as error:
        may_be_ours = solvers.were_used or isinstance(error.__cause__, InWorker)
        if may_be_ours and (whole := _with_real_solvers(request, folder)):
            return whole
        raise
    if not (call := solvers.call):
        return first
    places = [line for file, line in call.places if file == request.outline.origin]
    lacking = sorted(request.needs - first.namespace.keys())
    goes_on = request.outline.builds_after(places, first.namespace)
    if (goes_on or lacking or call.has_rivals) and (whole := _with_real_solvers(request, folder)):
        return whole
    where = f"{request.path}, line {places[-1]}" if places else request.path
    if unreached := [name for name in lacking if request.outline.binds(name)]:
        raise InputError(
            f"{where}: the file does not get past this solve call, and defines {unreached[0]} "
            'only later. Move the call under `if __name__ == "__main__":`.'
        )
    if first.model is call.model and (goes_on or request.outline.solves_again(places)):
        warn(
            f"{where}: the model is taken as it is at this solve call, the first that the file "
            "reaches. Later changes and solve calls are left out."
        )
    return first


def _run_beside(request: _Request, folder: Path) -> "_Run":
    try:
        return _best_run(request, folder)
    except InputError as error:
        hint = " Keep all its data in the working folder, or all beside it."
        raise InputError(f"{error}{hint * _lacks_a_file(error)}") from None


def _with_real_solvers(request: _Request, folder: Path) -> "_Run | None":
    run = _Run(request, folder, None)
    with suppress(InputError), without_logging():
        run.find_model()
        return run if run.model.is_constructed() or request.has_data else None
    return None


def _lacks_a_file(error: BaseException | None) -> bool:
    """Not every library raises FileNotFoundError, and a script may exit on catching one."""
    while error and not isinstance(error, OSError):
        error = error.__context__
    return error is not None


class _Run:
    def __init__(self, request: _Request, folder: Path, solvers: Solvers | None) -> None:
        self._request, self._folder, self._solvers = request, folder, solvers
        self._path, self._outline = request.path, request.outline
        self._module, self._siblings = ModuleType(MODULE), dict[str, ModuleType]()
        self.namespace = vars(self._module)
        self.namespace.update({"__file__": self._outline.origin, STOP: Stop})
        self.model: Any = None

    @contextmanager
    def surroundings(self, hides_ours: bool = True) -> Iterator[None]:
        # The file may change the working folder, against which --output is meant.
        beside = Path(self._outline.origin).parent
        with chdir(self._folder), as_a_script(self._module, beside, self._siblings, hides_ours):
            yield

    def find_model(self) -> None:
        standing_in = self._solvers.standing_in() if self._solvers else nullcontext()
        with without_neos(), standing_in, self.surroundings():
            with self._users_code():
                exec(self._outline.code, self.namespace)
            name = self._request.name
            if name and (name in self.namespace or not self._outline.binds(name) or not self._call):
                self.model = self._named(name)
            else:
                self.model = self._unnamed()

    @property
    def _call(self) -> SolveCall | None:
        return self._solvers.call if self._solvers else None

    @contextmanager
    def _users_code(self, *mend: str) -> Iterator[None]:
        try:
            with suppress(Stop), blaming(self._path, self._outline.origin, *mend):
                yield
        except InputError:
            if not self._call:  # what fails after it, as in a `finally`, misses the solution
                raise

    def _named(self, name: str) -> Any:
        if name not in self.namespace:
            close = difflib.get_close_matches(name, self.namespace, n=1)
            mend = f"Did you mean {close[0]}?" if close else _NAME_ONE
            raise InputError(f"{self._path}: defines no {quoted(name)}. {mend}")
        model = self.namespace[name]
        if callable(model) and not isinstance(model, BlockData):
            if self._solvers:
                self._solvers.call = None  # the name counts, whatever the file itself solves
            with self._users_code():
                model = model()
            model = self._call.model if self._call else model
        if not isinstance(model, BlockData):
            raise InputError(
                f"{self._path}: {name} gives a {type(model).__name__}, not a model. {_NAME_ONE}"
            )
        return model

    def _unnamed(self) -> Any:
        model = self._at_hand()
        is_ready = model is not None and (model.is_constructed() or self._request.has_data)
        if self._call or is_ready or not self._solvers:
            return self._no_model([]) if model is None else model
        outline, builders = self._outline, self._outline.builders(self.namespace)
        is_builder = len(builders) == 1 and _needs_no_arguments(self.namespace[builders[0]])
        # What the script solves comes before a builder's default arguments.
        if outline.has_main and (outline.main_solves() or not is_builder):
            try:
                self.namespace["__name__"] = "__main__"
                with self._users_code("Mend it, or name a function that returns the model."):
                    exec(outline.main_code(), self.namespace)
                model = self._at_hand()
            except InputError as error:
                if not is_builder or _lacks_a_file(error):
                    raise
                warn(f"{error} The model is taken from {builders[0]}() instead.")
        if self._call or (model is not None and (model.is_constructed() or not is_builder)):
            return model
        return self._named(builders[0]) if is_builder else self._no_model(builders)

    def _at_hand(self) -> Any:
        """The model that was to be solved, or else the only one that has a name, or None."""
        names = {
            id(item): name
            for name, item in reversed(self.namespace.items())
            if isinstance(item, BlockData) and item.parent_block() is None
        }.values()
        abstract = [name for name in names if not self.namespace[name].is_constructed()]
        if self._request.has_data and abstract:
            chosen = sorted(abstract)
        elif self._call:
            return self._call.model
        else:  # an AbstractModel beside its instance is no second model
            chosen = sorted(set(names) - set(abstract)) or sorted(abstract)
        if len(chosen) > 1:
            raise InputError(
                f"{self._path}: holds several models: {', '.join(chosen)}. "
                f"Name one, as in {self._path}:{chosen[0]}."
            )
        return self.namespace[chosen[0]] if chosen else None

    def _no_model(self, builders: list[str]) -> None:
        path = self._path
        if len(builders) > 1:
            raise InputError(
                f"{path}: several functions build a model: {', '.join(builders)}. "
                f"Name one, as in {path}:{builders[-1]}."
            )
        if builders:
            raise InputError(
                f"{path}: {builders[0]} needs arguments. Give them defaults, or add a line such "
                f"as `model = {builders[0]}(...)`."
            )
        raise InputError(
            f"{path}: holds no model, and solves none. Give the model a name at the top level, "
            f"or name a function that returns it, as in {path}:build."
        )


def _needs_no_arguments(function: Any) -> bool:
    with suppress(TypeError, ValueError):
        inspect.signature(function).bind()
        return True
    return False
