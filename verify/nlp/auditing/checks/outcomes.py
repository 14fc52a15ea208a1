"""`feasible` and `descends` for a plain update or an `after`: they are asked of what it returns."""

import numpy as np

from verify.nlp.auditing.checks.counterexamples import LEAST_FAULT, moved_fixed, worse_point
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Counterexample
from verify.vector import Vector


def returns_feasible(numeric: NumericModel, before: Vector, after: Vector) -> Counterexample | None:
    """Both points have their fixed entries."""
    indexing = numeric.indexing
    least = LEAST_FAULT * numeric.solver.tolerance
    drifts = np.where(indexing.is_fixed, abs(after - before) / numeric.full_scales(before), 0)
    if drifts.max() > least:
        place = int(drifts.argmax())
        return moved_fixed(numeric, before, after, place)
    violation, name = numeric.violation(after[: indexing.free])
    if violation <= least:
        return None
    how = f"breaks {name} by {violation:.2g} (relative)"
    if not np.isfinite(violation):
        how = f"lies outside the domain of {name}"
    return {
        "at": indexing.named(before),
        "point": indexing.named(after),
        "finding": f"From a feasible point, it returns one that {how}.",
        "constraint": name,
        "violation": violation,
    }


def returns_no_worse(
    numeric: NumericModel, before: Vector, after: Vector, is_optimum: bool
) -> Counterexample | None:
    x, y = before[: numeric.indexing.free], after[: numeric.indexing.free]
    has_risen = numeric.scaled_rise(x, y) > LEAST_FAULT * numeric.solver.tolerance
    if not (has_risen and numeric.is_feasible(y)):  # an infeasible one is for `feasible` to report
        return None
    if not is_optimum:
        return worse_point(numeric, x, y, "From a feasible point, it returns one at which")
    example = worse_point(numeric, x, y, "It does not rest at a confirmed optimum: from there,")
    example["at_optimum"] = True
    return example
