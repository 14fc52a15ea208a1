"""Run the method from one start, and measure every iterate on the model."""

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.path import Path
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.scaling import Scaling
from verify.nlp.auditing.step.solution import USABLE, Solution, solution
from verify.nlp.auditing.study import Study, UserFunction
from verify.vector import Vector

_PATIENCE = 20  # rounds with neither a better objective nor a smaller change
_SHRINKING = 0.9  # a change under this share of the least so far shows that the run converges
_SOLVER_NOISE = 1e-6  # a relative change with which an idle run has converged, and not wandered
_SAME_POINT = 1e-9  # a relative move that is below Clarabel's accuracy
_LEAST_SIZE = 1e-3  # of the objective's change over one scale, for an objective near zero
_GROWING_CHANGES = 4  # so many in a row are no noise: the run is leaving a saddle
_ROUNDING = 1e-12  # of the objective's value
_SUSPECT_VIOLATION = 10  # times the tolerance: more than the solver's last digits explain
_STALE_SCALING = 0.5  # in scales; after such a move the auxiliary variables are placed anew
_TRIAL_MOVE = 1e-3  # in scales; any will do that is above rounding and stays in a domain
_LOST_REAL_PARTS = (
    "has a complex constant whose real parts are all under 1e-5. cvxpy takes such a constant for "
    "imaginary and drops them, so your own runs of this step solve another problem than the one "
    "you wrote. The audit keeps them. Scale the constant, as by dividing each channel by the "
    "noise's amplitude."
)


class Runner:
    def __init__(self, study: Study, gauge: Gauge, start: Vector) -> None:
        self._study, self._gauge = study, gauge
        self._state = gauge.layout.state(start)
        # For each step's name, its last scaling and the state at which that was first found.
        self._scalings: dict[str, tuple[Vector, Scaling]] = {}
        self.path = Path()
        self.path.add(gauge, start)
        self.path.measure(gauge, start)

    @property
    def _x(self) -> Vector:
        return self._state[: self._gauge.layout.free]

    def advance(self, threshold: float, rounds: int, max_iterations: int) -> Path:
        """Go on until the objective changes by under `threshold` in so many `rounds` in a row."""
        path = self.path
        path.status = self._iterate(threshold, rounds, max_iterations)
        if not np.array_equal(self._x, path.iterates[-1]):
            path.add(self._gauge, self._x)  # a round that broke off
        return path

    def _iterate(self, threshold: float, rounds: int, max_iterations: int) -> str:
        """Returns the status."""
        path = self.path
        slow_rounds = idle_rounds = 0
        least_change = np.inf
        while len(path.iterates) <= max_iterations:
            for step in self._study.steps:
                self._take(step)
                if path.error is not None:
                    return "failed"
            x = self._x
            path.add(self._gauge, x)
            change = abs(path.costs[-1] - path.costs[-2])
            size = _objective_size(self._gauge, x, path.costs[-1])
            slow_rounds = slow_rounds + 1 if change <= threshold * size else 0
            if slow_rounds >= rounds and not _is_speeding_up(path.costs):
                return "converged"
            if np.all(abs(x - path.iterates[-2]) <= _SAME_POINT * abs(x)):
                return "converged"
            is_new_best = path.costs[-1] < min(path.costs[:-1]) - threshold * size / 10
            has_progressed = is_new_best or change < _SHRINKING * least_change
            idle_rounds = 0 if has_progressed else idle_rounds + 1
            least_change = min(least_change, change)
            if idle_rounds >= _PATIENCE:
                return "converged" if change <= _SOLVER_NOISE * size else "wandering"
        return "cut-off"

    def _take(self, step: UserFunction) -> None:
        """Take one step, and note on the path whatever goes wrong."""
        path, gauge = self.path, self._gauge
        before = self._x
        iteration = len(path.iterates)
        try:
            self._state = self._state_after(step)
        except InputError as error:
            path.error = str(error)
            path.is_users_error = True
        except StepFailed as error:
            path.error = f"{step.where}: in iteration {iteration}, {error}."
        is_worse = _is_worse(gauge, before, self._x)
        if is_worse and path.worsening is None:
            path.worsening = {
                "iteration": iteration,
                "step": step.name,
                "before": gauge.sense * gauge.cost(before),
                "after": gauge.sense * gauge.cost(self._x),
            }
        violation = path.measure(gauge, self._x)
        is_infeasible = violation > _SUSPECT_VIOLATION * gauge.solver.tolerance
        if (path.error or is_infeasible or is_worse) and not path.suspects:
            path.suspects.append(before)

    def _state_after(self, step: UserFunction) -> Vector:
        gauge, free = self._gauge, self._gauge.layout.free
        built = BuiltStep(step, gauge.layout, self._state)
        if built.loses_real_parts:
            self.path.warnings[step.name] = f"Warning: {step.where} {_LOST_REAL_PARTS}"
        sizes = gauge.state_scales(self._state)
        found_at, scaling = self._scalings.get(step.name, (self._state, None))
        if np.any(abs(self._state - found_at) > _STALE_SCALING * sizes):
            found_at = self._state
            scaling = None
        self.path.solves += 1
        found = solution(built, sizes, scaling)
        self._scalings[step.name] = found_at, found.scaling
        if step.name not in self.path.blocks:
            self._note_block(built, found)
        state = built.moved(found.z)
        if not np.isfinite(state).all():
            raise StepFailed("its solution stands for no finite point")
        state[:free] = gauge.inside_bounds(state[:free], sizes[:free])
        return state

    def _note_block(self, built: BuiltStep, found: Solution) -> None:
        """Which of the model's variables the step can move."""
        scales = np.where(found.is_held, 0, found.scaling.scales)
        lengths = np.random.default_rng(0).uniform(0.5, 1, len(found.z))
        moves = built.moved(found.z + _TRIAL_MOVE * scales * lengths) != built.moved(found.z)
        self.path.blocks[built.step.name] = moves[: self._gauge.layout.free]
        self.path.own_names[built.step.name] = [v.name() for v in built.coordinates.variables]


def _objective_size(gauge: Gauge, x: Vector, cost: float) -> float:
    """What a change is relative to: the objective, unless it is near zero or mostly a constant."""
    over_one_scale = gauge.cost_change(x, gauge.scales(x))
    return float(np.clip(abs(cost), _LEAST_SIZE * over_one_scale, over_one_scale or np.inf))


def _is_speeding_up(costs: list[float]) -> bool:
    changes = abs(np.diff(costs[-_GROWING_CHANGES - 2 :]))
    growth = np.diff(changes)
    return len(growth) == _GROWING_CHANGES and bool(np.all(growth > 0))


def _is_worse(gauge: Gauge, before: Vector, after: Vector) -> bool:
    """By more than the error of a step's solution explains."""
    cost = gauge.cost(before)
    noise = USABLE * gauge.cost_change(before, gauge.scales(before)) + _ROUNDING * abs(cost)
    return gauge.cost(after) - cost > noise
