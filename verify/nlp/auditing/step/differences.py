"""How a function of a step's variables changes, by finite differences."""

from collections.abc import Callable, Sequence

import numpy as np

from verify.nlp.auditing.indexing import Places
from verify.nlp.local.algebra import finite
from verify.vector import Vector

Function = Callable[[Vector], Vector]
CENTRAL_STEP = 1e-5  # in scales; about the cube root of the rounding error, which is best
_SAMPLE_STEP = 1e-2  # in scales; short enough to stay in a domain, and far above rounding


def slopes(function: Function, z: Vector, steps: Vector, places: Places) -> Vector:
    """Central differences, a column for each of the `places`."""
    columns = []
    for place in places:
        move = np.zeros_like(z)
        move[place] = steps[place]
        columns.append((function(z + move) - function(z - move)) / (2 * steps[place]))
    return finite(np.array(columns).T)


def samples_around(z: Vector, scales: Vector) -> list[Vector]:
    """Two pairs of opposite points near z, always in the same directions, for `spread`."""
    generator = np.random.default_rng(0)
    lengths = generator.uniform(0.5, 1, (2, len(z)))
    moves = lengths * generator.choice([-1, 1], (2, len(z)))
    return list(z + _SAMPLE_STEP * scales * np.vstack([moves, -moves]))


def spread(value: Vector, at_samples: Sequence[Vector]) -> Vector:
    """About how far a move of one scale in each variable takes a value."""
    changes = abs(np.array(at_samples) - value) / _SAMPLE_STEP
    return np.where(np.isfinite(changes), changes, 0).max(axis=0)


def spread_of(function: Function, z: Vector, scales: Vector) -> Vector:
    return spread(function(z), [function(sample) for sample in samples_around(z, scales)])
