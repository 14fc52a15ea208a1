"""Run a user's Python file and take the model out of it."""

import ast
import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, chdir, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from verify.errors import InputError
from verify.files.text import decode, read_bytes
from verify.nlp.inputs import sources
from verify.nlp.inputs.instance import Function, Given, Instance, require_taken
from verify.nlp.inputs.script.blame import blaming, lacks_a_file
from verify.nlp.inputs.script.choice import Choice, choose
from verify.nlp.inputs.script.libraries import libraries_for
from verify.nlp.inputs.script.library import Library
from verify.nlp.inputs.script.outline import Outline
from verify.nlp.inputs.script.run import NoModel, Request, Taken
from verify.nlp.model.model import Model

__all__ = ["Script", "blaming", "builder_of", "running", "split_reference"]

_LOG = logging.getLogger(__name__)


class Script(NamedTuple):
    path: Path  # as the user named it
    origin: str  # its __file__
    namespace: dict[str, Any]
    model: Model
    given: Given  # without the data if a template has taken it
    instance: Instance
    functions: Sequence[Function]  # those of the file that have got the instance
    builder: Function | None  # the one that returned the model, without solving it

    def require_all_taken(self, others: Sequence[Function] = ()) -> None:
        """Raises unless the file's functions or the `others` take the data and each setting."""
        require_taken(self.given, [*self.functions, *others], str(self.path))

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
    path: Path, name: str | None = None, given: Given | None = None, needs: Collection[str] = ()
) -> Iterator[Script]:
    """Run the file for its model, or for the one called `name`.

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
    source = read_bytes(path)
    origin = str(path.resolve())
    # Python's own rules for the encoding come first; Windows editors also write UTF-16.
    text = decode(source, path) if b"\0" in source else source
    given = (given or Given())._replace(folder=Path.cwd())
    needed = {*needs, name} if name else set(needs)
    library, (run, taken) = _choose_the_library(path, text, name, needed, given)
    if sources.note_model(_with_line(taken, text)):
        _LOG.info("%s: the model is taken %s.", path, taken.where)
    model = taken.model
    is_template = given.data is not None and not library.has_data(model)
    if is_template:
        here = Path.cwd()  # where --data is meant
        with run.surroundings(), chdir(here):
            model = library.with_data(model, given.data, str(path))
        given = given._replace(data=None)
    instance = run.instance or given.instance()
    with run.surroundings(hides_verify=False):
        try:
            read = taken.call.snapshot if taken.call and not is_template else library.read(model)
        except InputError as refusal:
            read = refusal
        if isinstance(read, InputError):
            separator = ", " if str(read).startswith("line ") else ": "
            raise InputError(f"{path}{separator}{read}")
        builder = run.functions[0] if run.functions and not run.log.calls else None
        yield Script(path, origin, run.namespace, read, given, instance, run.functions, builder)


def builder_of(path: Path, name: str | None, settings: Instance) -> Function | None:
    """The function that data would go to. None if the file builds its model without one."""
    found: list[Function] = []
    # It lacks its data here. Any other fault shows again when the file runs with them.
    with suppress(InputError), running(path, name, Given({}, settings, on_builder=found.append)):
        pass
    return found[0] if found else None


def _with_line(taken: Taken, text: str | bytes) -> str:
    """A solve call has its line already."""
    line = _last_binding(text, taken.name) if taken.name else None
    return f"{taken.where} (line {line})" if line else taken.where


@lru_cache(maxsize=1)  # the same file runs for each of many draws
def _last_binding(text: str | bytes, name: str) -> int | None:
    lines = [statement.lineno for statement in ast.parse(text).body if _binds(statement, name)]
    return max(lines, default=None)


def _binds(statement: ast.stmt, name: str) -> bool:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return statement.name == name
    return any(
        (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id == name)
        or (isinstance(node, ast.alias) and (node.asname or node.name) == name)
        for node in ast.walk(statement)
    )


def _choose_the_library(
    path: Path, text: str | bytes, name: str | None, needs: set[str], given: Given
) -> tuple[Library, Choice]:
    """The first in which the file has a model."""
    origin = str(path.resolve())
    refusals = []
    for library in libraries_for(text, origin):
        with blaming(path, origin):
            outline = Outline(text, origin, library)
        try:
            request = Request(path, outline, library, name, needs, given)
            return library, _choose_where_the_data_is(request)
        except NoModel as refusal:
            refusals.append(refusal)
    raise InputError(str(refusals[0]))


def _choose_where_the_data_is(request: Request) -> Choice:
    """The file runs in the working folder, or in its own if it misses a file there."""
    beside = Path(request.outline.origin).parent
    try:
        return choose(request, Path.cwd())
    except InputError as error:
        if beside == Path.cwd() or not lacks_a_file(error):
            raise
    try:
        return choose(request, beside)
    except InputError as error:
        if not lacks_a_file(error):
            raise
        raise InputError(
            f"{error} Keep all its data in the working folder, or all beside it."
        ) from None
