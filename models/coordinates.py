"""The coordinates in which the problem is convex: ln of each variable, and w = ln ln(1/η)."""

import numpy as np

from models.allocation import Allocation
from verify.vector import Numeric


def to_log(point: Allocation) -> dict[str, Numeric]:
    logs = {name: np.log(value) for name, value in point.variables().items()}
    return logs | {"eta": np.log(-logs["eta"])}


def from_log(logs: dict[str, Numeric]) -> Allocation:
    values = {name: np.exp(value) for name, value in logs.items()}
    values["eta"] = np.exp(-values["eta"])
    return Allocation.of(values)


def between(start: Allocation, end: Allocation, share: float) -> Allocation:
    """The point `share` of the way along the segment that is straight in these coordinates.

    By convexity, no constraint and no objective is worse there than at the worse end.
    """
    # Written as a factor on `start`, so that a variable on which both agree keeps every bit.
    far = end.variables()
    values = {name: near * (far[name] / near) ** share for name, near in start.variables().items()}
    values["eta"] = float(start.eta ** ((np.log(end.eta) / np.log(start.eta)) ** share))
    return Allocation(**values)


def distance(origin: Allocation, other: Allocation) -> float:
    """The largest relative change of any one variable."""
    far = other.variables()
    return max(float(np.max(np.abs(far[k] / near - 1))) for k, near in origin.variables().items())
