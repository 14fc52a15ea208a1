"""What a search reports. docs/nlp.md explains the keys."""

from typing import NotRequired, TypedDict

from verify.nlp.local.record import JudgedPoint
from verify.nlp.search.infeasible import Infeasible
from verify.nlp.search.unbounded import Unbounded
from verify.nlp.search.unseen import Unseen


class StartRecord(TypedDict):
    status: str  # the solver's own word, for the best try
    statuses: list[str]  # for every try
    objective: float
    max_violation: float
    iterations: int
    seconds: float
    optimum: int | None  # a place in `optima`


class Unconverged(TypedDict):
    count: int  # of the starts that reached no optimum
    best: JudgedPoint | None  # a feasible point of theirs that beats every optimum


class Assignments(TypedDict):
    """What the search of a model with integers tried."""

    variables: int  # that are integers
    assignments: int
    feasible: int
    enumerated: bool  # whether those were all


class SearchResult(TypedDict):
    outcome: str  # solved, unbounded, infeasible or no-result
    optima: list[JudgedPoint]
    unconverged: Unconverged
    unseen: Unseen | None
    starts: list[StartRecord]
    integers: NotRequired[Assignments]
    unbounded: NotRequired[Unbounded]
    infeasible: NotRequired[Infeasible]


def with_outcome(
    result: SearchResult, unbounded: Unbounded | None, infeasible: Infeasible | None
) -> SearchResult:
    """Of a model that has no optimum, if either was found."""
    if unbounded:
        result["outcome"] = "unbounded"
        result["unbounded"] = unbounded
    elif infeasible:
        result["outcome"] = "infeasible"
        result["infeasible"] = infeasible
    return result
