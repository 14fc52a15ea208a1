"""The solve calls that a user's file makes while it runs."""

import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

from verify.errors import InputError
from verify.nlp.inputs.script.library import Library
from verify.nlp.model.model import Model


class Stop(BaseException):
    """Ends the file. It is no Exception, so that the file's own `except Exception` lets it pass."""


class SolveCall(NamedTuple):
    model: Any  # the file's own object, which it may go on to change
    snapshot: Model | InputError  # that model as it was at the call, or why it is refused
    lines: list[int]  # the lines of the file that led to the call, outermost first
    has_other_models: bool  # whether the file held other models at that moment


class CallLog:
    def __init__(self, library: Library, origin: str) -> None:
        self._library = library
        self._origin = origin
        self._owner = (os.getpid(), threading.get_ident())
        self._is_solving = False
        self.calls: list[SolveCall] = []

    def stop(self, model: Any) -> NoReturn:
        """Note the call, and end the file."""
        if (os.getpid(), threading.get_ident()) != self._owner:
            # A Stop would kill the worker of a pool, which would then wait for ever.
            raise RuntimeError("no model is taken from a solve call in another thread or process")
        if not self.calls:
            # A `finally` or an `__exit__` still runs, and may change the model.
            self.calls.append(self._call(model))
        raise Stop

    @contextmanager
    def watch(self, model: Any) -> Iterator[None]:
        """Note the call, but none that the solver makes on its own."""
        if self._is_solving:
            yield
            return
        call = self._call(model)
        # Only the last call on a model can be taken, so a long sweep need not keep the others.
        self.calls[1:] = [earlier for earlier in self.calls[1:] if earlier.model is not model]
        self.calls.append(call)
        self._is_solving = True
        try:
            yield
        finally:
            self._is_solving = False

    def last_call_on(self, model: Any) -> SolveCall | None:
        return next((call for call in reversed(self.calls) if call.model is model), None)

    def _call(self, model: Any) -> SolveCall:
        library = self._library
        frames = [
            (frame, line)
            for frame, line in traceback.walk_stack(sys._getframe())
            if frame.f_code.co_filename == self._origin
        ]
        has_other_models = any(
            library.is_model(item) and library.has_data(item) and library.whole(item) is not model
            for frame, _ in frames
            for item in frame.f_locals.values()
        )
        lines = [line for _, line in reversed(frames)]
        return SolveCall(model, self._snapshot(model), lines, has_other_models)

    def _snapshot(self, model: Any) -> Model | InputError:
        try:
            return self._library.read(model)
        except InputError as refusal:  # it matters only if this model is the one
            return refusal
