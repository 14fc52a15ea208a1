"""`feasible` and `descends`: what the step allows keeps the model, and what it prefers is better.

Both climb a function of the model over the step's convex set, by Frank and Wolfe's method from
random directions. A point counts only once the step's own expressions are seen to hold at it.
"""

from collections.abc import Iterator

import numpy as np

from verify.nlp.auditing.checks.counterexamples import LEAST_FAULT, moved_fixed, worse_point
from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.record import Counterexample
from verify.nlp.auditing.step.coordinates import TINY
from verify.vector import Vector

_AMPLIFICATION = 1e4  # what a residual in the step might grow to in the model
_RADII = (0.1, 1.0, 5.0, 100.0)  # of the boxes, in scales: a bound may fail close by or far out
_CURVED_ROWS, _FLAT_ROWS = 3, 2  # drawn at one expansion point, besides those assigned to it
_LEVEL_MARGIN = 1e-7  # ten times a solve's error, so that "no worse" is beyond doubt
_SLACK_FLOOR = 0.02  # rows with less slack are drawn about equally often
_NOISE_LEVELS = (0.05, 0.3, 2)  # of a climb's first direction, from nearly the gradient to random
_NEARER = 0.99  # of the way to a point; still undefined there, it is well outside a domain
_LEAST_SIZE = 1e-6  # of the objective's value; a rise that is small beside this is rounding


def feasible(subproblem: Subproblem, generator: np.random.Generator) -> Counterexample | None:
    numeric = subproblem.numeric
    if moved := subproblem.moved_fixed_entry():
        return _fixed_entry_moved(subproblem, *moved)
    least = LEAST_FAULT * numeric.solver.tolerance
    for z in _feasible_candidates(subproblem, generator):
        if _worst_row(subproblem, z)[1] <= least:
            continue
        for inner, residual in subproblem.inward(z):
            row, excess = _worst_row(subproblem, inner)
            is_clear = excess > least + _AMPLIFICATION * residual
            if is_clear and not numeric.is_feasible(subproblem.point(inner)):
                return _infeasible_point(subproblem, inner, row)
    return None


def _infeasible_point(subproblem: Subproblem, z: Vector, row: int) -> Counterexample:
    """The search has found `row` broken. How much is said by the one measure of violation."""
    numeric = subproblem.numeric
    x = subproblem.point(z)
    violation, worst = numeric.violation(x)
    excess = numeric.scaled_residuals(x, subproblem.scales)
    is_worst = (np.array(numeric.names) == worst) & (
        excess > LEAST_FAULT * numeric.solver.tolerance
    )
    if is_worst.any():
        row = int(is_worst.argmax())
    example: Counterexample = {
        "at": numeric.indexing.named(subproblem.x),
        "point": numeric.indexing.named(x),
        "finding": "",
        "constraint": numeric.names[row],
    }
    how = f"breaks {numeric.described(row)}"
    if np.isnan(numeric.rows(x)[row]):
        how = f"lies outside the domain of {numeric.described(row)}"
    elif numeric.names[row] == worst:
        how += f" by {violation:.2g} (relative)"
    if numeric.names[row] == worst:
        example["violation"] = violation
    if subproblem.level is not None and subproblem.level_of(z) > subproblem.level:
        how += ", though it rates that point worse than the expansion point"
    example["finding"] = f"The step allows a point that {how}."
    return example


def _worst_row(subproblem: Subproblem, z: Vector) -> tuple[int, float]:
    numeric = subproblem.numeric
    x = subproblem.point(z)
    excess = numeric.scaled_residuals(x, subproblem.scales)
    if not (len(excess) and np.isfinite(x).all()):
        return 0, 0.0
    # The very edge of a domain, such as 0·log(1/0), is no violation, and a broken bound is its own.
    nearer = subproblem.x + _NEARER * (x - subproblem.x)
    is_outside = np.isnan(numeric.rows(nearer)) & np.all(excess[numeric.is_bound] <= 0)
    excess = np.where(np.isnan(excess), is_outside.astype(float), excess)
    return int(excess.argmax()), float(excess.max())


