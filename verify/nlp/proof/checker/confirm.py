"""Confirm what a model's certificate claims. Nothing here imports a solver, Pyomo or NumPy."""

import sys
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import TypedDict

from verify.errors import InputError
from verify.files.text import FORMAT
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.forms import PRECISION, Rejected, require
from verify.nlp.proof.checker.point import EnclosedPoint
from verify.nlp.proof.checker.reading import MAX_WORK, Claims, Reader
from verify.nlp.proof.checker.statement import Statement
from verify.precision import precision
from verify.verdicts import VIOLATION_TOLERANCE


class ModelRecheck(TypedDict):
    """What `recheck` returns for a model. If it is rejected, no claim is repeated."""

    format: int
    confirmed: bool
    reason: str | None  # why it was rejected
    sense: str
    variables: int
    integers: int  # how many of them are whole
    constraints: int
    boxes: int
    digest: str
    same_model: bool | None  # None if no model was given to compare with
    status: str | None  # bounded, infeasible or no-bound
    kind: str | None  # the file's word for how it was found; nothing rests on it
    bound: float | None
    objective: float | None
    feasible: str | None  # the point is so "exactly", or "to the tolerance"
    gap: float | None  # relative to the objective; None if the optimum may be zero


def confirm(
    file: Mapping[str, object],
    source: str,
    model: Statement | None,
    broken: Sequence[ConstantViolation] = (),
) -> ModelRecheck:
    """`broken` holds the limits of `model` that no variable moves, and that its statement lacks."""
    claims = Reader(source).claims(file)
    statement = claims.statement
    digest = statement.digest()
    record = ModelRecheck(
        format=FORMAT,
        confirmed=False,
        reason=None,
        sense="minimize" if statement.sense > 0 else "maximize",
        variables=len(statement.variables),
        integers=len(statement.integers),
        constraints=len(statement.constraints),
        boxes=len(claims.proof.boxes),
        digest=digest,
        same_model=None if model is None else model.digest() == digest,
        status=None,
        kind=None,
        bound=None,
        objective=None,
        feasible=None,
        gap=None,
    )
    try:
        require(claims.digest == digest, "the model was changed: its digest differs")
        if model is not None and not record["same_model"]:
            raise Rejected(_difference(statement, model))
        with precision(PRECISION):
            feasible, gap = _confirm_point(claims, broken)
            _confirm_bound(claims, source)
    except Rejected as fault:
        return record | {"reason": str(fault)}
    bound, objective = claims.bound, claims.objective
    status = "infeasible" if claims.is_infeasible else "no-bound" if bound is None else "bounded"
    return record | {
        "confirmed": True,
        "status": status,
        "kind": claims.kind,
        "bound": bound,
        "objective": objective,
        "feasible": feasible,
        "gap": gap,
    }


def _difference(stated: Statement, given: Statement) -> str:
    """Of two models whose digests differ."""
    if stated._replace(integers=given.integers).digest() != given.digest():
        return "it is about another model than the one given"
    for place in sorted(set(stated.integers).difference(given.integers)):
        name = given.variables[place].name
        return f"it takes {name} to be whole, which in the model given it need not be"
    name = given.variables[min(set(given.integers).difference(stated.integers))].name
    return f"it is about a relaxation of the model given, in which {name} need not be whole"


def _confirm_point(
    claims: Claims, broken: Sequence[ConstantViolation]
) -> tuple[str | None, float | None]:
    """How feasible the point is, and its gap to the bound."""
    if claims.point is None or claims.objective is None:
        return None, None
    require(not claims.is_infeasible, "it calls the model infeasible, and gives a point")
    point = EnclosedPoint(claims.statement, claims.point)
    is_exact = point.is_exactly_feasible() and not broken
    said = f"objective is {claims.objective!r}, not {point.objective!r}"
    require(claims.objective == point.objective, said)
    for limit in broken:
        require(limit.violation <= VIOLATION_TOLERANCE, f"its point is not feasible: {limit.why}")
    return "exactly" if is_exact else "to the tolerance", _gap(point, claims.bound)


def _gap(point: EnclosedPoint, bound: float | None) -> float | None:
    objective = point.objective
    if bound is None or not objective:
        return None
    has_one_sign = min(objective, bound) > 0 or max(objective, bound) < 0
    if not has_one_sign and point.may_be_zero:
        return None
    return min(abs(objective - bound) / abs(objective), sys.float_info.max)


def _confirm_bound(claims: Claims, source: str) -> None:
    sense, is_tree = claims.statement.sense, len(claims.proof.boxes) > 1
    least = Prover(claims.statement, _budget(source)).least_cost(claims.proof)
    require(least == inf or not claims.is_infeasible, "the model is not shown to be infeasible")
    if claims.bound is not None:
        said = f"bound is {claims.bound!r}, but the proof gives only {sense * least!r}"
        require(sense * claims.bound <= least, said)
    require(
        claims.kind in ("tree", "semidefinite", None) or not is_tree,
        f"a tree is called {claims.kind}",
    )


def _budget(source: str) -> Callable[[int], None]:
    left = MAX_WORK

    def spend(work: int) -> None:
        nonlocal left
        if (left := left - work) < 0:
            raise InputError(
                f"{source}: checking it passes the limit of {MAX_WORK:,} operations. Write it "
                "again with certify."
            )

    return spend
