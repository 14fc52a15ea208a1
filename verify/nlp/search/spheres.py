"""Constraints that are spheres or balls, such as unit moduli and power budgets.

A solver needs no multiplier for them: x = r·u/‖u‖ lies on the sphere for every u. A ball is the
shadow of a sphere in one more dimension, so it takes one more entry of u, which x leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from verify.nlp.model.model import Constraint, Model
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import Tape
from verify.vector import Vector


class Sphere(NamedTuple):
    """Σ (xᵢ/radiusᵢ)² = 1 over the `columns`, or ≤ 1 for a ball."""

    constraint: int
    columns: list[int]
    radii: list[float]
    is_ball: bool


def find_spheres(model: Model) -> list[Sphere]:
    """No two share a variable, and no variable of theirs has a bound."""
    tape = model.tape
    available = {
        place: column
        for column, (place, variable) in enumerate(
            zip(tape.variable_nodes, model.variables, strict=True)
        )
        if math.isinf(variable.lower) and math.isinf(variable.upper)
    }
    spheres = []
    for index, constraint in enumerate(model.constraints):
        found = _as_a_sphere(tape, constraint)
        if found is not None and found[0].keys() <= available.keys():
            radii, is_ball = found
            columns = [available.pop(place) for place in radii]
            spheres.append(Sphere(index, columns, list(radii.values()), is_ball))
    return spheres


def _as_a_sphere(tape: Tape, constraint: Constraint) -> tuple[dict[int, float], bool] | None:
    """The radius for each node that is squared, and whether the inside is allowed too."""
    _, body, lower, upper = constraint
    terms = {place: float(weight) for place, weight in tape.multiplied_out([(1, body)]).items()}
    constant = terms.pop(-1, 0.0)
    lower, upper = lower - constant, upper - constant
    if all(weight < 0 for weight in terms.values()):
        terms = {place: -weight for place, weight in terms.items()}
        lower, upper = -upper, -lower
    is_ball = lower <= 0
    has_radius = 0 < upper < math.inf and (is_ball or lower == upper)
    if not (terms and has_radius and min(terms.values()) > 0):
        return None
    bases = [_base(tape, place, 2) for place in terms]
    if None not in bases and len(set(bases)) == len(bases):
        radii = [math.sqrt(upper / weight) for weight in terms.values()]
        return {base: r for base, r in zip(bases, radii, strict=True) if base is not None}, is_ball
    (place, weight), *others = terms.items()
    radicand = _base(tape, place, 0.5)
    if others or radicand is None:
        return None
    square = (upper / weight) * (upper / weight)  # of a norm's limit
    return _as_a_sphere(tape, Constraint("", radicand, -math.inf if is_ball else square, square))


def _base(tape: Tape, place: int, exponent: float) -> int | None:
    """The node of which this one is that power, if there is one."""
    name, arguments, data = tape.nodes[place]
    exponents = OPERATIONS[name].exponents(data)
    if exponents is None or len(set(arguments)) != 1 or sum(exponents) != exponent:
        return None
    return arguments[0]


class SphericalCoordinates:
    """u has an entry for each variable, and then one for each ball. Its entries are about 1."""

    def __init__(self, spheres: list[Sphere], scales: Vector) -> None:
        self._count = len(scales)
        self.size = self._count + sum(sphere.is_ball for sphere in spheres)
        self.scales = scales.copy()  # x = scales·u once u is normalised
        self._sphere_of = np.full(self.size, len(spheres))  # the last stands for none
        extra = iter(range(self._count, self.size))
        for index, sphere in enumerate(spheres):
            entries = [*sphere.columns, next(extra)] if sphere.is_ball else sphere.columns
            self._sphere_of[entries] = index
            self.scales[sphere.columns] = np.divide(sphere.radii, math.sqrt(len(entries)))
        self._is_on_a_sphere = self._sphere_of < len(spheres)
        self._dimensions = np.bincount(self._sphere_of)[self._sphere_of]

    def _means(self, entries: Vector) -> Vector:
        """Over each entry's own sphere."""
        return np.bincount(self._sphere_of, entries)[self._sphere_of] / self._dimensions

    def _lengths(self, u: Vector) -> Vector:
        return np.where(self._is_on_a_sphere, np.sqrt(self._means(u * u)), 1.0)

    def normalised(self, u: Vector) -> Vector:
        return u / self._lengths(u)

    def point(self, unit: Vector) -> Vector:
        """For a normalised u."""
        return self.scales * unit[: self._count]

    def pulled_back(self, u: Vector, gradient: Vector) -> Vector:
        """From a gradient in x, the one in u. It has no radial part."""
        lengths = self._lengths(u)
        unit = u / lengths
        slopes = np.zeros(self.size)
        slopes[: self._count] = self.scales * gradient
        radial = np.where(self._is_on_a_sphere, self._means(slopes * unit), 0.0)
        return (slopes - radial * unit) / lengths

    def shared(self, entries: Vector) -> Vector:
        """With the mean of each sphere in place of its entries."""
        return np.where(self._is_on_a_sphere, self._means(entries), entries)

    def towards(self, x: Vector) -> Vector:
        """On each sphere, the point in the direction of x. In a ball it lies a little inside."""
        u = np.zeros(self.size)
        u[: self._count] = x / self.scales
        u[self._count :] = self._lengths(u)[self._count :]
        has_no_direction = self._lengths(u) == 0
        return self.normalised(np.where(has_no_direction, 1.0, u))