def _feasible_candidates(
    subproblem: Subproblem, generator: np.random.Generator
) -> Iterator[Vector]:
    numeric = subproblem.numeric
    count = len(subproblem.columns)
    if (best := subproblem.best(_RADII[-1])) is not None:
        yield best
    # Every variable down, every variable up, and at random: these meet a forgotten bound.
    for direction in (-np.ones(count), np.ones(count), generator.normal(size=count)):
        weights = generator.uniform(0.1, 1, count) ** 3  # uneven, to reach different vertices
        z = subproblem.farthest(direction * weights, generator.choice(_RADII[2:]))
        if z is not None:
            yield z
    rows = np.flatnonzero(numeric.uses[:, subproblem.columns].any(axis=1))
    assigned = subproblem.assigned(rows)
    # The tighter a constraint is, the sooner it is drawn.
    slack = -numeric.scaled_residuals(subproblem.x, subproblem.scales)[rows]
    drawn = rows[np.argsort((slack + _SLACK_FLOOR) * generator.exponential(size=len(rows)))]
    jacobian = subproblem.scaled(numeric.jacobian(subproblem.x))
    flat = drawn[numeric.is_linear[drawn] & ~numeric.is_bound[drawn]][:_FLAT_ROWS]
    for row in np.union1d(flat, assigned[numeric.is_linear[assigned]]):
        if (z := subproblem.farthest(jacobian[row], _RADII[-1])) is not None:
            yield z
    curved = drawn[~numeric.is_linear[drawn]]
    if len(curved):
        curved = np.resize(curved, _CURVED_ROWS)  # few rows are climbed more than once
    for row in np.r_[curved, assigned[~numeric.is_linear[assigned]]]:
        radius = generator.choice(_RADII)
        yield from _climb(subproblem, generator, row, radius, level=None, iterations=2)


def _climb(
    subproblem: Subproblem,
    generator: np.random.Generator,
    row: int | None,
    radius: float,
    level: float | None,
    iterations: int,
) -> Iterator[Vector]:
    """Up a row, or the cost. The first direction is noisy, or it would lead back to the point."""
    numeric = subproblem.numeric
    x = subproblem.x
    z = None
    for iteration in range(iterations):
        slope = subproblem.scaled(numeric.gradient(x) if row is None else numeric.jacobian(x)[row])
        if iteration == 0:
            noise = generator.normal(size=len(slope)) * generator.choice(_NOISE_LEVELS)
            slope = slope + noise * (np.sqrt(np.mean(slope**2)) or 1.0)
        z = subproblem.farthest(slope, radius, level, at=z)
        if z is None:
            return
        yield z
        x = subproblem.point(z)


def _fixed_entry_moved(subproblem: Subproblem, entry: int, z: Vector) -> Counterexample:
    built = subproblem.built
    place = built.places[entry]
    after = built.indexing.full(subproblem.point(z))
    after[place] = built.mapped(z)[entry]
    return moved_fixed(subproblem.numeric, built.full_x, after, place)


def descends(subproblem: Subproblem, generator: np.random.Generator) -> Counterexample | None:
    numeric, scales = subproblem.numeric, subproblem.scales
    level = subproblem.require_level() - _LEVEL_MARGIN
    cost = numeric.cost(subproblem.x)
    least_size = max(numeric.cost_scale(subproblem.x, scales), _LEAST_SIZE * abs(cost), TINY)
    least = LEAST_FAULT * numeric.solver.tolerance

    def rise(z: Vector) -> float:
        x = subproblem.point(z)
        if not np.all(numeric.scaled_residuals(x, scales) <= numeric.solver.tolerance):
            return 0.0  # that is for `feasible` to report
        size = max(least_size, float(abs(numeric.gradient(x)) @ scales))
        return float(np.nan_to_num((numeric.cost(x) - cost) / size))

    for z in _descent_candidates(subproblem, level - _LEVEL_MARGIN, generator):
        if rise(z) <= least:
            continue
        for inner, residual in subproblem.inward(z, level):
            is_clear = rise(inner) > least + _AMPLIFICATION * residual
            if is_clear and numeric.is_feasible(subproblem.point(inner)):
                lead = "The step rates a point as no worse, at which"
                return worse_point(numeric, subproblem.x, subproblem.point(inner), lead)
    return None


def _descent_candidates(
    subproblem: Subproblem, level: float, generator: np.random.Generator
) -> Iterator[Vector]:
    if (best := subproblem.best(_RADII[-1])) is not None:
        yield best
    for radius in (generator.choice(_RADII[:2]), *_RADII[1:]):
        iterations = 3 if radius > 1 else 2  # in a large box the gradient turns more
        yield from _climb(subproblem, generator, None, radius, level, iterations)
