"""Feasible points, inside the model's set and on its boundaries, at which the steps are checked."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice, zip_longest

import numpy as np

from verify.nlp.auditing.numeric_model import NEAR_ZERO, NumericModel
from verify.vector import Mask, Vector

_BOUNDARY_SLACK = 1e-11  # a point on a boundary stays this far inside, safe from rounding
_EQUALITY_RESIDUAL = 1e-13  # a few roundings of a sum
_INTERIOR_SLACKS = (2e-2, 1e-4, _BOUNDARY_SLACK)  # tried in turn, for a set that may be thin
_NEWTON_STEPS = 60  # enough to cross many decades, with each step held short of a bound
_TO_BOUNDARY = 0.7  # the share of the way to a bound that one step may go
_STEP_LENGTHS = (1, 0.3, 0.03)  # tried in turn, until the model is defined
_RANK_TOLERANCE = 1e-10  # an equality is two rows, so the Jacobian is singular
_STRENGTHS = (0.7, 0.2, 0.03)  # of a random relative move, tried in turn until one is feasible
_SMALL_STRENGTH = 0.1  # enough to reach a boundary at a new place
_EXACTLY_FEASIBLE = 1e-9  # below what the checks take for a solver's error
_MOST_SUSPECTS = 3  # runs mostly go wrong alike
_CORNER_PLACES = 4  # among the wanted points, kept free for corners
_FAR = 3  # times a variable's size: its corner where it has no bound
_FARTHEST = 30  # times that; bounds such as ±1e9 only stand in for none
_CORNER_SHARES = (0.98, 0.8, 0.4)  # of the way to a corner, tried in turn
_TRIES_A_POINT = 6  # many constraints can never bind, and must not take all the time
_STREAM = 2  # keeps these random numbers apart from those of the starts and the checks
_TINY = 1e-300  # keeps a row without slopes from dividing by zero


def restored(
    numeric: NumericModel,
    x: Vector,
    tight: Mask | None = None,
    slack: float = _BOUNDARY_SLACK,
    is_free: Mask | bool = True,
) -> Vector | None:
    """A feasible point near x, at which the `tight` rows bind and the others have `slack`.

    Newton's steps of least norm. Each variable moves in units of its distance from its bounds, so
    that it reaches none.
    """
    if not _is_defined(numeric, x):
        return None
    is_pinned = numeric.is_equality if tight is None else numeric.is_equality | tight
    wanted = np.where(numeric.is_equality, 0, np.where(is_pinned, -_BOUNDARY_SLACK, -slack))
    allowed = np.where(numeric.is_equality, _EQUALITY_RESIDUAL, -wanted / 2)
    for _ in range(_NEWTON_STEPS):
        scales = numeric.scales(x)
        miss = numeric.scaled_residuals(x, scales) - wanted
        is_met = np.where(is_pinned, abs(miss), miss) <= allowed
        if np.all(is_met | numeric.is_bound):
            return x
        rows = ~numeric.is_bound & (is_pinned | (miss > -allowed))
        to_bounds = np.minimum(x - numeric.lower, numeric.upper - x)
        units = np.where(is_free, np.minimum(scales, to_bounds), 0)
        jacobian = numeric.jacobian(x)[rows]
        row_sizes = np.maximum(abs(jacobian) @ np.maximum(scales, abs(x)), _TINY)
        target = wanted[rows] - numeric.rows(x)[rows] / row_sizes
        target = np.where(is_pinned[rows], target, np.minimum(target, 0))
        matrix = jacobian * units / row_sizes[:, None]
        if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
            break
        move = np.linalg.lstsq(matrix, target, rcond=_RANK_TOLERANCE)[0]
        move *= units / max(1, abs(move).max(initial=0) / _TO_BOUNDARY)
        trials = (x + length * move for length in _STEP_LENGTHS)
        moved = next((trial for trial in trials if _is_defined(numeric, trial)), None)
        if moved is None or np.array_equal(moved, x):
            break
        x = moved
    return None


def _is_defined(numeric: NumericModel, x: Vector) -> bool:
    return bool(np.isfinite([numeric.cost(x), *numeric.rows(x)]).all())


def off_bounds(numeric: NumericModel, x: Vector, share: float = NEAR_ZERO) -> Vector:
    """Steps divide by the point, and keep small floors such as p ≥ 1e-9. Neither is a slip."""
    margins = share * np.minimum(numeric.typical, numeric.upper - numeric.lower)
    return np.clip(x, numeric.lower + margins, numeric.upper - margins)


def is_off_bounds(numeric: NumericModel, x: Vector) -> bool:
    """A tenth of the margin will do, since restoring a point uses some of it up."""
    return np.array_equal(x, off_bounds(numeric, x, NEAR_ZERO / 10))


def _perturbed(
    numeric: NumericModel, x: Vector, strength: float, generator: np.random.Generator
) -> Vector:
    x = off_bounds(numeric, x, 0.1 * strength)  # at a bound of zero, a factor would move nothing
    noise = strength * generator.normal(size=len(x))
    y = np.where(numeric.is_signed, x + numeric.scales(x) * noise, x * np.exp(noise))
    # An entry that overshoots a bound goes a random share of the way to it instead.
    share = generator.uniform(0.3, 1, len(x))
    y = np.where(y < numeric.lower, x + share * (numeric.lower - x), y)
    y = np.where(y > numeric.upper, x + share * (numeric.upper - x), y)
    return off_bounds(numeric, y)


def interior_point(numeric: NumericModel, x: Vector, is_free: Mask | bool = True) -> Vector | None:
    for slack in _INTERIOR_SLACKS:
        found = restored(numeric, x, slack=slack, is_free=is_free)
        if found is not None:
            return found
    return None


def near(numeric: NumericModel, x: Vector, generator: np.random.Generator) -> Vector | None:
    """A random feasible point, as far from the feasible x as can be found."""
    for strength in _STRENGTHS:
        found = interior_point(numeric, _perturbed(numeric, x, strength, generator))
        if found is not None and is_off_bounds(numeric, found):
            return found
    return None


def expansion_points(
    numeric: NumericModel,
    suspects: Sequence[Vector],
    visited: Sequence[Vector],
    wanted: int,
    seed: int,
) -> list[Vector]:
    """`suspects`, where a run went wrong; then, in turn, points that the runs `visited` or random
    interior ones, points on the constraints' boundaries, and ones far out."""
    generator = np.random.default_rng([seed, _STREAM])

    def usable(points: Sequence[Vector], most: int) -> list[Vector]:
        found = (restored(numeric, off_bounds(numeric, x)) for x in points)
        return list(islice((x for x in found if x is not None), most))

    bases = usable(visited, wanted)
    if not bases:  # the feasible set lies within its bounds' faces
        return [x for x in visited if numeric.is_feasible(x, _EXACTLY_FEASIBLE)][:wanted]
    drawn = [near(numeric, base, generator) for base in islice(cycle(bases), max(wanted // 3, 2))]
    interior = [x for x in drawn if x is not None]
    edges = list(islice(_on_boundaries(numeric, interior + bases, generator, wanted), 2 * wanted))
    others = [x for pair in zip(bases, cycle(interior or bases)) for x in pair]
    others = others[: max(wanted - len(edges) - _CORNER_PLACES, wanted // 2)]
    corners = list(_corners(numeric, bases[0], generator, pairs=max(wanted // 6, 2)))
    points = usable(suspects, _MOST_SUSPECTS)
    for one_of_each in zip_longest(others, edges, corners):
        points += [x for x in one_of_each if x is not None]
    return list({x.tobytes(): x for x in points if numeric.is_feasible(x)}.values())


def _corners(
    numeric: NumericModel, base: Vector, generator: np.random.Generator, pairs: int
) -> Iterator[Vector]:
    """Toward opposite corners of the bounds, where no run may ever go."""
    far = _FAR * np.maximum(numeric.typical, abs(base))
    low = np.where(np.isfinite(numeric.lower), numeric.lower, base - far)
    high = np.where(np.isfinite(numeric.upper), numeric.upper, base + far)
    for _ in range(pairs):
        is_high = generator.random(len(base)) < 0.5
        for corner in (np.where(is_high, high, low), np.where(is_high, low, high)):
            corner = np.clip(corner, base - _FARTHEST * far, base + _FARTHEST * far)
            for share in _CORNER_SHARES:
                x = interior_point(numeric, off_bounds(numeric, base + share * (corner - base)))
                if x is not None and is_off_bounds(numeric, x):
                    yield x
                    break


def _inequality_families(numeric: NumericModel) -> list[list[int]]:
    """The rows of each indexed constraint, without equalities and what amounts to a bound."""
    is_like_bound = numeric.is_linear & (numeric.uses.sum(axis=1) < 2)
    families: dict[str, list[int]] = {}
    for row in np.flatnonzero(~(numeric.is_bound | numeric.is_equality | is_like_bound)):
        families.setdefault(numeric.names[row].partition("[")[0], []).append(int(row))
    return list(families.values())


def _on_boundaries(
    numeric: NumericModel, bases: Sequence[Vector], generator: np.random.Generator, wanted: int
) -> Iterator[Vector]:
    """Each inequality binds at one of them, if it can, and a nonlinear one at several.

    The rows of an indexed constraint are tried together, and then in halves.
    """
    families = _inequality_families(numeric)
    next_bases = cycle(bases)
    found = tries = 0
    for sweep in range(wanted):
        waiting = []
        for family in families:
            if sweep == 0 or not numeric.is_linear[family].all():
                size = max(len(family) // 2, 1) if sweep % 2 else len(family)
                waiting.append(generator.permutation(family)[:size])
        waiting.sort(key=lambda rows: numeric.is_linear[rows].all())
        if sweep > 1 and found >= wanted // 2:
            return
        while waiting and tries < _TRIES_A_POINT * wanted:
            tries += 1
            rows = waiting.pop(0)
            tight = np.isin(np.arange(len(numeric.names)), rows)
            start = _perturbed(numeric, next(next_bases), _SMALL_STRENGTH, generator)
            x = restored(numeric, start, tight)
            if x is not None and is_off_bounds(numeric, x):
                found += 1
                yield x
            elif len(rows) > 1:
                waiting += np.array_split(rows, 2)
