"""Run one command, and turn errors into a message and an exit status."""

import importlib
import io
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from verify import interrupts, process
from verify.errors import InputError, InputWarning, SolverError
from verify.output import escape

BAD_INPUT, SOLVER_FAILED, OUR_FAULT, PIPE_CLOSED = 2, 3, 4, 141
_FOR_MANY_DRAWS = ("accuracy", "no_proof", "scheduler", "reported", "draw", "draw_axis", "quick")
_SHOW_TRACEBACK = "S2FL_TRACEBACK"


def main(arguments: Sequence[str] | None = None) -> int:
    """Without `arguments` this is the program, which takes charge of Ctrl-C."""
    if arguments is None:
        interrupts.end_on_ctrl_c()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    process.tune()
    try:
        return _run(arguments)
    except InputError as error:
        _say("error", error)
        return BAD_INPUT
    except SolverError as error:
        _say("error", error)
        return SOLVER_FAILED
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return interrupts.INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except OSError as error:
        place = "the output" if error.filename is None else str(error.filename)[:200]
        mend = "Check the name, the permissions and the free space."
        _say("error", f"{place}: {error.strerror or error}. {mend}")
        return BAD_INPUT
    except Exception as error:  # Python's own status, 1, would read as "the claim does not hold"
        _own_up(error)
        return OUR_FAULT
    finally:
        _drop_unwritten_output()


def _run(arguments: Sequence[str] | None) -> int:
    from verify.cli.parser import build_parser

    if sys.stdout is None:
        raise InputError("standard output is closed. Send it to a file, or to /dev/null.")
    said: set[str] = set()

    def show_once(message: Warning | str, *_where: object, **_more: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    try:
        options = build_parser().parse_args(arguments)
        with warnings.catch_warnings(), _showing_notes():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show_once
            return importlib.import_module(f"verify.cli.{_module_for(options)}").run(options)
    finally:
        sys.stdout.flush()  # a full disk shows only now


def _module_for(options: Namespace) -> str:
    if options.command in ("audit", "nlp"):
        if options.given & {"draws", "vary", "results"}:
            return "draws"
        options.given.refuse(_FOR_MANY_DRAWS, "needs --draws, or stored --results.")
    return str(options.command)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("note", record.getMessage())


@contextmanager
def _showing_notes() -> Iterator[None]:
    """Show what the package logs, such as where in a script its model was taken."""
    logger = logging.getLogger("verify")
    handler = _NoteHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # a user's file may set up logging too
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True


def _own_up(error: Exception) -> None:
    if os.environ.get(_SHOW_TRACEBACK):
        sys.excepthook(type(error), error, error.__traceback__)
    what = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    _say(
        "internal error",
        f"{what}. This is a fault of s2fl-verify, and says nothing about your claim. "
        f"Please report it, with what {_SHOW_TRACEBACK}=1 prints.",
    )


def _say(kind: str, message: object) -> None:
    lines = map(escape.terminal, str(message).split("\n"))
    with suppress(OSError):
        print(f"{kind}: " + "\n".join(lines), file=sys.stderr)


def _drop_unwritten_output() -> None:
    """Or Python would try it once more at exit, and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
