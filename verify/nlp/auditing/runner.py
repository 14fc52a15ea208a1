"""Run the method from one start, and measure every iterate on the model."""

from dataclasses import dataclass, field

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.scaling import Scaling
from verify.nlp.auditing.step.solution import USABLE, Solution, solution
from verify.nlp.auditing.study import Study, UserFunction
from verify.nlp.auditing.trajectory import Trajectory
from verify.vector import Mask, Vector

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


@dataclass(eq=False)
class RunLog:
    """What a run shows of the steps, beside its points."""

    trajectory: Trajectory = field(default_factory=Trajectory)
    is_users_error: bool = False
    suspects: list[Vector] = field(default_factory=list)  # from which a step went wrong
    blocks: dict[str, Mask] = field(default_factory=dict)  # which variables each step moves
    own_names: dict[str, list[str]] = field(default_factory=dict)  # of its other variables
    warnings: dict[str, str] = field(default_factory=dict)  # by the step's name
    seconds: float = 0.0


class Runner:
    def __init__(self, study: Study, numeric: NumericModel, start: Vector) -> None:
        self._study, self._gauge = study, numeric
        self._full_x = numeric.indexing.full(start)
        # For each step's name, its last scaling and the point at which that was first found.
        self._scalings: dict[str, tuple[Vector, Scaling]] = {}
        self.log = RunLog()
        self.trajectory = self.log.trajectory
        self.trajectory.add(numeric, start)

    @property
    def _x(self) -> Vector:
        return self._full_x[: self._gauge.indexing.free]

    def advance(self, threshold: float, rounds: int, max_iterations: int) -> Trajectory:
        """Go on until the objective changes by under `threshold` in so many `rounds` in a row."""
        trajectory = self.trajectory
        trajectory.status = self._iterate(threshold, rounds, max_iterations)
        if not np.array_equal(self._x, trajectory.iterates[-1]):
            trajectory.add(self._gauge, self._x)  # a round that broke off
        return trajectory

    def _iterate(self, threshold: float, rounds: int, max_iterations: int) -> str:
        """Returns the status."""
        trajectory = self.trajectory
        slow_rounds = idle_rounds = 0
        least_change = np.inf
        while len(trajectory.iterates) <= max_iterations:
            for step in self._study.steps:
                self._take(step)
                if trajectory.error is not None:
                    return "failed"
            x = self._x
            trajectory.add(self._gauge, x)
            change = abs(trajectory.costs[-1] - trajectory.costs[-2])
            size = _objective_size(self._gauge, x, trajectory.costs[-1])
            slow_rounds = slow_rounds + 1 if change <= threshold * size else 0
            if slow_rounds >= rounds and not _is_speeding_up(trajectory.costs):
                return "converged"
            if np.all(abs(x - trajectory.iterates[-2]) <= _SAME_POINT * abs(x)):
                return "converged"
            is_new_best = trajectory.costs[-1] < min(trajectory.costs[:-1]) - threshold * size / 10
            has_progressed = is_new_best or change < _SHRINKING * least_change
            idle_rounds = 0 if has_progressed else idle_rounds + 1
            least_change = min(least_change, change)
            if idle_rounds >= _PATIENCE:
                return "converged" if change <= _SOLVER_NOISE * size else "wandering"
        return "cut-off"

    def _take(self, step: UserFunction) -> None:
        """Take one step, and note on the trajectory whatever goes wrong."""
        trajectory, numeric = self.trajectory, self._gauge
        before = self._x
        iteration = len(trajectory.iterates)
        try:
            self._full_x = self._full_x_after(step)
        except InputError as error:
            trajectory.error = str(error)
            self.log.is_users_error = True
        except StepFailed as error:
            trajectory.error = f"{step.where}: in iteration {iteration}, {error}."
        is_worse = _is_worse(numeric, before, self._x)
        if is_worse and trajectory.worsening is None:
            trajectory.worsening = {
                "iteration": iteration,
                "step": step.name,
                "before": numeric.sense * numeric.cost(before),
                "after": numeric.sense * numeric.cost(self._x),
            }
        violation = trajectory.measure(numeric, self._x).violation
        is_infeasible = violation > _SUSPECT_VIOLATION * numeric.solver.tolerance
        if (trajectory.error or is_infeasible or is_worse) and not self.log.suspects:
            self.log.suspects.append(before)

    def _full_x_after(self, step: UserFunction) -> Vector:
        numeric, free = self._gauge, self._gauge.indexing.free
        built = BuiltStep(step, numeric.indexing, self._full_x)
        if built.loses_real_parts:
            self.log.warnings[step.name] = f"Warning: {step.where} {_LOST_REAL_PARTS}"
        sizes = numeric.full_scales(self._full_x)
        found_at, scaling = self._scalings.get(step.name, (self._full_x, None))
        if np.any(abs(self._full_x - found_at) > _STALE_SCALING * sizes):
            found_at = self._full_x
            scaling = None
        found = solution(built, sizes, scaling)
        self._scalings[step.name] = found_at, found.scaling
        if step.name not in self.log.blocks:
            self._note_block(built, found)
        full_x = built.moved(found.z)
        if not np.isfinite(full_x).all():
            raise StepFailed("its solution stands for no finite point")
        full_x[:free] = numeric.inside_bounds(full_x[:free], sizes[:free])
        return full_x

    def _note_block(self, built: BuiltStep, found: Solution) -> None:
        """Which of the model's variables the step can move."""
        scales = np.where(found.is_held, 0, found.scaling.scales)
        lengths = np.random.default_rng(0).uniform(0.5, 1, len(found.z))
        moves = built.moved(found.z + _TRIAL_MOVE * scales * lengths) != built.moved(found.z)
        self.log.blocks[built.step.name] = moves[: self._gauge.indexing.free]
        self.log.own_names[built.step.name] = [v.name() for v in built.coordinates.variables]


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
    cost = numeric.cost(before)
    noise = USABLE * numeric.cost_scale(before, numeric.scales(before)) + _ROUNDING * abs(cost)
    return numeric.cost(after) - cost > noise
