"""Run the method from one start, and measure every iterate on the model."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import CheckName
from verify.nlp.auditing.starts import Start
from verify.nlp.auditing.step.call import State, StepCall, StepFailed, StepInput
from verify.nlp.auditing.step.solution import USABLE
from verify.nlp.auditing.step.stepper import Stepper
from verify.nlp.auditing.study import Study, UserFunction
from verify.nlp.auditing.trajectory import Trajectory
from verify.vector import Mask, Vector

_FEW_ROUNDS = 2  # below the threshold before a run is judged; one slow round may be chance
_MANY_ROUNDS = 8  # below the threshold before a run counts as at rest short of an optimum
_PATIENCE = 20  # rounds with neither a better objective nor a smaller change
# While the run's own state changes, a point may rest and then move on. In so many rounds a weight
# that grows by a tenth grows 300-fold, and a bisection runs out of digits.
_PATIENCE_WITH_STATE = 60
_SHRINKING = 0.9  # a change under this share of the least so far shows that the run converges
_NEARING_FEASIBLE = 0.999  # likewise for a violation; any slower, and no run would get there
_SOLVER_NOISE = 1e-6  # a relative change with which an idle run has converged, and not wandered
_SAME_POINT = 1e-9  # a relative move that is below Clarabel's accuracy
_LEAST_SIZE = 1e-3  # of the objective's change over one scale, for an objective near zero
_GROWING_CHANGES = 4  # so many in a row are no noise: the run is leaving a saddle
_SUSPECT_VIOLATION = 10  # times the tolerance: more than the solver's last digits explain
_KEPT_ROUNDS = {2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256}  # for the checks; later ones are alike
_LOST_REAL_PARTS = (
    "has a complex constant whose real parts are all under 1e-5. cvxpy takes such a constant for "
    "imaginary and drops them, so your own runs of this step solve another problem than the one "
    "you wrote. The audit keeps them. Scale the constant, as by dividing each channel by the "
    "noise's amplitude."
)


@dataclass(eq=False)
class StepLog:
    """What one run shows of one step.

    Its inputs are feasible ones. They are from the second round on, if the step reads the run's
    state, since the first state is only the start's guess.
    """

    inputs: dict[int, StepInput] = field(default_factory=dict)  # by round; the latest is under 0
    harms: dict[CheckName, StepInput] = field(default_factory=dict)  # where it first did each
    can_move: Mask | None = None  # of the free variables; None until the step has been taken
    own_names: list[str] = field(default_factory=list)  # of its cvxpy variables
    warning: str | None = None


@dataclass(eq=False)
class RunLog:
    trajectory: Trajectory = field(default_factory=Trajectory)
    steps: dict[str, StepLog] = field(default_factory=lambda: defaultdict(StepLog))
    states: list[State] = field(default_factory=list)  # the first, and those of the kept rounds
    suspect: Vector | None = None  # the first point from which a step went wrong
    is_users_error: bool = False
    seconds: float = 0.0

    @property
    def blocks(self) -> dict[str, Mask]:
        """Which variables each step that was taken can move."""
        return {name: log.can_move for name, log in self.steps.items() if log.can_move is not None}


class Runner:
    def __init__(self, study: Study, numeric: NumericModel, start: Start) -> None:
        self._study = study
        self._numeric = numeric
        self._seed = start.seed
        self._steppers = {step: Stepper(numeric) for step in study.steps}
        self._full_x = numeric.indexing.full(start.x)
        self.state = start.state
        self.log = RunLog(states=[start.state])
        self.trajectory = self.log.trajectory
        self.trajectory.add(numeric, start.x)
        self._violation = self.trajectory.violations[0]
        self._ignores_point = True  # so far, every step is an update that has read nothing
        self.has_stopped = False  # further rounds would change nothing

    @property
    def x(self) -> Vector:
        return self._full_x[: self._numeric.indexing.free]

    def advance(self, threshold: float, max_iterations: int, until_rest: bool = False) -> None:
        """Go on until the objective changes by under `threshold` in a few rounds in a row, or with
        `until_rest` in so many that the run can be said to have come to rest."""
        self.trajectory.status = self._iterate(threshold, max_iterations, until_rest)
        if not np.array_equal(self.x, self.trajectory.iterates[-1]):
            self.trajectory.add(self._numeric, self.x, self._violation)  # a round that broke off

    def take_round(self) -> None:
        for place, step in enumerate(self._study.steps):
            self._take(step, place)
            if self.trajectory.error is not None:
                return
        if len(self.trajectory.iterates) in _KEPT_ROUNDS:
            self.log.states.append(self.state)
        self.trajectory.add(self._numeric, self.x, self._violation)

    def _iterate(self, threshold: float, max_iterations: int, until_rest: bool) -> str:
        """Returns the status."""
        trajectory, costs = self.trajectory, self.trajectory.costs
        slow_rounds = idle_rounds = 0
        least_change = least_violation = np.inf
        while len(trajectory.iterates) <= max_iterations:
            x_before, state_before = self.x, self.state
            self.take_round()
            if trajectory.error is not None:
                return "failed"
            has_new_state = bool(differing_keys(state_before, self.state))
            is_same_point = np.all(abs(self.x - x_before) <= _SAME_POINT * abs(self.x))
            if self._ignores_point or (is_same_point and not has_new_state):
                self.has_stopped = True
                return "converged"

            violation = self._violation.violation
            is_infeasible = violation > self._numeric.solver.tolerance
            nears_feasible = is_infeasible and violation < _NEARING_FEASIBLE * least_violation
            if is_infeasible:
                least_violation = min(least_violation, violation)
            change = abs(costs[-1] - costs[-2])
            size = _objective_size(self._numeric, self.x, costs[-1])
            is_slow = change <= threshold * size and not nears_feasible
            slow_rounds = slow_rounds + 1 if is_slow else 0
            needed = _slow_rounds_needed(until_rest or is_infeasible, has_new_state)
            if slow_rounds >= needed and not _is_speeding_up(costs):
                return "converged"

            is_new_best = costs[-1] < min(costs[:-1]) - threshold * size / 10
            has_progressed = is_new_best or nears_feasible or change < _SHRINKING * least_change
            idle_rounds = 0 if has_progressed else idle_rounds + 1
            least_change = min(least_change, change)
            if idle_rounds >= (_PATIENCE_WITH_STATE if has_new_state else _PATIENCE):
                return "converged" if change <= _SOLVER_NOISE * size else "wandering"
        return "cut-off"

    def _take(self, step: UserFunction, place: int) -> None:
        """Take one step, and log whatever goes wrong."""
        numeric, trajectory = self._numeric, self.trajectory
        iteration = len(trajectory.iterates)
        given = StepInput(self._full_x, self.state, (*self._seed, iteration, place))
        try:
            call = StepCall(step, numeric.indexing, given)
            result = self._steppers[step].take(call)
        except (InputError, StepFailed) as error:
            self.log.is_users_error = isinstance(error, InputError)
            lead = f"{step.where}: in iteration {iteration}, "
            trajectory.error = str(error) if self.log.is_users_error else f"{lead}{error}."
            self._suspect(self.x)
            return
        was_feasible = self._violation.violation <= numeric.solver.tolerance
        self._full_x = np.where(numeric.indexing.is_fixed, self._full_x, result.full_x)
        self.state = result.state
        self._violation = trajectory.measure(numeric, self.x)
        if call.point.read or call.problem is not None:
            self._ignores_point = False
        self._log_step(step, result.can_move)
        if was_feasible:
            self._log_move(call, iteration)

    def _log_step(self, step: UserFunction, can_move: Mask) -> None:
        log = self.log.steps[step.name]
        can_move = can_move[: self._numeric.indexing.free]
        log.can_move = can_move if log.can_move is None else log.can_move | can_move
        if built := self._steppers[step].built:
            log.own_names = [variable.name() for variable in built.coordinates.variables]
            if built.loses_real_parts:
                log.warning = f"Warning: {step.where} {_LOST_REAL_PARTS}"

    def _log_move(self, call: StepCall, iteration: int) -> None:
        """From a feasible point. The way back from any other may well cost something."""
        numeric = self._numeric
        before = call.given.full_x[: numeric.indexing.free]
        harms: list[CheckName] = []
        if self._violation.violation > _SUSPECT_VIOLATION * numeric.solver.tolerance:
            harms.append("feasible")
        if _is_worse(numeric, before, self.x):
            harms.append("descends")
            self.trajectory.worsening = self.trajectory.worsening or {
                "iteration": iteration,
                "step": call.step.name,
                "before": numeric.objective(before),
                "after": numeric.objective(self.x),
            }
        if harms:
            self._suspect(before)
        if iteration == 1 and call.state_read:
            return
        log = self.log.steps[call.step.name]
        log.inputs[iteration if iteration in _KEPT_ROUNDS else 0] = call.given
        for harm in harms:
            log.harms.setdefault(harm, call.given)

    def _suspect(self, x: Vector) -> None:
        if self.log.suspect is None:
            self.log.suspect = x


def differing_keys(state: State, other: State) -> set[str]:
    return {key for key in {*state, *other} if not _is_equal(state.get(key), other.get(key))}


def _is_equal(value: object, other: object) -> bool:
    try:
        return value is other or np.array_equal(np.asarray(value), np.asarray(other))
    except (TypeError, ValueError):  # such as arrays of several shapes in a list
        return False


def _slow_rounds_needed(until_rest: bool, has_new_state: bool) -> int:
    if not until_rest:
        return _FEW_ROUNDS
    return _PATIENCE_WITH_STATE if has_new_state else _MANY_ROUNDS


def _objective_size(numeric: NumericModel, x: Vector, cost: float) -> float:
    """What a change is relative to: the objective, unless it is near zero or mostly a constant."""
    over_one_scale = numeric.cost_scale(x, numeric.scales(x))
    return float(np.clip(abs(cost), _LEAST_SIZE * over_one_scale, over_one_scale or np.inf))


def _is_speeding_up(costs: list[float]) -> bool:
    changes = abs(np.diff(costs[-_GROWING_CHANGES - 2 :]))
    growth = np.diff(changes)
    return len(growth) == _GROWING_CHANGES and bool(np.all(growth > 0))


def _is_worse(numeric: NumericModel, before: Vector, after: Vector) -> bool:
    """By more than the error of a step's solution explains."""
    has_risen = numeric.cost(after) > numeric.cost(before)  # spares most steps the Hessian
    return has_risen and numeric.scaled_rise(before, after) > USABLE
