"""What `audit` returns, in Python and in JSON."""

from typing import Literal, NotRequired, TypedDict

from verify.nlp.local.record import BetterPoint, JudgedPoint, Values
from verify.nlp.proof.record import ProofRecord
from verify.nlp.result import ModelSummary

CheckName = Literal["touches", "feasible", "descends", "tangent"]
CHECKS: tuple[CheckName, ...] = ("touches", "feasible", "descends", "tangent")


class Counterexample(TypedDict):
    at: Values  # the expansion point; in a trace, the iterate before
    finding: str
    point: NotRequired[Values]
    constraint: NotRequired[str]  # the model's; under `touches`, the step's
    step_constraint: NotRequired[str]
    violation: NotRequired[float]  # relative
    objective: NotRequired[float]  # the model's, at `point`
    objective_at: NotRequired[float]
    direction: NotRequired[Values]
    model_slope: NotRequired[float]  # along `direction`
    step_slope: NotRequired[float | None]
    iterate: NotRequired[int]  # of a trace, counted from 0
    entries: NotRequired[list[str]]  # the variables that matter, the most important first
    at_optimum: NotRequired[bool]  # `at` is a confirmed optimum, at which an update does not rest


class Check(TypedDict):
    step: str | None  # None for a trace
    check: CheckName
    holds: bool | None  # None if it could not be tested
    counterexample: Counterexample | None
    points: int  # the expansion points, or the iterates, at which it was tested
    probes: int  # the points of the step's feasible set that were sought
    note: str  # what a failure may mean, or why it could not be tested
    applies: bool  # False for `touches` and `tangent` of a plain update, and of a trace
    claimed: bool  # False if the study lists it under `unclaimed`
    kind: Literal["slip", "guarantee"] | None  # of a step's failure
    harmed_runs: int | None  # for a guarantee: in how many runs the step did what it rules out


def untested(step: str | None, name: CheckName, why: str) -> Check:
    return {
        "step": step,
        "check": name,
        "holds": None,
        "counterexample": None,
        "points": 0,
        "probes": 0,
        "note": why,
        "applies": True,
        "claimed": True,
        "kind": None,
        "harmed_runs": None,
    }


def counts(check: Check) -> bool:
    """Whether the check must hold for the audit to pass."""
    return check["applies"] and check["claimed"]


def is_relaxation(example: Counterexample) -> bool:
    """Whether it shows only that the step lets a direction through which breaks a constraint."""
    return "direction" in example and "constraint" in example and "step_constraint" not in example


def is_mismatch(check: Check) -> bool:
    """Whether it found the step's values or slopes not to be the model's."""
    example = check["counterexample"]
    if example is None or check["check"] not in ("touches", "tangent"):
        return False
    return not is_relaxation(example)


class Worsening(TypedDict):
    """The first step of a run after which the objective was worse than before it."""

    iteration: int
    step: str
    before: float
    after: float


class Run(TypedDict):
    status: str  # converged, cut-off, wandering, failed or given
    error: str | None
    objective: float
    max_violation: float  # of all iterates
    worst_constraint: str | None
    verdict: str
    reason: str
    gap: float | None  # to `reference`
    proved_gap: float | None  # of a feasible end to the proved bound, also where that is not tight
    local_gap: float | None  # to `optimum`
    iterations: int
    feasible_from: int | None  # the iteration from which on every iterate is feasible
    history: list[float]  # the objective at the start, and after each round of the steps
    worsening: Worsening | None  # None for a trace, whose check `descends` says it
    start: Values
    values: Values
    optimum: JudgedPoint | None  # where descent from the limit leads
    witnesses: list[BetterPoint]


class Move(TypedDict):
    variable: str
    steps: list[str]  # those that can move it
    limit: float
    optimum: float


class Stall(TypedDict):
    run: int  # a place in `runs`
    cause: str  # coupling, held, integers or unexplained
    constraints: list[str]
    held: list[str]  # variables that should move, and that no step does
    move: list[Move]  # the largest relative change first
    objective: float  # after the move


class GapReference(TypedDict):
    kind: str  # proved-bound or best-found
    objective: float


class AuditResult(TypedDict):
    format: int
    command: str
    model: ModelSummary
    steps: list[str]  # empty for a trace
    ipopt: str
    seed: int
    tolerances: dict[str, float]
    passed: bool
    checks: list[Check]
    runs: list[Run]
    stall: Stall | None
    reference: GapReference | None
    optima: list[JudgedPoint]
    proof: ProofRecord  # as in `nlp`
    notes: list[str]
    errors: list[str]  # of the user's code
    seconds: dict[str, float]  # processor time of the runs and of the checks
    interrupted: NotRequired[bool]
