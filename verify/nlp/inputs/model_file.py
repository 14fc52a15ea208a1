"""Run a user's Python file and take the model out of it."""

import logging
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, chdir, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from verify.errors import InputError
from verify.files.text import decode, read_bytes
from verify.nlp.inputs.abstract import instance
from verify.nlp.inputs.script.blame import blaming, lacks_a_file
from verify.nlp.inputs.script.choice import Choice, choose
from verify.nlp.inputs.script.outline import Outline
from verify.nlp.inputs.script.pyomo_library import Pyomo
from verify.nlp.inputs.script.run import Request

__all__ = ["Script", "blaming", "running", "split_reference"]

_LOG = logging.getLogger(__name__)


class Script(NamedTuple):
    path: Path  # as the user named it
    origin: str  # its __file__
    namespace: dict[str, Any]
    model: Any  # plain data if it was taken at a solve call, or else Pyomo's with its data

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
    source = read_bytes(path)
    origin = str(path.resolve())
    # Python's own rules for the encoding come first; Windows editors also write UTF-16.
    text = decode(source, path) if b"\0" in source else source
    library = Pyomo()
    with blaming(path, origin):
        outline = Outline(text, origin, library)
    needed = {*needs, name} if name else set(needs)
    run, taken = _choose_where_the_data_is(
        Request(path, outline, library, name, needed, has_data=data is not None)
    )
    _LOG.info("%s: the model is taken %s.", path, taken.where)
    here = Path.cwd()  # where --data is meant
    with run.surroundings(), chdir(here):
        model = instance(taken.model, data, str(path))
    if taken.call and data is None:
        model = taken.call.snapshot
    if isinstance(model, InputError):
        raise InputError(f"{path}: {model}")
    with run.surroundings(hides_verify=False):
        yield Script(path, origin, run.namespace, model)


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
