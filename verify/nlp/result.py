"""What `nlp` returns, in Python and in JSON."""

from typing import NotRequired, TypedDict

from verify.nlp.local.record import JudgedPoint
from verify.nlp.model.model import Model
from verify.nlp.proof.record import ProofRecord
from verify.nlp.scip.record import ScipRecord
from verify.nlp.search.record import SearchResult


class ModelSummary(TypedDict):
    objective: str  # its name
    sense: str
    variables: int
    constraints: int


def summary_of_model(model: Model) -> ModelSummary:
    return {
        "objective": model.objective.name,
        "sense": "minimize" if model.objective.sense > 0 else "maximize",
        "variables": len(model.variables),
        "constraints": len(model.constraints),
    }


class NlpResult(SearchResult):
    format: int
    command: str
    model: ModelSummary
    ipopt: str
    seed: int
    tolerances: dict[str, float]
    point: NotRequired[JudgedPoint]
    global_bound: NotRequired[ScipRecord]
    proof: NotRequired[ProofRecord]
    prospect: NotRequired[str]  # of a proof; only in what the command prints as text
    interrupted: NotRequired[bool]  # only in what is shown after Ctrl-C
