"""The verdicts, and the default tolerances that they rest on."""

from enum import StrEnum
from typing import NamedTuple

VIOLATION_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-4
WITNESS_DISTANCES = (1e-2, 1e-3, 1e-4)


class Verdict(StrEnum):
    GLOBALLY_OPTIMAL = "globally-optimal"
    LOCALLY_OPTIMAL = "locally-optimal"
    NOT_LOCALLY_OPTIMAL = "not-locally-optimal"
    INFEASIBLE = "infeasible"
    INCONCLUSIVE = "inconclusive"


class Tolerances(NamedTuple):
    violation: float = VIOLATION_TOLERANCE
    gap: float = GAP_TOLERANCE


DEFAULT_TOLERANCES = Tolerances()
