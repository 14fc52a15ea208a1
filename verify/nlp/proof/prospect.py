"""Whether a proof is to be had, at next to no cost."""

import math
from contextlib import suppress

from verify.errors import InputError
from verify.nlp.judge import require_defined_terms
from verify.nlp.local.record import JudgedPoint
from verify.nlp.model.intervals import Empty
from verify.nlp.model.model import Model, integer_columns
from verify.nlp.proof import words
from verify.nlp.proof.budget import OutOfTime
from verify.nlp.proof.chains import Chains
from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.forms import PRECISION
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.statement import Statement, statement_of
from verify.nlp.proof.coordinates import logarithmic
from verify.nlp.proof.evaluation import values_at
from verify.nlp.proof.exclusions import exclude_ends
from verify.nlp.proof.semidefinite.size import (
    MAX_VARIABLES,
    coupling_of,
    passed_matrix_limit,
    quadratics_of,
)
from verify.precision import precision

# The user asked for no proof, so the look may take under a second: this many operations, as the
# checker counts them. A model with more nodes would spend them all on propagation.
_MAX_WORK = 100_000
_MAX_NODES = 10_000
_PROPAGATION_ROUNDS = 4
# Up to here, branch and bound usually closes within the default time limit.
_FEW_VARIABLES = 8
_FEW_WITH_INTEGERS = 30  # a whole variable's splits come to an end, so a tree copes with more
# The cutoff lies above the best cost by the solver's error, and by something even if that is zero.
_SOLVER_ERROR = 1e-6
_TINY = 1e-300
# A multiplier whose effect is below this share of the cost is rounding.
_ZERO_MULTIPLIER = 1e-12

_QUADRATIC = (
    "The model looks quadratic, so --prove should bound it by its semidefinite relaxation, which "
    "may prove the global optimum."
)
_CONVEX_IF_RELAXED = (
    "With its integers relaxed the model looks convex, so --prove should bound it, and may prove "
    "the global optimum by branch and bound."
)


def prospect(model: Model, best: JudgedPoint) -> str | None:
    """A sentence for a user who did not ask for a proof."""
    sentence = None
    try:
        require_defined_terms(model)
        if len(model.tape.nodes) < _MAX_NODES:
            with suppress(OutOfTime, Empty, RecursionError), precision(PRECISION):
                sentence = _from_structure(statement_of(model), best)
    except InputError:  # the model has an operation that no proof takes
        return None
    few = _FEW_WITH_INTEGERS if integer_columns(model) else _FEW_VARIABLES
    if sentence is None and len(model.variables) <= few:
        return "With so few variables, --prove may prove the global optimum by branch and bound."
    return sentence


def _from_structure(statement: Statement, best: JudgedPoint) -> str | None:
    left = _MAX_WORK

    def spend(work: int) -> None:
        nonlocal left
        left -= work
        if left < 0:
            raise OutOfTime

    prover = Prover(statement, spend)
    cost = statement.sense * best["objective"]
    cutoff = cost + _SOLVER_ERROR * abs(cost) + _TINY
    region = prover.root(cutoff, rounds=_PROPAGATION_ROUNDS)
    values = values_at(region, list(best["values"].values()))
    if statement.integers:
        # Other constraints bind at other assignments, so all must be convex.
        limits = [(prover.cost, -1), *_all_limits(statement)]
        return _CONVEX_IF_RELAXED if _convexity(statement, region, values, limits) else None
    limits = [(prover.cost, -1), *_binding_limits(statement, best)]
    description = None
    with suppress(OutOfTime):
        description = _convexity(statement, region, values, limits)
        if description is None and exclude_ends(region, values):
            description = _convexity(statement, region, values, limits)
    if description:
        clause = description.clause("looks", is_proved=False)
        return f"{clause[0].upper()}{clause[1:]}, so --prove should prove the global optimum."
    left = _MAX_WORK  # a large quadratic form may have used it all up
    return _QUADRATIC if _has_relaxation(prover, region) else None


def _has_relaxation(prover: Prover, region: Region) -> bool:
    statement = prover.statement
    if len(statement.variables) > MAX_VARIABLES or passed_matrix_limit(statement):
        return False
    return coupling_of(prover, quadratics_of(prover, region), region) > 0


def _all_limits(statement: Statement) -> list[tuple[int, int]]:
    """The node and the side of each."""
    return [
        (row.node, side)
        for row in statement.constraints
        for side, limit in ((1, row.lower), (-1, row.upper))
        if math.isfinite(limit)
    ]


def _binding_limits(statement: Statement, best: JudgedPoint) -> list[tuple[int, int]]:
    """The node and the side of each constraint that has a multiplier."""
    nodes = {row.name: row.node for row in statement.constraints}
    limits = []
    for row in best["constraints"]:
        if row["kind"] == "constraint" and row["name"] in nodes and row["multiplier"]:
            effect = abs(row["multiplier"]) * max(abs(row["limit"]), 1)
            if effect > _ZERO_MULTIPLIER * abs(best["objective"]):
                limits.append((nodes[row["name"]], -1 if row["multiplier"] > 0 else 1))
    return limits


def _convexity(
    statement: Statement, region: Region, values: list[float], limits: list[tuple[int, int]]
) -> words.Description | None:
    """In the first coordinates in which all the limits are convex. The cost's comes first."""
    for coordinates in ({}, *logarithmic(region)):
        chains = Chains(region, values, coordinates, is_quadratic=False)
        steps = []
        for node, side in limits:
            step = chains.convex_limit(node, side)
            if step is None:
                break
            steps.append(step)
        else:
            return words.structure(statement, coordinates, steps[0], steps[1:])
    return None
