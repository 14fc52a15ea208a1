"""What `recheck` and `certify` print for a model, and `nlp --prove` of its proof."""

from collections.abc import Iterator

from verify.nlp.proof.checker.confirm import ModelRecheck
from verify.nlp.proof.checker.reading import SENSES
from verify.nlp.proof.record import ProofRecord
from verify.output.tables import Block, Table, counted, number, percent

_USEFUL_GAP = 0.5  # a larger one leaves the optimum open by a factor of two, and says little


class Certified(ModelRecheck):
    """`certify` rechecks its own work, and adds how it was found."""

    proof: ProofRecord


def blocks(record: ModelRecheck) -> Iterator[Block]:
    bound, objective = record["bound"], record["objective"]
    if not record["confirmed"]:
        yield f"Rejected: {record['reason']}."
    elif record["status"] == "infeasible":
        yield "Confirmed in outward-rounded arithmetic: no point is feasible."
    elif bound is None:
        yield "The certificate claims no bound, so it says nothing of global optimality."
    else:
        yield f"Confirmed in outward-rounded arithmetic: {_claim(record['sense'], repr(bound))}."
    if objective is not None:
        cells = ["none", repr(objective), "", ""]
        if bound is not None:
            gaps = number(abs(objective - bound), ".1e"), percent(record["gap"])
            cells = [repr(bound), repr(objective), *gaps]
        headers = ["bound", "objective", "difference", "gap"]
        yield Table(f"Its point is feasible {record['feasible']}", headers, "rrrr", [cells])
        if bound is not None and SENSES[record["sense"]] * (bound - objective) > 0:
            yield "That objective beats the bound, which it can only by using the tolerance."
    variables = counted(record["variables"], "variable")
    if record["integers"]:
        variables += f" ({record['integers']:,} whole)"
    size = variables, counted(record["constraints"], "constraint")
    about = {
        True: "It is the model given",
        False: "It is not the model given",
        None: "recheck --model confirms that it is yours",
    }[record["same_model"]]
    yield f"The certificate's model has {' and '.join(size)}. {about}. Digest: {record['digest']}"


def certified_blocks(record: Certified) -> Iterator[Block]:
    proof = record["proof"]
    within = proved_gap(proof)
    if proof["closed"]:
        gap = percent(proof["gap"])
        yield f"The global optimum is proved, to a gap of {gap}. {proof['reason']}"
    elif proof["infeasible"]:
        yield proof["reason"]
    elif within:
        yield f"{within} {proof['reason']}"
    else:
        left = "" if proof["gap"] is None else f", and a gap of {percent(proof['gap'])} is left"
        yield f"The global optimum is not proved{left}. {proof['reason']}"
    yield from blocks(record)


def csv_rows(record: ModelRecheck) -> list[dict[str, object]]:
    return [{key: value for key, value in record.items() if not isinstance(value, dict)}]


def proved_gap(proof: ProofRecord | None) -> str | None:
    """The sentence to lead with, if the gap is open but small enough to be a result."""
    if not proof or proof["closed"] or proof["gap"] is None or proof["gap"] > _USEFUL_GAP:
        return None
    gap = percent(proof["gap"])
    return f"It is proved that no feasible point beats the best one found by more than {gap}."


def sentences(proof: ProofRecord, sense: str) -> str:
    if proof["infeasible"]:
        return proof["reason"]
    if proof["bound"] is None:
        return f"No global bound was proved. {proof['reason']}"
    said = f"Proved: {_claim(sense, repr(proof['bound']))}."
    if not proof["closed"] and proof["gap"] is not None:
        said += f" That leaves the best point a gap of {percent(proof['gap'])}."
    return f"{said} {proof['reason']}"


def _claim(sense: str, bound: str) -> str:
    side = "below" if sense == "minimize" else "above"
    return f"no feasible point has an objective {side} {bound}"
