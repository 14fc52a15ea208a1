"""The line of the user's file on which a step's constraint is made."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

from verify.errors import InputError
from verify.nlp.auditing.step.call import StepFailed
from verify.nlp.auditing.step.expressions import next_id


def line_of_constraint(build: Callable[[], Any], place: int, file: str) -> int | None:
    """cvxpy numbers what it makes. Building again, line by line, shows where a number falls."""
    marks: list[tuple[int, int]] = []  # the next number, and the line that is about to run

    def mark(frame: FrameType, event: str, _detail: object) -> Any:
        running = frame.f_back if event == "return" else frame
        if running and running.f_code.co_filename == file:
            marks.append((next_id(), running.f_lineno))
        return mark if frame.f_code.co_filename == file else None

    before = sys.gettrace()
    sys.settrace(mark)
    try:
        number = build().constraints[place].id
    except (InputError, StepFailed, IndexError, AttributeError):
        return None
    finally:
        sys.settrace(before)
    return next((line for count, line in reversed(marks) if count <= number), None)
