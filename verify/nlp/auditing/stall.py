"""Why sound steps end at a point that is no optimum."""

from collections.abc import Mapping

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.record import Run, Stall
from verify.vector import Mask

_BINDING = 1e-5  # relative slack
_MOVED = 1e-3  # of a variable's scale


def explained(gauge: Gauge, place: int, run: Run, blocks: Mapping[str, Mask]) -> Stall:
    """A constraint couples if it binds, and a step sees only a part of the move that it needs."""
    assert run["optimum"] is not None
    x, better = (np.array(list(each["values"].values())) for each in (run, run["optimum"]))
    scales, names = gauge.scales(x), gauge.layout.names
    shares = abs(better - x) / np.maximum(scales, abs(better))
    moves = shares > _MOVED * min(shares.max(), 1)
    is_binding = (gauge.excess(x, scales) > -_BINDING) & ~gauge.is_bound
    parts = abs(gauge.jacobian(x) * (better - x)) * moves
    couples = np.zeros(len(parts), bool)
    for block in blocks.values():
        is_seen = gauge.uses[:, block].any(axis=1)
        couples |= is_binding & is_seen & (parts[:, ~block].sum(axis=1) > 1e-6 * parts.sum(axis=1))
    is_held = moves & ~np.any(list(blocks.values()), axis=0)
    constraints = list(dict.fromkeys(gauge.names[row] for row in np.flatnonzero(couples)))
    return {
        "run": place,
        "cause": "held" if is_held.any() else "coupling" if constraints else "unexplained",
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
