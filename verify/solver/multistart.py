"""Spread starts over a box, and sort what they reached into distinct optima."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from verify.vector import Vector

T = TypeVar("T")


def spread(count: int, dimension: int, generator: np.random.Generator) -> Vector:
    """A Latin hypercube in [0, 1), a row a start: each variable visits each 1/count of its range.

    Three lines here spare every run the import of scipy.stats, which takes longer than the starts.
    """
    slices = generator.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (slices + generator.random((count, dimension))) / count


def group(
    reached: Iterable[T], cost: Callable[[T], float], same: Callable[[T, T], bool]
) -> list[list[T]]:
    """Groups, best first, each led by its best member, to which the others are the `same`."""
    groups: list[list[T]] = []
    for item in sorted(reached, key=cost):
        home = next((members for members in groups if same(members[0], item)), None)
        if home is None:
            groups.append([item])
        else:
            home.append(item)
    return groups
