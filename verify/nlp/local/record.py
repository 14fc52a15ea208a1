"""What the verdict on one point looks like, in Python and in JSON."""

import math
from typing import NotRequired, TypedDict

from verify.nlp.model.model import ROUNDING
from verify.verdicts import Verdict

_FLOAT_NOISE = 1e-12  # a violation that rounding an exactly feasible point to floats can cause

Values = dict[str, float]  # by the variables' names


class ActiveLimit(TypedDict):
    """One side of a constraint or of a variable's bounds, which is active or violated."""

    name: str
    kind: str  # constraint, bound, or integer for a value that is not whole
    side: str  # lower, upper or equal
    limit: float
    value: float
    violation: float
    multiplier: float | None  # the gain from raising the limit by one


class Qualifications(TypedDict):
    licq: bool | None
    mfcq: bool | None


class KktResiduals(Qualifications):
    stationarity: float
    complementarity: float
    gradient_norm: float


class SecondOrder(TypedDict):
    holds: bool
    strict: bool
    finding: str
    distance: float  # to the KKT point


class BetterPoint(TypedDict):
    distance: float
    objective: float
    gain: float
    values: Values
    change: NotRequired[str]  # of the integers, in words, if it is a neighbour


class Neighbours(TypedDict):
    """The assignments next to a point's. They are tried until one is better."""

    count: int
    tried: int
    feasible: int
    unsolved: int  # the solver found neither an optimum, nor evidence that there is no point


class NearestWhole(TypedDict):
    """What a point that is not whole is worth once it is rounded. None stands for infeasible."""

    objective: float | None
    optimised: float | None  # once the continuous variables are optimised again
    values: Values  # of that optimum, or else of the rounded point


class Rounding(TypedDict):
    explains: bool  # a confirmed optimum has the point's very digits
    optimal: bool  # the same, under the name that it has in `check`
    repaired: "JudgedPoint | None"  # that optimum
    digits: int  # the most significant digits that a value shows
    decimals: int  # and the most decimals


class JudgedPoint(TypedDict):
    verdict: str
    reason: str
    objective: float
    values: Values
    max_violation: float
    constraints: list[ActiveLimit]
    kkt: KktResiduals | None
    second_order: SecondOrder | None
    witnesses: list[BetterPoint]
    reference_objective: NotRequired[float | None]  # of the exactly feasible point beside it
    sizes: NotRequired[Values]  # what the witnesses' distances are relative to
    neighbours: NotRequired[Neighbours]  # of a feasible point with integers
    nearest_whole: NotRequired[NearestWhole]
    gap: NotRequired[float]  # to a global bound
    count: NotRequired[int]  # of the starts that ended here
    continuum: NotRequired[bool]  # they ended at different places, none shown to be isolated
    rounding: NotRequired[Rounding]  # of a user's point
    gap_to_best: NotRequired[float | None]  # likewise: how much worse it is, relatively


def is_optimal(point: JudgedPoint) -> bool:
    return point["verdict"] in (Verdict.LOCALLY_OPTIMAL, Verdict.GLOBALLY_OPTIMAL)


def is_feasible(point: JudgedPoint) -> bool:
    return point["verdict"] != Verdict.INFEASIBLE and math.isfinite(point["objective"])


def lacks_a_feasible_neighbour(point: JudgedPoint) -> bool:
    """It uses the tolerance, and no exactly feasible point was found beside it."""
    return point.get("reference_objective") is None and point["max_violation"] > _FLOAT_NOISE


def gain_from_violation(point: JudgedPoint, sense: float) -> float:
    """By how much its objective is better than that of the exactly feasible point beside it."""
    beside = point.get("reference_objective")
    return 0.0 if beside is None else max(sense * (beside - point["objective"]), 0.0)


def violation_caveat(point: JudgedPoint, sense: float) -> str:
    """A sentence with a leading space, where the objective gains by the tolerated violation."""
    if "reference_objective" not in point:
        return ""
    objective, beside = point["objective"], point["reference_objective"]
    said = f" It breaks a limit by {point['max_violation']:.1e}, within the tolerance, and"
    if lacks_a_feasible_neighbour(point):
        return f"{said} no exactly feasible point was found to confirm its objective."
    # Rounding a point to seven digits gains that much as a matter of course.
    if gain_from_violation(point, sense) <= 10 * ROUNDING * abs(objective):
        return ""
    return (
        f"{said} owes its objective of {objective:.9g} to that: the feasible point beside it has "
        f"{beside:.9g}."
    )
