"""Where in the user's code each part of a problem was made, and what that code calls it."""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils

_OURS = (str(Path(cp.__file__).parent), str(Path(__file__).parents[2]))
_MOST_NESTED = 3  # containers, as in self.beams[cell][user]
_MOST_MEMBERS = 20_000  # a longer container holds data, since no model has more variables


class Origins:
    """`file` is the one that messages name already. Without `recording`, no line is known."""

    def __init__(self, file: str = "") -> None:
        self._file = file
        self._lines: dict[int, tuple[str, int]] = {}  # by cvxpy's number of the part
        self._frames: dict[int, list[FrameType]] = {}  # of each variable, innermost first

    @contextmanager
    def recording(self) -> Iterator[None]:
        """cvxpy numbers each variable, atom and constraint as it is made, so we listen there."""
        next_number = lin_utils.get_id

        def numbered() -> int:
            number = next_number()
            caller = sys._getframe(1)
            if frame := next(_users_frames(caller), None):
                self._lines[number] = frame.f_code.co_filename, frame.f_lineno
            if caller.f_code is cp.Variable.__init__.__code__:
                # A frame that is kept still has its names after its function has returned.
                self._frames[number] = list(_users_frames(caller))
            return number

        with patch.object(lin_utils, "get_id", numbered):
            yield

    def line_of(self, part: Any) -> str:
        """As "line 12", or empty."""
        file, line = self._lines.get(getattr(part, "id", -1), ("", 0))
        if not line:
            return ""
        return f"line {line}" if file == self._file else f"line {line} of {Path(file).name}"

    def names_of(self, variables: Sequence[cp.Variable]) -> dict[int, str]:
        """Each variable's `name=`, or else its Python name, or else var1, var2, … by its position.

        A name that several would have is given to none, as when a helper makes them all.
        """
        callers = list(_users_frames(sys._getframe()))
        known: dict[FrameType, dict[int, str]] = {}

        def candidates(variable: cp.Variable, position: int) -> Iterator[str]:
            if _is_named(variable):
                yield variable.name()
            for frame in self._frames.get(variable.id, callers):
                if frame not in known:
                    known[frame] = _names_in(frame.f_locals)
                if variable.id in known[frame]:
                    yield known[frame][variable.id]
            yield from (f"var{number}" for number in count(position))

        names: dict[int, str] = {}
        waiting = {
            each.id: candidates(each, position) for position, each in enumerate(variables, 1)
        }
        named = {variable.id for variable in variables if _is_named(variable)}
        for group in (named, waiting.keys() - named):
            while unnamed := group - names.keys():
                wishes = {number: next(waiting[number]) for number in unnamed}
                uses = Counter([*names.values(), *wishes.values()])
                names |= {number: name for number, name in wishes.items() if uses[name] == 1}
        return names


def _is_named(variable: cp.Variable) -> bool:
    return variable.name() not in ("", f"var{variable.id}")


def _users_frames(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        if not frame.f_code.co_filename.startswith(_OURS):
            yield frame
        frame = frame.f_back


def _names_in(scope: Mapping[str, object]) -> dict[int, str]:
    """The first name of each variable. A list names all its variables if some have no other name,
    so that the last of them is not called after a loop's variable."""
    names: dict[int, str] = {}
    scope = {name: item for name, item in scope.items() if name.isidentifier() and name != "_"}
    for name, item in scope.items():
        if isinstance(item, cp.Variable):
            names.setdefault(item.id, name)
    for name, item in scope.items():
        members = dict(_members(name, item, _MOST_NESTED))
        if members.keys() - names.keys():
            names |= members
    return names


def _members(name: str, item: object, depth: int) -> Iterator[tuple[int, str]]:
    """The variables in lists, dicts and the user's own objects: w[0], w[near], and w for self.w."""
    if isinstance(item, cp.Variable):
        yield item.id, name
    elif depth:
        for inner_name, inner in _contents(name, item):
            yield from _members(inner_name, inner, depth - 1)


def _contents(name: str, item: Any) -> Iterator[tuple[str, object]]:
    if isinstance(item, np.ndarray) and item.dtype == object:
        item = dict(np.ndenumerate(item))
    if isinstance(item, list | tuple | dict):
        if len(item) <= _MOST_MEMBERS:
            for key, inner in item.items() if isinstance(item, dict) else enumerate(item):
                label = ",".join(map(str, key)) if isinstance(key, tuple) else key
                yield f"{name}[{label}]", inner
    elif not isinstance(item, ModuleType | type) and "cvxpy" not in type(item).__module__:
        yield from getattr(item, "__dict__", {}).items()
