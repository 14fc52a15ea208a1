"""Solve a step as the method would, but in good units, and keep only an answer that fits it."""

from typing import NamedTuple

import numpy as np

from verify.nlp.auditing.step.anchor import Anchor, anchored
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.conic import Answer, Conic, with_rows
from verify.vector import Mask, Vector

_GOOD, _USABLE = 1e-8, 1e-5  # relative errors
_FAR_OUT = 1e4  # in scales; a hundred times the largest box in which a step is searched


class Solution(NamedTuple):
    error: float
    z: Vector
    anchor: Anchor
    is_held: Mask


def solution(built: BuiltStep, sizes: Vector, earlier: Anchor | None) -> Solution:
    """`sizes` are the scales of the state. Each further try has other units, and the last none."""
    found: list[Solution] = []
    failures: list[tuple[Conic, Answer]] = []

    def is_settled(anchor: Anchor, touches_atoms: bool = True) -> bool:
        conic = Conic(built, anchor, touches_atoms)
        answer = conic.plain.solve(conic.rating, conic.b)
        if answer.has_point:
            error = _error(built, conic, answer)
            found.append(Solution(error, conic.z(answer), anchor, conic.is_held))
        else:
            failures.append((conic, answer))
        return answer.has_point and found[-1].error <= _GOOD

    def is_refined() -> bool:
        return bool(found) and is_settled(found[-1].anchor.around(found[-1].z))

    def is_usable() -> bool:
        return any(each.error <= _USABLE / 10 for each in found)

    first = anchored(built, sizes, earlier)
    ratios = np.where(built.state != 0, np.minimum(abs(built.state), sizes), sizes)
    raw = Anchor(0 * first.z, np.ones_like(first.z), first.is_auxiliary, first.miss)
    _ = (
        is_settled(first)
        or is_refined()
        or is_usable()
        or is_settled(anchored(built, ratios))
        or is_refined()
        or is_usable()
        or is_settled(raw, touches_atoms=False)
    )
    best = min(found, key=lambda each: each.error, default=None)
    if best and best.error <= _USABLE:
        return best
    for conic, answer in failures:  # in poor units, Clarabel says either of a step that is neither
        if answer.outcome == "infeasible" and _is_infeasible(conic):
            raise StepFailed("the step is infeasible")
        if answer.outcome == "unbounded" and _is_unbounded(built, conic, answer):
            raise StepFailed("the step is unbounded")
    raise StepFailed("Clarabel found no accurate solution, in any of the units that were tried")


def _is_infeasible(conic: Conic) -> bool:
    """Whether its constraints must be relaxed before any point keeps them."""
    cones, b = conic.elastic()
    relaxation = np.eye(1, conic.width + 1, conic.width)
    answer = with_rows([cones], relaxation[:0], -relaxation).solve(relaxation[0], np.r_[b, 0])
    return answer.outcome == "solved" and answer.v[-1] > _GOOD


def _is_unbounded(built: BuiltStep, conic: Conic, answer: Answer) -> bool:
    """Whether the step's own expressions hold, and keep improving, far out on Clarabel's ray."""
    anchor, ray = conic.anchor, answer.v[: conic.size]
    direction = anchor.scales * ray / abs(ray).max(initial=0)
    near, far = anchor.z + _FAR_OUT * direction, anchor.z + _FAR_OUT**2 * direction
    residual = built.residuals(far, anchor.around(far).scales).max(initial=0)
    return bool(residual <= _USABLE and built.rating(far) < built.rating(near) - conic.unit)


def _error(built: BuiltStep, conic: Conic, answer: Answer) -> float:
    z, anchor = conic.z(answer), conic.anchor
    residual = built.residuals(z, anchor.around(z).scales).max(initial=0)
    # So far from its anchor, the units no longer suit the solution.
    is_far = abs(answer.v[: conic.size]).max(initial=0) > 100
    return float(max(residual, answer.error / 10, 2 * _GOOD * is_far))
