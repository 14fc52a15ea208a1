"""What a run over many draws returns, in Python and in JSON."""

from typing import Any, Literal, NotRequired, TypedDict

from verify.estimates import EstimateRecord
from verify.nlp.auditing.record import Check, GapReference
from verify.nlp.local.record import Values
from verify.nlp.provenance import Provenance
from verify.nlp.result import ModelSummary
from verify.verdicts import Verdict

Kind = Literal["methods", "results", "quick", "search"]
GapKey = Literal["gap", "gap_to_bound"]
Claim = Literal["proved", "open", "missed"]

FAILED = "failed"  # there is no point, or the run broke off short of an optimum
FEASIBLE = "feasible"  # all that a quick check can find
OPTIMAL = (Verdict.GLOBALLY_OPTIMAL.value, Verdict.LOCALLY_OPTIMAL.value)
OUTCOMES = (
    *OPTIMAL,
    FEASIBLE,
    Verdict.NOT_LOCALLY_OPTIMAL.value,
    Verdict.INCONCLUSIVE.value,
    Verdict.INFEASIBLE.value,
    FAILED,
)


class Draw(TypedDict):
    """One method on one instance."""

    draw: int
    method: str
    value: Any  # of the parameter that is varied, or None
    outcome: str  # the verdict, FAILED or FEASIBLE
    verdict: str
    reason: str
    objective: float | None
    max_violation: float | None
    gap: float | None  # to `reference`; None without a feasible point
    reference: GapReference | None
    # Of the instance, after a search.
    instance: NotRequired[str]  # the `outcome` of nlp
    best: NotRequired[float | None]
    bound: NotRequired[float | None]
    gap_to_bound: NotRequired[float | None]  # also where the bound is loose
    # By how much the objective is worse than `best`, and than `bound`, in its own units.
    shortfall: NotRequired[float]
    shortfall_at_most: NotRequired[float | None]
    claim: NotRequired[Claim]  # of the accuracy
    status: NotRequired[str]  # of a method's run
    iterations: NotRequired[int]
    reported: NotRequired[float | None]
    agrees: NotRequired[bool | None]  # None if there is no point or no reported value
    rounding_allowed: NotRequired[bool]  # an answer would differ if the stored digits were exact
    feasibility_in_doubt: NotRequired[bool]  # the rounding of the data may explain its violation
    values: NotRequired[Values | None]  # of the search's best point


def failed(method: str, reason: str) -> Draw:
    """A record that has nothing yet. Its draw and value are filled in when all are gathered."""
    return {
        "draw": 0,
        "method": method,
        "value": None,
        "outcome": FAILED,
        "verdict": Verdict.INCONCLUSIVE.value,
        "reason": reason,
        "objective": None,
        "max_violation": None,
        "gap": None,
        "reference": None,
    }


def has_feasible_point(draw: Draw) -> bool:
    return draw["outcome"] not in (FAILED, Verdict.INFEASIBLE) and draw["objective"] is not None


class Gaps(TypedDict):
    median: float
    p95: float
    worst: float


class Summary(TypedDict):
    """Of one method at one value. The means are over the same draws: those that end feasible."""

    method: str
    value: Any
    draws: int
    outcomes: dict[str, int]
    objective: EstimateRecord
    best: float | None
    bound: float | None  # None unless each of those draws has one
    gap: Gaps | None
    gap_to_bound: Gaps | None
    shortfall: float | None  # the largest
    shortfall_at_most: float | None  # the largest; None unless each has a bound
    claims: NotRequired[dict[Claim, int]]
    agree: NotRequired[int]
    disagree: NotRequired[int]


class Pair(TypedDict):
    """Two methods at one value, draw by draw."""

    first: str
    second: str
    value: Any
    difference: EstimateRecord  # first − second, where both end feasible
    first_better: int
    second_better: int
    ties: int  # within the gap tolerance
    only_first: int  # ends feasible
    only_second: int
    neither: int


class StepCheck(Check):
    """Over all the draws on which it ran."""

    method: str
    draws: list[int]
    command: list[str]  # shows the counterexample


class WorstDraw(TypedDict):
    record: Draw
    command: list[str]  # reruns it alone


class Accuracy(TypedDict):
    amount: float
    is_relative: bool  # then `amount` is a fraction
    unit: str


class Effort(TypedDict):
    starts: int
    time_limit: float | None  # None if no proof is tried
    max_iterations: int


class DrawsResult(TypedDict):
    format: int
    command: str
    kind: Kind
    passed: bool
    model: ModelSummary
    methods: list[str]
    count: int  # of draws
    stored: NotRequired[int]  # the draws that the file of results holds
    precision: NotRequired[dict[str, str]]  # of its arrays
    vary: str | None
    values: list[Any]
    accuracy: Accuracy | None
    seed: int
    tolerances: dict[str, float]
    effort: Effort
    summary: list[Summary]
    pairs: list[Pair]
    checks: list[StepCheck]
    worst: list[WorstDraw]
    notes: list[str]
    errors: list[str]  # of the user's code
    provenance: Provenance
    draws: list[Draw]
