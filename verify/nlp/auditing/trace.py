"""The audit of iterates that were computed elsewhere."""

from collections.abc import Sequence

import numpy as np

from verify.nlp.auditing.limit import judged
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.partial_result import PartialResult
from verify.nlp.auditing.record import Check, CheckName, Counterexample, untested
from verify.nlp.auditing.trajectory import Trajectory, trajectory_through
from verify.nlp.measures.violation import INTEGRALITY
from verify.vector import Vector

_ROUNDED_VIOLATION = 1e-3  # a smaller one may come from a file that keeps four digits
_ROUNDED_RISE = 1e-4  # less, since near an optimum the objective is flat
_DIGITS = "If the file keeps only a few digits, save all of them, or pass a larger --tolerance."


def audit_trace(so_far: PartialResult, points: Sequence[Vector]) -> None:
    numeric = so_far.numeric
    numeric.learn_typical(np.array(points), next(iter(so_far.optima), None))
    trajectory = trajectory_through(numeric, points)
    so_far.runs[0] = judged(numeric, trajectory)
    so_far.checks[0] = [
        _needing_steps("touches"),
        _feasible(numeric, trajectory),
        _descends(numeric, trajectory),
        _needing_steps("tangent"),
    ]


def _needing_steps(name: CheckName) -> Check:
    check = untested(None, name, "It needs the steps.")
    check["applies"] = False
    return check


def _outcome(name: CheckName, count: int, example: Counterexample | None, note: str) -> Check:
    check = untested(None, name, note if example else "")
    check["holds"] = example is None
    check["counterexample"] = example
    check["points"] = count
    return check


def _feasible(numeric: NumericModel, trajectory: Trajectory) -> Check:
    iterates, violations = trajectory.iterates, trajectory.violations
    broken = [k for k, (size, _) in enumerate(violations) if size > numeric.solver.tolerance]
    if not broken:
        return _outcome("feasible", len(iterates), None, "")
    worst = max(broken, key=lambda k: (k > 0, violations[k][0]))
    size, name = violations[worst]
    example: Counterexample = {
        "at": numeric.indexing.named(iterates[max(worst - 1, 0)]),
        "point": numeric.indexing.named(iterates[worst]),
        "finding": f"Iterate {worst} breaks {name} by {size:.2g} (relative). Infeasible: "
        f"{len(broken)} of {len(iterates)}, the first being iterate {broken[0]}.",
        "constraint": name,
        "violation": size,
        "iterate": worst,
    }
    note = f"A step may leave out {name}, or put in its place an expansion that is no bound."
    if name.startswith(INTEGRALITY):
        note = "Relaxations and penalties are not whole at first, by design. The end must be."
    if broken == [0]:
        note = "Only the start is infeasible. Leave it out to judge the rest."
    return _outcome(
        "feasible", len(iterates), example, _DIGITS if size < _ROUNDED_VIOLATION else note
    )


def _descends(numeric: NumericModel, trajectory: Trajectory) -> Check:
    """The way back from an infeasible point may well cost something, and is not counted."""
    iterates = trajectory.iterates
    tolerance = numeric.solver.tolerance
    rises = {
        k: numeric.scaled_rise(iterates[k - 1], iterates[k])
        for k in range(1, len(iterates))
        if trajectory.violations[k - 1].violation <= tolerance and np.isfinite(trajectory.costs[k])
    }
    if not rises:
        return untested(None, "descends", "No feasible iterate has a successor.")
    worst = max(rises, key=rises.__getitem__)
    if rises[worst] <= tolerance:
        return _outcome("descends", len(iterates), None, "")
    before, after = map(numeric.objective, iterates[worst - 1 : worst + 1])
    example: Counterexample = {
        "at": numeric.indexing.named(iterates[worst - 1]),
        "point": numeric.indexing.named(iterates[worst]),
        "finding": f"At iterate {worst} the objective {'rises' if numeric.sense > 0 else 'falls'} "
        f"from {before:.9g} to {after:.9g}.",
        "objective": after,
        "objective_at": before,
        "iterate": worst,
    }
    note = "A surrogate may be no bound, or may not touch the objective."
    is_slight = rises[worst] < _ROUNDED_RISE
    return _outcome("descends", len(iterates), example, _DIGITS if is_slight else note)
