"""Run one command, and turn errors into a message and an exit status."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from models.errors import InputError, InputWarning, SolverError
from verify import process
from verify.cli.parser import build_parser
from verify.output import escape

BAD_INPUT, SOLVER_FAILED, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    process.tune()
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            said: set[str] = set()

            def show_once(message: Warning | str, *_where: Any, **_more: Any) -> None:
                if str(message) not in said:
                    said.add(str(message))
                    _say("warning", message)

            warnings.showwarning = show_once
            return importlib.import_module(f"verify.cli.{options.command}").run(options)
    except InputError as error:
        _say("error", error)
        return BAD_INPUT
    except SolverError as error:
        _say("error", error)
        return SOLVER_FAILED
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _say(kind: str, message: object) -> None:
    lines = map(escape.terminal, str(message).split("\n"))
    print(f"{kind}: " + "\n".join(lines), file=sys.stderr)
