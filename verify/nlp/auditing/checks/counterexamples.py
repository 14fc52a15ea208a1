"""What the counterexamples of convex steps and of updates have in common."""

import numpy as np

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Counterexample
from verify.vector import Vector

LEAST_FAULT = 10  # times the tolerance, so that no fault hangs on the tolerance itself
_EXPLAINED = 0.9  # the share of a change that the marked entries make
MOST_MARKED = 8  # more would mark nothing out


def worse_point(numeric: NumericModel, at: Vector, x: Vector, lead: str) -> Counterexample:
    before, after = numeric.objective(at), numeric.objective(x)
    verb = "rises" if numeric.sense > 0 else "falls"
    return {
        "at": numeric.indexing.named(at),
        "point": numeric.indexing.named(x),
        "finding": f"{lead} the objective {verb} from {before:.7g} to {after:.7g}.",
        "objective": after,
        "objective_at": before,
    }


def moved_fixed(numeric: NumericModel, before: Vector, after: Vector, place: int) -> Counterexample:
    """Both points have their fixed entries, of which the one at `place` has moved."""
    indexing = numeric.indexing
    name = indexing.names[place]
    return {
        "at": indexing.named(before),
        "point": indexing.named(after) | {name: float(after[place])},
        "finding": f"The step moves {name} to {after[place]:.6g}, which the model fixes at "
        f"{before[place]:.6g}.",
        "constraint": name,
        "entries": [name],
    }


def entries_that_matter(numeric: NumericModel, example: Counterexample) -> list[str]:
    """Those whose moves change the broken constraint, or else the objective, the most."""
    at, x = (np.array(list(values.values())) for values in (example["at"], example["point"]))
    rows = np.array(numeric.names) == example.get("constraint", "")
    if rows.any():
        slopes = abs(numeric.jacobian(at)[rows]) + abs(numeric.jacobian(x)[rows])
        changes = slopes.sum(axis=0) * abs(x - at)
    else:
        changes = (abs(numeric.gradient(at)) + abs(numeric.gradient(x))) * abs(x - at)
    order = np.argsort(-changes, kind="stable")
    explained_before = np.cumsum(changes[order]) - changes[order]
    needed = order[explained_before < _EXPLAINED * changes.sum()]
    return [numeric.indexing.names[column] for column in needed[:MOST_MARKED]]
