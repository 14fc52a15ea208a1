"""Run a user's file without letting it spoil the result, or the result spoil what it reads."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from verify.cli import emit
from verify.cli.parameters import parameters
from verify.nlp.inputs.loading import load
from verify.nlp.inputs.sources import watching
from verify.nlp.model.model import Model


def model_of(options: Namespace) -> Model:
    emit.check_output(options)
    with prints_to_stderr(), watching() as sources:
        model = load(options.model, options.data, parameters(options.settings), options.seed)
    emit.check_output(options, sources.opened)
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
