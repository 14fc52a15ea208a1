"""A proof as the JSON that the checker reads. docs/certificates.md describes the format."""

import json
import math
from contextlib import suppress
from typing import TypedDict

from verify.files.text import FORMAT
from verify.nlp.proof.checker.forms import Key, Log, Rejected
from verify.nlp.proof.checker.point import EnclosedPoint
from verify.nlp.proof.checker.statement import Limited, Statement
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import UncheckedProof


class ModelCertificate(TypedDict):
    format: int
    status: str  # bounded, infeasible or no-bound
    kind: str | None
    sense: str
    bound: float | None
    objective: float | None
    digest: str
    point: list[float] | None
    model: dict[str, object]
    proof: dict[str, object]


def certificate_of(
    statement: Statement, found: UncheckedProof, x: list[float] | None
) -> ModelCertificate:
    """The point is left out if the checker would not take it for feasible."""
    proof, least, sense = found.proof, found.least, statement.sense
    objective = None if x is None or least == math.inf else _objective_at(statement, x)
    boxes = [
        [list(map(_step, steps)), split and list(split), from_cost]
        for steps, split, from_cost in proof.boxes
    ]
    return {
        "format": FORMAT,
        "status": {math.inf: "infeasible", -math.inf: "no-bound"}.get(least, "bounded"),
        "kind": None if least == -math.inf else found.kind,
        "sense": "minimize" if sense > 0 else "maximize",
        "bound": _finite(sense * least + 0.0),
        "objective": objective,
        "digest": statement.digest(),
        "point": None if objective is None else x,
        "model": {
            "nodes": [
                [operation, list(arguments), list(data) if operation == "sum" else data]
                for operation, arguments, data in statement.nodes
            ],
            "variables": list(map(_row, statement.variables)),
            "constraints": list(map(_row, statement.constraints)),
            "objective": statement.objective,
        },
        "proof": {"cutoff": _finite(proof.cutoff), "rounds": proof.rounds, "boxes": boxes},
    }


def _objective_at(statement: Statement, x: list[float]) -> float | None:
    with suppress(Rejected):
        point = EnclosedPoint(statement, x)
        point.is_exactly_feasible()
        return point.objective
    return None


def as_text(certificate: ModelCertificate) -> str:
    """A line for each key, since indenting a tree would make it several times as large."""
    lines = (
        f' "{key}": {json.dumps(value, separators=(",", ":"), allow_nan=False)}'
        for key, value in certificate.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _row(row: Limited) -> list[object]:
    return [row.name, row.node, _finite(row.lower), _finite(row.upper)]


def _step(step: Step) -> list[object]:
    entry = [step.rule, _key(step.subject), step.amount, list(step.numbers)]
    return [*entry, _key(step.times)] if step.times else entry


def _key(key: Key) -> object:
    if isinstance(key, Log):
        return {"log" * key.depth: key.node}
    return key if isinstance(key, int) else list(map(list, key))
