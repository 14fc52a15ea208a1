"""Two times from the same run, and the target for their ratio."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    work: str
    seconds: float
    beside: str
    beside_seconds: float
    most: float
    note: str = ""
    holds: bool = True  # the target's other conditions, on memory or on the gap

    def cells(self) -> list[str]:
        ratio = self.seconds / self.beside_seconds
        return [
            "; ".join(filter(None, [self.work, self.note])),
            f"{self.seconds:.3g}",
            self.beside,
            f"{self.beside_seconds:.3g}",
            _times(ratio),
            _times(self.most),
            "met" if ratio <= self.most and self.holds else "MISSED",
        ]


def _times(ratio: float) -> str:
    return (
        f"{ratio:.3g}"
        if ratio >= 1
        else f"1/{1 / ratio:.3g}"
        if ratio > 1e-3
        else f"1/{1 / ratio:.0f}"
    )


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
