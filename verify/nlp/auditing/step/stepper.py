"""Take a step of any form, as the method's own loop would."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepCall, StepFailed
from verify.nlp.auditing.step.scaling import Scaling
from verify.nlp.auditing.step.solution import NoSolution, Solution, solution
from verify.nlp.auditing.step.update import StepResult, updated
from verify.vector import Mask, Vector

_STALE_SCALING = 0.5  # in scales; after such a move the auxiliary variables are placed anew
_TRIAL_MOVE = 1e-3  # in scales; any will do that is above rounding and stays in a domain


class Stepper:
    """For one of the steps. From call to call, it keeps the units in which that was solved."""

    def __init__(self, numeric: NumericModel) -> None:
        self._numeric = numeric
        self.built: BuiltStep | None = None  # the latest convex problem
        self._scaling: Scaling | None = None
        self._scaled_at: Vector | None = None
        self._can_move: Mask | None = None

    def take(self, call: StepCall) -> StepResult:
        if call.problem is None:
            return updated(call, call.values)
        self.built = built = BuiltStep(call)
        if call.after is not None:
            return self._take_with_after(call, built)
        sizes = self._numeric.full_scales(built.full_x)
        found = self._solved(built, sizes)
        full_x = built.moved(found.z)
        if not np.isfinite(full_x).all():
            raise StepFailed("its solution stands for no finite point")
        free = built.indexing.free
        full_x[:free] = self._numeric.inside_bounds(full_x[:free], sizes[:free])
        if self._can_move is None:
            self._can_move = _movable(built, found)
        return StepResult(full_x, built.state_at(found.z), self._can_move)

    def _take_with_after(self, call: StepCall, built: BuiltStep) -> StepResult:
        try:
            found = self._solved(built, self._numeric.full_scales(built.full_x))
        except NoSolution as failure:
            # A bisection expects this, and reads the status. Any other `after` stumbles over None.
            _record(built.problem, failure.status, {})
            try:
                return updated(call, call.values_after())
            except (InputError, StepFailed):
                raise failure from None
        variables = built.coordinates.variables
        values = {each.id: built.coordinates.value(each, found.z, {}) for each in variables}
        _record(built.problem, cp.OPTIMAL, values, built.sense * built.rating(found.z))
        return updated(call, call.values_after())

    def _solved(self, built: BuiltStep, sizes: Vector) -> Solution:
        if self._scaled_at is None or np.any(
            abs(built.full_x - self._scaled_at) > _STALE_SCALING * sizes
        ):
            self._scaled_at = built.full_x
            self._scaling = None
        found = solution(built, sizes, self._scaling)
        self._scaling = found.scaling
        return found


def _movable(built: BuiltStep, found: Solution) -> Mask:
    scales = np.where(found.is_held, 0, found.scaling.scales)
    lengths = np.random.default_rng(0).uniform(0.5, 1, len(found.z))
    return built.moved(found.z + _TRIAL_MOVE * scales * lengths) != built.moved(found.z)


def _record(
    problem: cp.Problem, status: str, values: Mapping[int, Vector], objective: float | None = None
) -> None:
    """Leave the problem as cvxpy's own solve would, but for the dual values."""
    for variable in problem.variables():
        value = values.get(variable.id)
        variable.save_value(None if value is None else variable.project(value))
    problem._status = status
    problem._value = objective
    if status == cp.INFEASIBLE:
        problem._value = np.inf if isinstance(problem.objective, cp.Minimize) else -np.inf
