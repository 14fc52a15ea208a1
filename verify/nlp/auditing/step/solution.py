"""Solve a step as the method would, but in good units, and keep only an answer that fits it."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepFailed
from verify.nlp.auditing.step.conic import ACCURATE, Answer, Conic, with_rows
from verify.nlp.auditing.step.scaling import Scaling, scaling_of
from verify.vector import Mask, Vector

USABLE = 1e-5  # the largest relative error of a solution with which a run goes on
_NEARLY_ACCURATE = USABLE / 10  # not worth a try in other units
_FAR = 100  # in scales; so far from the centre, the units no longer suit a solution
_FAR_OUT = _FAR**2  # where a ray is tested, well beyond any solution


class NoSolution(StepFailed):
    def __init__(self, reason: str, status: str) -> None:
        super().__init__(reason)
        self.status = status  # as cvxpy would call it


class Solution(NamedTuple):
    error: float
    z: Vector
    scaling: Scaling
    is_held: Mask


def solution(built: BuiltStep, sizes: Vector, earlier: Scaling | None) -> Solution:
    """`sizes` are the scales of `full_x`. Each further try has other units, and the last none."""
    tries = _Tries(built)
    first = scaling_of(built, sizes, earlier)
    tries.solve_and_refine(first)
    if not tries.has_error_within(_NEARLY_ACCURATE):
        own_sizes = np.where(built.full_x != 0, np.minimum(abs(built.full_x), sizes), sizes)
        tries.solve_and_refine(scaling_of(built, own_sizes))
    if not tries.has_error_within(_NEARLY_ACCURATE):
        ones = np.ones_like(first.centre)
        unscaled = Scaling(0 * first.centre, ones, first.is_auxiliary, first.mismatch)
        tries.solve(unscaled, scales_atoms=False)
    if not tries.has_error_within(USABLE):
        raise tries.why_none()
    return min(tries.solutions, key=lambda each: each.error)


class _Tries:
    def __init__(self, built: BuiltStep) -> None:
        self._built = built
        self.solutions: list[Solution] = []
        self._failures: list[tuple[Conic, Answer]] = []

    def solve(self, scaling: Scaling, scales_atoms: bool = True) -> None:
        conic = Conic(self._built, scaling, scales_atoms)
        answer = conic.plain.solve(conic.rating, conic.b)
        if answer.has_point:
            error = _error(self._built, conic, answer)
            self.solutions.append(Solution(error, conic.z(answer), scaling, conic.is_held))
        else:
            self._failures.append((conic, answer))

    def solve_and_refine(self, scaling: Scaling) -> None:
        """If need be, solve again with the units centred on the latest solution."""
        self.solve(scaling)
        if self.solutions and not self.has_error_within(ACCURATE):
            latest = self.solutions[-1]
            self.solve(latest.scaling.around(latest.z))

    def has_error_within(self, limit: float) -> bool:
        return any(each.error <= limit for each in self.solutions)

    def why_none(self) -> NoSolution:
        """In poor units, Clarabel calls a step infeasible or unbounded that is neither."""
        for conic, answer in self._failures:
            if answer.outcome == "infeasible" and _is_infeasible(conic):
                return NoSolution("the step is infeasible", cp.INFEASIBLE)
            if answer.outcome == "unbounded" and _is_unbounded(self._built, conic, answer):
                return NoSolution("the step is unbounded", cp.UNBOUNDED)
        why = "Clarabel found no accurate solution, in any of the units that were tried"
        return NoSolution(why, cp.SOLVER_ERROR)


def _is_infeasible(conic: Conic) -> bool:
    """Whether its constraints must be relaxed before any point keeps them."""
    cones, b = conic.elastic()
    relaxation = np.eye(1, conic.width + 1, conic.width)
    program = with_rows([cones], equal=relaxation[:0], below=-relaxation)
    answer = program.solve(relaxation[0], np.r_[b, 0])
    return answer.outcome == "solved" and answer.v[-1] > ACCURATE


def _is_unbounded(built: BuiltStep, conic: Conic, answer: Answer) -> bool:
    """Whether the step's own expressions hold, and keep improving, far out on Clarabel's ray."""
    scaling = conic.scaling
    ray = answer.v[: conic.size]
    direction = scaling.scales * ray / abs(ray).max(initial=0)
    far = scaling.centre + _FAR_OUT * direction
    farther = scaling.centre + _FAR_OUT**2 * direction
    residual = built.residuals(farther, scaling.around(farther).scales).max(initial=0)
    return bool(residual <= USABLE and built.rating(farther) < built.rating(far) - conic.unit)


def _error(built: BuiltStep, conic: Conic, answer: Answer) -> float:
    z = conic.z(answer)
    residual = built.residuals(z, conic.scaling.around(z).scales).max(initial=0)
    error = max(residual, answer.error / 10)  # the solver's estimate counts less than our own
    if abs(answer.v[: conic.size]).max(initial=0) > _FAR:
        error = max(error, 2 * ACCURATE)  # just enough to have it refined
    return float(error)
