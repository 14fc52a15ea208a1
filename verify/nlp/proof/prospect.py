"""Whether a proof is to be had, at next to no cost."""

from contextlib import suppress
from itertools import takewhile

from verify.errors import InputError
from verify.nlp.local.record import JudgedPoint
from verify.nlp.model.intervals import Empty
from verify.nlp.model.model import Model
from verify.nlp.proof import words
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.chains import Chains, logarithmic, values_at
from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.forms import PRECISION
from verify.nlp.proof.checker.statement import statement_of
from verify.nlp.proof.exclusions import exclude_ends
from verify.precision import precision

_MOST_WORK = 100_000  # as the checker counts it
_FEW_VARIABLES = 8


def prospect(model: Model, best: JudgedPoint) -> str | None:
    """A sentence for a user who did not ask for a proof."""
    with suppress(InputError):
        with suppress(OutOfTime, Empty, RecursionError), precision(PRECISION):
            if len(model.tape.nodes) < _MOST_WORK / 10 and (said := _structure(model, best)):
                clause = said.clause("looks", is_proved=False)
                return (
                    f"{clause[0].upper()}{clause[1:]}, so --prove should prove the global optimum."
                )
        if len(model.variables) <= _FEW_VARIABLES:
            return (
                "With so few variables, --prove may prove the global optimum by branch and bound."
            )
    return None


def _structure(model: Model, best: JudgedPoint) -> words.Description | None:
    statement, left = statement_of(model), _MOST_WORK

    def spend(work: int) -> None:
        nonlocal left
        if (left := left - work) < 0:
            raise OutOfTime

    prover, cost = Prover(statement, spend), statement.sense * best["objective"]
    region = prover.root(cost + 1e-6 * abs(cost) + 1e-300, 4)
    nodes = {row.name: row.node for row in statement.constraints}
    rows = [
        (nodes[row["name"]], -1 if row["multiplier"] > 0 else 1)
        for row in best["constraints"]
        if row["kind"] == "constraint" and row["name"] in nodes and row["multiplier"]
        if abs(row["multiplier"]) * max(abs(row["limit"]), 1) > 1e-12 * abs(cost)
    ]
    values = values_at(region, list(best["values"].values()))

    def convexity() -> words.Description | None:
        for coordinates in ({}, *logarithmic(region)):
            chains = Chains(region, values, coordinates, False)
            if goal := chains.row(prover.cost, -1):
                steps = list(takewhile(bool, (chains.row(*row) for row in rows)))
                if len(steps) == len(rows):
                    return words.structure(statement, coordinates, goal, steps)
        return None

    said = convexity()
    if said is None and exclude_ends(region, values):
        said = convexity()
    return said
