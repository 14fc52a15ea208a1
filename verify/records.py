"""The two types that every stage passes on."""

from collections.abc import Callable
from typing import Any

Record = dict[str, Any]  # a result as plain JSON data
Progress = Callable[[int, int], None]  # called with (done, total)
