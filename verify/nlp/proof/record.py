"""What a proof says, in Python and in JSON."""

from typing import TypedDict


class ProofRecord(TypedDict):
    kind: str | None  # convex, log-convex, ratio, semidefinite or tree; None if nothing is proved
    bound: float | None  # in the model's own sense
    gap: float | None  # of the best point
    reason: str
    closed: bool  # the best point is globally optimal, to the gap tolerance
    infeasible: bool  # it is proved that no point is feasible
    obstacle: str | None  # the term that keeps the model from being recognised as convex
    boxes: int
    seconds: float


def unproved(reason: str) -> ProofRecord:
    return ProofRecord(
        kind=None,
        bound=None,
        gap=None,
        reason=reason,
        closed=False,
        infeasible=False,
        obstacle=None,
        boxes=0,
        seconds=0.0,
    )
