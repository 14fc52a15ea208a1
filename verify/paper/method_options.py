"""The methods, starts and schedules by name. This loads no NumPy, so --help may use it."""

from typing import Literal

from verify.errors import InputError

METHODS = ("ipopt", "sca", "joint-sca", "convex")
PATH_METHODS = ("sca", "joint-sca")
StartRule = Literal["random", "frugal"]
Schedule = Literal["alternating", "two-timescale"]
START_RULES: tuple[StartRule, ...] = ("random", "frugal")
SCHEDULES: tuple[Schedule, ...] = ("alternating", "two-timescale")
PAPER_EPSILON = 1e-3  # of the stopping rule (43), in section V-B
EPSILONS = (1e-12, 0.5)
DEFAULT_ITERATIONS = 1000  # of a path, its run to the limit included


def known_schedule(given: object) -> Schedule:
    for known in SCHEDULES:
        if str(given).strip().lower() == known:
            return known
    raise InputError(f"schedule: {given!r} is unknown. Use {' or '.join(SCHEDULES)}.")
