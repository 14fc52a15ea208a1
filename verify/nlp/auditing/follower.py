"""Run the method from one start, and measure every iterate on the model."""

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.path import Path
from verify.nlp.auditing.step.anchor import Anchor
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.solution import solution
from verify.nlp.auditing.study import Study, UserFunction
from verify.vector import Vector

_PATIENCE = 20  # rounds with neither a better objective nor a smaller change
_LEAST_RISE = 1e-5  # of the objective's change over one scale; no usable solution errs by more
_ROUNDING = 1e-12  # of the objective's value
_LOST_REAL_PARTS = (
    "has a complex constant whose real parts are all under 1e-5. cvxpy takes such a constant for "
    "imaginary and drops them, so your own runs of this step solve another problem than the one "
    "you wrote. The audit keeps them. Scale the constant, as by dividing each channel by the "
    "noise's amplitude."
)


def _is_worse(gauge: Gauge, before: Vector, after: Vector) -> bool:
    cost = gauge.cost(before)
    noise = _LEAST_RISE * gauge.cost_change(before, gauge.scales(before)) + _ROUNDING * abs(cost)
    return gauge.cost(after) - cost > noise


class Follower:
    def __init__(self, study: Study, gauge: Gauge, start: Vector) -> None:
        self._study, self._gauge, self._state = study, gauge, gauge.layout.state(start)
        self._anchors: dict[str, tuple[Vector, Anchor]] = {}
        self.path = Path()
        self.path.add(gauge, start)
        self.path.measure(gauge, start)

    def follow(self, calm: float, rounds: int, most: int) -> Path:
        """On, until the objective's relative change stays below `calm` for so many `rounds`."""
        path, gauge, quiet, idle, least = self.path, self._gauge, 0, 0, np.inf
        path.status = "cut-off"
        while len(path.iterates) <= most:
            if not all(self._has_stepped(step) for step in self._study.steps):
                path.status = "failed"
                break
            path.add(gauge, x := self._state[: gauge.layout.free])
            change, scales = abs(path.costs[-1] - path.costs[-2]), gauge.scales(x)
            reach = gauge.cost_change(x, scales)
            size = np.clip(abs(path.costs[-1]), 1e-3 * reach, reach or np.inf)
            quiet = quiet + 1 if change <= calm * size else 0
            paces = np.diff(abs(np.diff(path.costs[-6:])))
            is_gathering_pace = len(paces) == 4 and np.all(paces > 0)  # as on leaving a saddle
            is_still = np.all(abs(x - path.iterates[-2]) <= 1e-9 * abs(x))
            if (quiet >= rounds and not is_gathering_pace) or is_still:
                path.status = "converged"
                break
            has_gained = (
                change < 0.9 * least or path.costs[-1] < min(path.costs[:-1]) - calm * size / 10
            )
            idle, least = 0 if has_gained else idle + 1, min(least, change)
            if idle >= _PATIENCE:
                path.status = "converged" if change <= 1e-6 * size else "wandering"
                break
        if not np.array_equal(x := self._state[: gauge.layout.free], path.iterates[-1]):
            path.add(gauge, x)  # a round that broke off
        return path

    def _has_stepped(self, step: UserFunction) -> bool:
        path, gauge = self.path, self._gauge
        before, when = self._state[: gauge.layout.free], f"in iteration {len(path.iterates)}"
        try:
            self._state = self._after(step)
        except InputError as error:
            path.error, path.is_users_error = str(error), True
        except StepFailed as error:
            path.error = f"{step.where}: {when}, {error}."
        after = self._state[: gauge.layout.free]
        has_risen = _is_worse(gauge, before, after)
        if has_risen and path.worsening is None:
            path.worsening = {
                "iteration": len(path.iterates),
                "step": step.name,
                "before": gauge.sense * gauge.cost(before),
                "after": gauge.sense * gauge.cost(after),
            }
        is_broken = path.measure(gauge, after) > 10 * gauge.solver.tolerance
        if (path.error or is_broken or has_risen) and not path.suspects:
            path.suspects.append(before)
        return path.error is None

    def _after(self, step: UserFunction) -> Vector:
        gauge, layout = self._gauge, self._gauge.layout
        built, sizes = BuiltStep(step, layout, self._state), gauge.state_scales(self._state)
        if built.loses_real_parts:
            self.path.warnings[step.name] = f"Warning: {step.where} {_LOST_REAL_PARTS}"
        then, anchor = self._anchors.get(step.name, (self._state, None))
        if np.any(abs(self._state - then) > 0.5 * sizes):
            then, anchor = self._state, None
        self.path.solves += 1
        found = solution(built, sizes, anchor)
        self._anchors[step.name] = then, found.anchor
        if step.name not in self.path.blocks:
            self._note_block(built, found.z, found.anchor.scales * ~found.is_held)
        state = built.moved(found.z)
        if not np.isfinite(state).all():
            raise StepFailed("its solution stands for no finite point")
        state[: layout.free] = gauge.inside_bounds(state[: layout.free], sizes[: layout.free])
        return state

    def _note_block(self, built: BuiltStep, z: Vector, scales: Vector) -> None:
        shaken = z + 1e-3 * scales * np.random.default_rng(0).uniform(0.5, 1, len(z))
        moves = built.moved(shaken) != built.moved(z)
        self.path.blocks[built.step.name] = moves[: self._gauge.layout.free]
        self.path.own_names[built.step.name] = [v.name() for v in built.coordinates.variables]
