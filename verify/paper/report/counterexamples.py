"""Seeded searches for counterexamples, on numbers short enough to check by hand."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from verify.vector import Vector

SAMPLES = 100_000
_NOISE = 1e-12
_SHORT_NUMBERS = np.array([0.1, 0.2, 0.5, 1, 2, 3, 5, 8])
_SHORT_SHARES = np.array([0.1, 0.2, 0.5, 0.8, 0.9])


@dataclass(frozen=True)
class Counterexample:
    """At `point`, the side that should be `smaller` exceeds the one that should be `larger`."""

    point: tuple[float, ...]
    smaller: float
    larger: float


def violate(sides: Callable[..., tuple[Vector, Vector]], names: str) -> Counterexample | None:
    """Search for a breach of sides[0] ≤ sides[1]: at short numbers, then from 1e-4 to 1e4.

    `names` lists the arguments, which are all positive; η is below 1 too.
    """
    generator = np.random.default_rng(0)
    is_share = np.array([name == "η" for name in names.split(", ")])
    shape = (len(is_share), SAMPLES // 2)
    short, wide = generator.choice(_SHORT_NUMBERS, shape), 10 ** generator.uniform(-4, 4, shape)
    short[is_share] = generator.choice(_SHORT_SHARES, shape)[is_share]
    wide[is_share] /= 1 + wide[is_share]
    for points in (short, wide):
        smaller, larger = sides(*points)
        excess = (smaller - larger) / (np.abs(smaller) + np.abs(larger))
        if excess[worst := np.argmax(excess)] > _NOISE:
            point = tuple(points[:, worst].tolist())
            return Counterexample(point, float(smaller[worst]), float(larger[worst]))
    return None


def violate_convexity(
    function: Callable[..., Vector], names: str, *, concave: bool = False
) -> Counterexample | None:
    """Two points whose midpoint lies on the wrong side of their chord; `point` holds both."""

    def sides(*both: Vector) -> tuple[Vector, Vector]:
        one, other = np.split(np.array(both), 2)
        middle, chord = function(*(one + other) / 2), (function(*one) + function(*other)) / 2
        return (chord, middle) if concave else (middle, chord)

    return violate(sides, f"{names}, {names}")


def chord_in_words(found: Counterexample | None, names: str, *, concave: bool = False) -> str:
    if found is None:
        return f"no counterexample among {SAMPLES:,} random chords"
    half = len(found.point) // 2
    ends = (", ".join(f"{x:g}" for x in part) for part in (found.point[:half], found.point[half:]))
    middle, chord = (found.larger, found.smaller) if concave else (found.smaller, found.larger)
    return "between ({}) = ({}) and ({}), ".format(names, *ends) + (
        f"it is {middle:.4g} at the midpoint, {'below' if concave else 'above'} the chord's "
        f"{chord:.4g}"
    )
