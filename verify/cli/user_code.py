"""Run a user's file without letting it spoil the result, or the result spoil what it reads."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from verify.cli import emit
from verify.cli.parameters import parameters
from verify.nlp.inputs.loading import load
from verify.nlp.model.model import Model


def model_of(options: Namespace) -> Model:
    emit.check_output(options)
    with prints_to_stderr(), files_read(watch=options.output is not None) as read:
        model = load(options.model, options.data, parameters(options.settings), options.seed)
    emit.check_output(options, read)
    return model


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Also those of Pyomo's logger, and of any solver that the user's file runs."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def files_read(watch: bool) -> Iterator[set[Path]]:
    """The data and the modules that the user's file opens are inputs too."""
    read: set[Path] = set()

    def hear(event: str, details: tuple[object, ...]) -> None:
        if watch and event == "open" and isinstance(details[0], str | bytes | os.PathLike):
            read.add(Path(os.fsdecode(details[0])).absolute())

    if watch:
        sys.addaudithook(hear)
    try:
        yield read
    finally:
        watch = False  # a hook cannot be removed
