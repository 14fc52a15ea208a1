"""Turn what a user's code raises into a message with its file and line."""

import linecache
import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import shorten

from verify.errors import InputError

_MEND = "Mend the file so that it runs and builds the model."
_MOVE_THE_EXIT = 'Move that under `if __name__ == "__main__":`.'
_LONGEST_QUOTE = 500  # characters; an error of Pyomo's can print a whole expression
_LONGEST_QUOTE = 160  # characters, for an error that is quoted inside a warning


@contextmanager
def blaming(path: Path, origin: str, mend: str = _MEND) -> Iterator[None]:
    """`path` is the file as the user named it, and `origin` its `__file__`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        lines = [line for file, line in places if file == origin]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        file, line = places[-1]
        what = _described(error, file, line or 0)
        is_in_a_file_beside = file != origin and Path(file).is_relative_to(Path(origin).parent)
        if lines and is_in_a_file_beside:
            what += f" (in {Path(file).name}, line {line})"
        if isinstance(error, SystemExit) and mend == _MEND:
            mend = _MOVE_THE_EXIT
        raise InputError(f"{where}: {what[:_LONGEST_QUOTE].rstrip('.')}. {mend}") from error


def _described(error: BaseException, file: str, line: int) -> str:
    kind = type(error).__name__
    if isinstance(error, SystemExit):
        return f"the file exits with sys.exit({error.code!r})"
    if isinstance(error, SyntaxError):
        return f"{kind}: {error.msg}"
    if str(error):
        return f"{kind}: {error}"
    linecache.checkcache(file)
    statement = linecache.getline(file, line).strip()  # a bare assert has no other words
    return f"{kind} at `{statement}`" if statement else kind


def what_failed(error: InputError) -> str:
    """The start of a message from `blaming`, without its mend."""
    return shorten(str(error).removesuffix(_MEND), _LONGEST_QUOTE, placeholder=" …").rstrip(".")


def lacks_a_file(error: BaseException | None) -> bool:
    """Not every library raises FileNotFoundError, and a script may exit on catching one."""
    while error and not isinstance(error, OSError):
        error = error.__context__
    return error is not None


@contextmanager
def without_logging() -> Iterator[None]:
    """A library may log an error before it raises it, as Pyomo does."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)
