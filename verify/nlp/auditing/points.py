"""Feasible points, inside the model's set and on its boundaries, at which the steps are checked."""

from collections.abc import Iterator, Sequence
from itertools import count, cycle, islice

import numpy as np

from verify.nlp.auditing.gauge import NEAR_ZERO, Gauge
from verify.vector import Mask, Vector

_HAIR = 1e-11  # a point on a boundary stays this far inside, so that rounding cannot cut it off


def restored(
    gauge: Gauge,
    x: Vector,
    tight: Mask | None = None,
    slack: float = _HAIR,
    is_free: Mask | bool = True,
) -> Vector | None:
    """A feasible point near x, at which the `tight` rows bind and the others have `slack`.

    Newton's steps of least norm. Each variable moves in units of its distance from its bounds, so
    that it reaches none.
    """
    is_pinned = gauge.is_equality | (False if tight is None else tight)
    wanted = np.where(gauge.is_equality, 0, np.where(is_pinned, -_HAIR, -slack))
    if not np.isfinite([gauge.cost(x), *gauge.rows(x)]).all():
        return None
    for _ in range(60):
        scales = gauge.scales(x)
        miss = gauge.excess(x, scales) - wanted
        allowed = np.where(gauge.is_equality, 1e-13, -wanted / 2)
        if np.all((np.where(is_pinned, abs(miss), miss) <= allowed) | gauge.is_bound):
            return x
        rows = ~gauge.is_bound & (is_pinned | (miss > -allowed))
        units = is_free * np.minimum(scales, np.minimum(x - gauge.lower, gauge.upper - x))
        jacobian = gauge.jacobian(x)[rows]
        reach = np.maximum(abs(jacobian) @ np.maximum(scales, abs(x)), 1e-300)
        target = wanted[rows] - gauge.rows(x)[rows] / reach
        target = np.where(is_pinned[rows], target, np.minimum(target, 0))
        matrix = jacobian * units / reach[:, None]
        if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
            break
        move = np.linalg.lstsq(matrix, target, rcond=1e-10)[0]
        move *= units / max(1, abs(move).max(initial=0) / 0.7)
        tries = (x + share * move for share in (1, 0.3, 0.03))
        defined = (y for y in tries if np.isfinite([gauge.cost(y), *gauge.rows(y)]).all())
        if (moved := next(defined, None)) is None or np.array_equal(moved, x):
            break
        x = moved
    return None


def _margins(gauge: Gauge, share: float) -> Vector:
    return share * np.minimum(gauge.typical, gauge.upper - gauge.lower)


def off_bounds(gauge: Gauge, x: Vector, share: float = NEAR_ZERO) -> Vector:
    """Steps divide by the point, and keep small floors such as p ≥ 1e-9. Neither is a slip."""
    margins = _margins(gauge, share)
    return np.clip(x, gauge.lower + margins, gauge.upper - margins)


def is_off_bounds(gauge: Gauge, x: Vector) -> bool:
    return np.array_equal(x, off_bounds(gauge, x, NEAR_ZERO / 10))


def _shaken(gauge: Gauge, x: Vector, strength: float, generator: np.random.Generator) -> Vector:
    x = off_bounds(gauge, x, 0.1 * strength)
    noise = strength * generator.normal(size=len(x))
    y = np.where(gauge.is_signed, x + gauge.scales(x) * noise, x * np.exp(noise))
    share = generator.uniform(0.3, 1, len(x))
    y = np.where(y < gauge.lower, x + share * (gauge.lower - x), y)
    return off_bounds(gauge, np.where(y > gauge.upper, x + share * (gauge.upper - x), y))


def interior_point(gauge: Gauge, x: Vector, is_free: Mask | bool = True) -> Vector | None:
    tries = (restored(gauge, x, None, slack, is_free) for slack in (2e-2, 1e-4, _HAIR))
    return next((found for found in tries if found is not None), None)


