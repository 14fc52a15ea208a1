"""The time that the search for a proof may take. It must leave enough for the checker."""

import math
import time

from verify.progress import Progress

# Reading the clock costs as much as an operation, so it is read only after this many of them.
_WORK_BETWEEN_CHECKS = 200


class OutOfTime(Exception):
    pass


class TimeBudget:
    def __init__(self, seconds: float, progress: Progress | None) -> None:
        self.began = time.monotonic()
        self.seconds = seconds
        self.progress = progress
        self.reserved = 0.0  # the seconds that checking the proof in hand will take
        self.work = 0  # in operations, as the checker counts them
        self._next_check = 0

    @property
    def used(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.seconds - self.reserved - self.used

    def spend(self, work: int) -> None:
        self.work += work
        if self.work >= self._next_check:
            self._next_check = self.work + _WORK_BETWEEN_CHECKS
            self.check_time()

    def check_time(self) -> None:
        """Shows the progress, and raises OutOfTime if no time is left."""
        if self.progress:
            self.progress(int(self.used), math.ceil(self.seconds))
        if self.left <= 0:
            raise OutOfTime
