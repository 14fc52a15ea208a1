"""Prove that a system F = 0 has exactly one root in a box, and that F′ is regular all over it."""

from collections.abc import Callable

import numpy as np

from verify.nlp.exact.enclosure import EPSILON, Enclosure
from verify.nlp.local.algebra import eigenvalues_above, norm_bound
from verify.nlp.local.saddle import Saddle
from verify.vector import Vector

BlocksOver = Callable[[Vector], tuple[Enclosure, Enclosure]]

_BLOCK = 256  # rows of the inverse that are held at one time
_LARGE = 2 * _BLOCK  # from this size on, the test by norms comes first
_COARSEST = 1e-9  # a radius, in balanced variables, within which a slack may pass for zero
_INFLATIONS = 3  # of the box; a regular root needs one or two
_EVEN_SHARE = 1e-6  # of the widest side, which every side gets, so that none is a mere point
_LEAST_RADIUS = 1e-100  # for an exact root, since the test is a strict inequality
_INVERSE_ITERATIONS = 6  # the estimate need only be good to a factor of two


def root_radius(system: Saddle, residual: Enclosure, blocks_over: BlocksOver) -> Vector | None:
    """The last radius r tried if F has exactly one root within it, or else None.

    `residual` encloses F at the centre, and `blocks_over(r)` the H and J of F′ within r of it.
    Krawczyk's test: for any matrix R, here about K⁻¹,   |R·F| + |I − R·F′|·r < r.
    """
    if not system.size:
        return np.zeros(0)
    residual = Enclosure(*(system.balance * part for part in residual))
    if system.size > _LARGE:
        least = _least_eigenvalue(system)
        radius = _by_norms(system, least, residual, blocks_over)
        if radius is not None or least < _COARSEST:
            return radius
    at_the_centre = Enclosure(system.matrix, 0 * system.matrix)
    image = _image(system, residual, at_the_centre, np.zeros(system.size))
    for _ in range(_INFLATIONS):
        if not np.isfinite(image).all():
            return None
        radius = 2 * image + _EVEN_SHARE * image.max() + _LEAST_RADIUS
        slope = Enclosure(*map(system.balanced, *blocks_over(system.balance * radius)))
        image = _image(system, residual, slope, radius)
        if np.all(image < radius):
            return system.balance * radius
    return None


def _image(system: Saddle, residual: Enclosure, slope: Enclosure, radius: Vector) -> Vector:
    """The left side of the test. R is made a few rows at a time, and never stored."""
    size = system.size
    rounding = (size + 2) * EPSILON  # of a dot product in floats
    doubt = residual.radius + slope.radius @ radius
    doubt += rounding * (abs(residual.mid) + abs(slope.mid) @ radius)
    image = np.empty(size)
    for first in range(0, size, _BLOCK):
        identity = np.eye(size, min(_BLOCK, size - first), -first)
        inverse = system.solve_balanced(identity)  # K is symmetric, so these are rows of R
        rows = slice(first, first + _BLOCK)
        image[rows] = abs(residual.mid @ inverse) + doubt @ abs(inverse)
        if radius.any():
            image[rows] += radius @ abs(identity - slope.mid @ inverse)
    return image * (1 + 4 * rounding)


def _least_eigenvalue(system: Saddle) -> float:
    """About the least in size, by inverse iteration."""
    if not system.is_regular:
        return 0.0
    vector = np.random.default_rng(0).normal(size=system.size)
    for _ in range(_INVERSE_ITERATIONS):
        vector = system.solve_balanced(vector / np.linalg.norm(vector))
    return float(np.nan_to_num(1 / np.linalg.norm(vector)))


def _by_norms(
    system: Saddle, least: float, residual: Enclosure, blocks_over: BlocksOver
) -> Vector | None:
    """Krawczyk's test takes quadratic time. This is coarser, and takes two factorisations.

    If no eigenvalue of K lies within σ of zero and ‖F′ − K‖ ≤ σ/2, Newton's map with K halves
    distances, so there is one root within 2·‖F‖/σ. The factors 2.001 and 0.49 cover rounding.
    """
    sigma = least / 4
    length = 2.001 * np.linalg.norm(abs(residual.mid) + residual.radius) / sigma + _LEAST_RADIUS
    if not length < _COARSEST:
        return None
    above, below = (eigenvalues_above(sign * system.matrix, sigma) for sign in (1, -1))
    if above + below < system.size:
        return None
    slope = Enclosure(*map(system.balanced, *blocks_over(system.balance * length)))
    is_close = norm_bound(abs(slope.mid - system.matrix) + slope.radius) < 0.49 * sigma
    return system.balance * length if is_close else None