def near(gauge: Gauge, x: Vector, generator: np.random.Generator) -> Vector | None:
    """A random feasible point, as far from the feasible x as can be found."""
    for strength in (0.7, 0.2, 0.03):
        found = interior_point(gauge, _shaken(gauge, x, strength, generator))
        if found is not None and is_off_bounds(gauge, found):
            return found
    return None


def expansion_points(
    gauge: Gauge, suspects: Sequence[Vector], visited: Sequence[Vector], wanted: int, seed: int
) -> list[Vector]:
    """`suspects`, where a run went wrong; then, in turn, points on the constraints' boundaries,
    points that the runs `visited`, random interior ones, and ones far out."""
    generator = np.random.default_rng([seed, 2])

    def usable(points: Sequence[Vector], most: int) -> list[Vector]:
        found = (restored(gauge, off_bounds(gauge, x)) for x in points)
        return list(islice((x for x in found if x is not None), most))

    if not (bases := usable(visited, wanted)):  # the feasible set lies within its bounds' faces
        return [x for x in visited if gauge.is_feasible(x, 1e-9)][:wanted]
    inner = (near(gauge, base, generator) for base in cycle(bases))
    interior = [x for x in islice(inner, max(wanted // 3, 2)) if x is not None]
    edges = list(islice(_on_boundaries(gauge, interior + bases, generator, wanted), 2 * wanted))
    others = [x for pair in zip(bases, cycle(interior or bases)) for x in pair]
    others = others[: max(wanted - len(edges) - 4, wanted // 2)]
    corners = list(_corners(gauge, bases[0], generator, max(wanted // 6, 2)))
    mixed = [
        x for k in range(2 * wanted) for kind in (others, edges, corners) for x in kind[k : k + 1]
    ]
    return list({x.tobytes(): x for x in usable(suspects, 3) + mixed}.values())


def _corners(
    gauge: Gauge, base: Vector, generator: np.random.Generator, pairs: int
) -> Iterator[Vector]:
    """Toward opposite corners of the bounds, where no run may ever go."""
    far = 3 * np.maximum(gauge.typical, abs(base))
    low = np.where(np.isfinite(gauge.lower), gauge.lower, base - far)
    high = np.where(np.isfinite(gauge.upper), gauge.upper, base + far)
    for _ in range(pairs):
        is_high = generator.random(len(base)) < 0.5
        for corner in (np.where(is_high, high, low), np.where(is_high, low, high)):
            # Bounds such as ±1e9 only stand in for none.
            corner = np.clip(corner, base - 30 * far, base + 30 * far)
            for share in (0.98, 0.8, 0.4):
                x = interior_point(gauge, off_bounds(gauge, base + share * (corner - base)))
                if x is not None and is_off_bounds(gauge, x):
                    yield x
                    break


def _on_boundaries(
    gauge: Gauge, bases: Sequence[Vector], generator: np.random.Generator, wanted: int
) -> Iterator[Vector]:
    """Each inequality binds at one of them, if it can, and a nonlinear one at several.

    The rows of an indexed constraint are tried together, and then in halves.
    """
    is_sought = ~(gauge.is_bound | gauge.is_equality | (gauge.is_linear & (gauge.uses.sum(1) < 2)))
    families: dict[str, list[int]] = {}
    for row in np.flatnonzero(is_sought):
        families.setdefault(gauge.names[row].partition("[")[0], []).append(int(row))
    turns, found, tries = cycle(bases), 0, count()
    for sweep in range(wanted):
        waiting = [
            generator.permutation(rows)[: max(len(rows) // 2, 1) if sweep % 2 else None]
            for rows in families.values()
            if not (sweep and gauge.is_linear[rows].all())
        ]
        waiting.sort(key=lambda rows: gauge.is_linear[rows].all())
        if sweep > 1 and found >= wanted // 2:
            return
        while waiting and next(tries) < 6 * wanted:
            tight = np.isin(np.arange(len(is_sought)), rows := waiting.pop(0))
            x = restored(gauge, _shaken(gauge, next(turns), 0.1, generator), tight)
            if x is not None and is_off_bounds(gauge, x):
                found += 1
                yield x
            elif len(rows) > 1:
                waiting += np.array_split(rows, 2)
