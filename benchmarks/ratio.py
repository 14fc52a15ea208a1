"""Two times from the same run, and their ratio."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    work: str
    seconds: float
    beside: str
    beside_seconds: float
    note: str = ""
    is_valid: bool = (
        True  # the timed work gave the result that it should; else its time says little
    )

    def cells(self) -> list[str]:
        ratio = self.seconds / self.beside_seconds
        warning = "" if self.is_valid else "ITS RESULT FAILED ITS CHECK"
        return [
            "; ".join(filter(None, [self.work, self.note, warning])),
            f"{self.seconds:.3g}",
            self.beside,
            f"{self.beside_seconds:.3g}",
            _times(ratio),
        ]


def _times(ratio: float) -> str:
    if ratio >= 1:
        return f"{ratio:.3g}"
    inverse = 1 / ratio
    return f"1/{inverse:.3g}" if inverse < 100 else f"1/{inverse:.0f}"


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
