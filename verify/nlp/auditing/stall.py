"""Why sound steps end at a point that is no optimum."""

from collections.abc import Mapping

import numpy as np

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Run, Stall
from verify.vector import Mask

_BINDING = 1e-5  # a relative slack within the error of a step's solution
_MOVED = 1e-3  # of the largest relative move; a smaller one is no part of the explanation
_HELD_SHARE = 1e-6  # of a constraint's change; a smaller part from held variables is rounding


def explained(numeric: NumericModel, place: int, run: Run, blocks: Mapping[str, Mask]) -> Stall:
    """A constraint couples if it binds, and a step sees only a part of the move that it needs."""
    assert run["optimum"] is not None
    x, better = (np.array(list(each["values"].values())) for each in (run, run["optimum"]))
    scales = numeric.scales(x)
    names = numeric.indexing.names
    shares = abs(better - x) / np.maximum(scales, abs(better))
    moves = shares > _MOVED * min(shares.max(), 1)
    is_binding = (numeric.scaled_residuals(x, scales) > -_BINDING) & ~numeric.is_bound
    parts = abs(numeric.jacobian(x) * (better - x)) * moves
    couples = np.zeros(len(parts), bool)
    for block in blocks.values():
        is_seen = numeric.uses[:, block].any(axis=1)
        needs_held = parts[:, ~block].sum(axis=1) > _HELD_SHARE * parts.sum(axis=1)
        couples |= is_binding & is_seen & needs_held
    is_held = moves & ~np.any(list(blocks.values()), axis=0)
    constraints = list(dict.fromkeys(numeric.names[row] for row in np.flatnonzero(couples)))
    if is_held.any():
        cause = "held"
    elif np.any(np.round(x - better)[numeric.problem.integers]):
        cause = "integers"
    elif constraints:
        cause = "coupling"
    else:
        cause = "unexplained"
    return {
        "run": place,
        "cause": cause,
        "constraints": constraints,
        "held": [names[column] for column in np.flatnonzero(is_held)],
        "move": [
            {
                "variable": names[column],
                "steps": [name for name, block in blocks.items() if block[column]],
                "limit": x[column],
                "optimum": better[column],
            }
            for column in np.argsort(-shares, kind="stable")
            if moves[column]
        ],
        "objective": run["optimum"]["objective"],
    }
