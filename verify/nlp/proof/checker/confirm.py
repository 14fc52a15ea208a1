"""Confirm what a model's certificate claims. Nothing here imports a solver, Pyomo or NumPy."""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import TypedDict

from verify.errors import InputError
from verify.files.text import FORMAT
from verify.nlp.model.model import ConstantViolation
from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.forms import PRECISION, Rejected, require
from verify.nlp.proof.checker.reading import MAX_WORK, Claims, Reader
from verify.nlp.proof.checker.statement import TOLERANCE, Statement
from verify.precision import precision


class ModelRecheck(TypedDict):
    """What `recheck` returns for a model. If it is rejected, no claim is repeated."""

    format: int
    confirmed: bool
    reason: str | None  # why it was rejected
    sense: str
    variables: int
    constraints: int
    boxes: int
    digest: str
    same_model: bool | None  # None if no model was given to compare with
    status: str | None  # bounded, infeasible or no-bound
    kind: str | None  # the file's word for how it was found; nothing rests on it
    bound: float | None
    objective: float | None
    feasible: str | None  # the point is so "exactly", or "to the tolerance"
    gap: float | None  # relative to the objective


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
        require(record["same_model"] is not False, "it is about another model than the one given")
        with precision(PRECISION):
            feasible = _confirm_point(claims, broken)
            _confirm_bound(claims, source)
    except Rejected as fault:
        return record | {"reason": str(fault)}
    bound, objective = claims.bound, claims.objective
    if bound is not None and objective:
        record["gap"] = min(abs(objective - bound) / abs(objective), 1e308)
    status = "infeasible" if claims.is_infeasible else "no-bound" if bound is None else "bounded"
    return record | {
        "confirmed": True,
        "status": status,
        "kind": claims.kind,
        "bound": bound,
        "objective": objective,
        "feasible": feasible,
    }


def _confirm_point(claims: Claims, broken: Sequence[ConstantViolation]) -> str | None:
    if claims.point is None or claims.objective is None:
        return None
    require(not claims.is_infeasible, "it calls the model infeasible, and gives a point")
    (low, high), is_exact = claims.statement.objective_at(claims.point)
    worst = high if claims.statement.sense > 0 else low
    require(claims.objective == worst, f"objective is {claims.objective!r}, not {worst!r}")
    for limit in broken:
        require(limit.violation <= TOLERANCE, f"its point is not feasible: {limit.why}")
    return "exactly" if is_exact and not broken else "to the tolerance"


def _confirm_bound(claims: Claims, source: str) -> None:
    sense, is_tree = claims.statement.sense, len(claims.proof.boxes) > 1
    least = Prover(claims.statement, _budget(source)).least_cost(claims.proof)
    require(least == inf or not claims.is_infeasible, "the model is not shown to be infeasible")
    if claims.bound is not None:
        said = f"bound is {claims.bound!r}, but the proof gives only {sense * least!r}"
        require(sense * claims.bound <= least, said)
    require(claims.kind in ("tree", None) or not is_tree, f"a tree is called {claims.kind}")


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
