"""A proof as the JSON that the checker reads. docs/certificates.md describes the format."""

import json
import math
from contextlib import suppress
from typing import TypedDict

from verify.files.text import FORMAT
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.boxes import Box
from verify.nlp.proof.checker.forms import Key, Log, Rejected
from verify.nlp.proof.checker.point import EnclosedPoint
from verify.nlp.proof.checker.reading import INTEGER_FORMAT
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
    status = {math.inf: "infeasible", -math.inf: "no-bound"}.get(found.least, "bounded")
    objective = None
    if x is not None and status != "infeasible":
        objective = _objective_at(statement, x)
    bound = statement.sense * found.least + 0.0  # adding zero turns −0.0 into 0.0
    model: dict[str, object] = {
        "nodes": list(map(_node, statement.nodes)),
        "variables": list(map(_row, statement.variables)),
        "constraints": list(map(_row, statement.constraints)),
        "objective": statement.objective,
    }
    if statement.integers:
        model["integers"] = list(statement.integers)
    return {
        "format": INTEGER_FORMAT if statement.integers else FORMAT,
        "status": status,
        "kind": None if status == "no-bound" else found.kind,
        "sense": "minimize" if statement.sense > 0 else "maximize",
        "bound": _finite(bound),
        "objective": objective,
        "digest": statement.digest(),
        "point": None if objective is None else x,
        "model": model,
        "proof": {
            "cutoff": _finite(found.proof.cutoff),
            "rounds": found.proof.rounds,
            "boxes": list(map(_box, found.proof.boxes)),
        },
    }


def _objective_at(statement: Statement, x: list[float]) -> float | None:
    with suppress(Rejected):
        point = EnclosedPoint(statement, x)
        point.is_exactly_feasible()  # raises if it is not feasible even to the tolerance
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


def _node(node: Node) -> list[object]:
    data = list(node.data) if node.operation == "sum" else node.data
    return [node.operation, list(node.arguments), data]


def _box(box: Box) -> list[object]:
    split = list(box.split) if box.split else None
    return [list(map(_step, box.steps)), split, box.from_cost]


def _step(step: Step) -> list[object]:
    entry = [step.rule, _key(step.subject), step.amount, list(step.numbers)]
    if step.times:
        entry.append(_key(step.times))
    return entry


def _key(key: Key) -> object:
    if isinstance(key, Log):
        return {"log" if key.depth == 1 else "loglog": key.node}
    return key if isinstance(key, int) else list(map(list, key))
