"""Check the arguments that the Python API shares with the command line."""

import numbers
from collections.abc import Iterable

from verify.errors import InputError
from verify.verdicts import Tolerances

DEFAULT_TIME_LIMIT = 30.0  # of SCIP, in seconds
AUDIT_RUNS, AUDIT_RUN_COUNTS = 8, (1, 1000)
AUDIT_ITERATIONS = 500  # rounds of a study's steps, in one run
AUDIT_TIME_LIMIT = 5.0  # for the proof of a global bound, in seconds
# For each of many draws. Where no proof closes, 100 draws then take under ten minutes of one core.
DRAW_STARTS = 8
DRAW_TIME_LIMIT = 4.0
TIME_LIMITS = (0.1, 1e6)
SEEDS = (0, 2**64 - 1)
VIOLATION_TOLERANCES = (1e-12, 1e-2)
GAP_TOLERANCES = (1e-12, 0.1)


def whole(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"{name}: {value!r} will not do. Give a whole number from {least} to {most:,}."
        )
    return int(value)


def real(name: str, value: object, least: float, most: float) -> float:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        raise InputError(
            f"{name}: {value!r} will not do. Give a number from {least:g} to {most:g}."
        )
    return float(value)


def names(name: str, given: str | Iterable[str], known: tuple[str, ...]) -> tuple[str, ...]:
    """From a list, or a text with commas between; each name once."""
    parts = given.split(",") if isinstance(given, str) else given
    found = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    for part in found or ("",):
        if part not in known:
            raise InputError(f"{name}: {part!r} is unknown. Choose from {','.join(known)}.")
    return found


def tolerances(violation: object, gap: object) -> Tolerances:
    return Tolerances(
        real("tolerance", violation, *VIOLATION_TOLERANCES),
        real("gap_tolerance", gap, *GAP_TOLERANCES),
    )
