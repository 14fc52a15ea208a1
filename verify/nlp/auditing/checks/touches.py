"""`touches`: the expansion point itself is feasible for the step."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.counterexamples import MOST_MARKED
from verify.nlp.auditing.checks.orbit import subproblem_at
from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.points import is_off_bounds, off_bounds, restored
from verify.nlp.auditing.record import Counterexample
from verify.nlp.auditing.step.call import StepFailed
from verify.vector import Vector

_LEAST_CUT = 1e-5  # far above a solver's error, and above a margin such as x ≤ 1 − 1e-6
_POINTS_BEYOND = 3  # at one expansion point; only one if each needs a solve
_COLUMNS = 2  # along which the step's edge is sought, both ways
_RADIUS = 10  # in scales, within which it is sought
_OVERSHOOT = 1.05  # of the way to the edge: past it, and likely still feasible for the model
_LEAST_OVERSHOOT = 1e-3  # in scales; less means that the edge is a bound of the model too


def touches(subproblem: Subproblem, generator: np.random.Generator) -> Counterexample | None:
    if found := _cut_off(subproblem):
        return found
    if subproblem.place % 2:  # each point beyond costs another call of the step
        return None
    if subproblem.built.call.state_read:  # the state need not suit another point
        return None
    count = 1 if subproblem.has_auxiliaries else _POINTS_BEYOND
    for x in islice(_just_beyond(subproblem, generator), count):
        with suppress(StepFailed, InputError):
            turns = subproblem.orbit is not None
            beyond = subproblem_at(subproblem.built.call.at(x), subproblem.numeric, turns)
            if found := _cut_off(beyond):
                return found
    return None


def _just_beyond(subproblem: Subproblem, generator: np.random.Generator) -> Iterator[Vector]:
    """Feasible points past the step's edge. A limit that is too tight is still there for them."""
    numeric = subproblem.numeric
    count = len(subproblem.columns)
    for column in generator.permutation(count)[:_COLUMNS]:
        for sign in generator.permutation([-1, 1]):
            z = subproblem.farthest(sign * np.eye(1, count, column)[0], _RADIUS)
            if z is None:
                continue
            edge = subproblem.point(z)
            x = off_bounds(numeric, subproblem.x + _OVERSHOOT * (edge - subproblem.x))
            overshoot = sign * ((x - edge) / subproblem.scales)[subproblem.columns[column]]
            feasible = restored(numeric, x) if overshoot > _LEAST_OVERSHOOT else None
            if feasible is None or not is_off_bounds(numeric, feasible):
                continue
            if numeric.is_feasible(feasible):
                yield feasible


def _solver_free_residuals(subproblem: Subproblem) -> Vector:
    """Zero for a constraint with an auxiliary variable in it, which needs a solver's word."""
    return np.where(subproblem.uses_auxiliaries, 0, subproblem.residuals(subproblem.scaling.centre))


def _cut_off(subproblem: Subproblem) -> Counterexample | None:
    at = subproblem.numeric.indexing.named(subproblem.x)
    if subproblem.scaling.mismatch > _LEAST_CUT:
        finding = "No values of the step's variables stand for the point."
        return {"at": at, "point": at, "finding": finding, "violation": subproblem.scaling.mismatch}
    fit = subproblem.here
    if subproblem.has_auxiliaries and not (fit.is_accurate and fit.relaxation <= _LEAST_CUT):
        fit = subproblem.fit(best_rated=False)
    residuals = subproblem.residuals(fit.z)
    if residuals.max(initial=0) <= _LEAST_CUT:
        return None
    plain = _solver_free_residuals(subproblem)
    is_unique = np.linalg.matrix_rank(subproblem.move_basis) == subproblem.move_basis.shape[1]
    if is_unique and plain.max() > _LEAST_CUT:
        residuals = plain
    elif not (fit.is_accurate and subproblem.is_fit_exhaustive):
        raise StepFailed("Clarabel could not settle the step's auxiliary variables")
    elif fit.relaxation <= _LEAST_CUT:
        return None
    name = subproblem.built.described_entry(int(residuals.argmax()))
    size = float(residuals.max())
    return {
        "at": at,
        "point": at,
        "finding": f"The point is feasible for the model, but in the step {name} cuts it off, "
        f"with a scaled residual of {size:.2g}.",
        "constraint": name,
        "step_constraint": name,
        "violation": size,
        "entries": subproblem.names_in(int(residuals.argmax()))[:MOST_MARKED],
    }
