"""`feasible` and `descends`: what the step allows keeps the model, and what it prefers is better.

Both climb a function of the model over the step's convex set, by Frank and Wolfe's method from
random directions. A point counts only once the step's own expressions are seen to hold at it.
"""

from collections.abc import Iterator

import numpy as np

from verify.nlp.auditing.checks.probe import Probe
from verify.nlp.auditing.path import violation_of
from verify.nlp.auditing.record import Counterexample
from verify.vector import Vector

_CLEAR = 10  # times the tolerance
_AMPLIFIED = 1e4  # what a residual in the step might grow to in the model
_RADII = (0.1, 1.0, 5.0, 100.0)
_CURVED_ROWS, _FLAT_ROWS = 3, 2  # that are climbed at one expansion point
_LEVEL_MARGIN = 1e-7


def feasible(probe: Probe, generator: np.random.Generator) -> Counterexample | None:
    gauge = probe.gauge
    if freed := probe.freed_entry():
        return _fixed_entry_moved(probe, *freed)
    least = _CLEAR * gauge.solver.tolerance
    for z in _feasible_candidates(probe, generator):
        if _worst_row(probe, z)[1] <= least:
            continue
        for inner, residual in probe.inward(z):
            row, excess = _worst_row(probe, inner)
            if excess > least + _AMPLIFIED * residual:
                return _infeasible_point(probe, inner, row)
    return None


def _infeasible_point(probe: Probe, z: Vector, row: int) -> Counterexample:
    """The search has found `row` broken. How much is said by the one measure of violation."""
    gauge, x = probe.gauge, probe.point(z)
    violation, worst = violation_of(gauge, x)
    excess = gauge.excess(x, probe.scales)
    is_worst = (np.array(gauge.names) == worst) & (excess > _CLEAR * gauge.solver.tolerance)
    if is_worst.any():
        row = int(is_worst.argmax())
    example: Counterexample = {
        "at": gauge.layout.named(probe.x),
        "point": gauge.layout.named(x),
        "finding": "",
        "constraint": gauge.names[row],
    }
    how = f"breaks {gauge.described(row)}"
    if np.isnan(gauge.rows(x)[row]):
        how = f"lies outside the domain of {gauge.described(row)}"
    elif gauge.names[row] == worst:
        how += f" by {violation:.2g} (relative)"
    if gauge.names[row] == worst:
        example["violation"] = violation
    if probe.level is not None and probe.conic.level(probe.built.rating(z)) > probe.level:
        how += ", though it rates that point worse than the expansion point"
    example["finding"] = f"The step allows a point that {how}."
    return example


def _worst_row(probe: Probe, z: Vector) -> tuple[int, float]:
    gauge = probe.gauge
    excess = gauge.excess(x := probe.point(z), probe.scales)
    if not (len(excess) and np.isfinite(x).all()):
        return 0, 0.0
    # The very edge of a domain, such as 0·log(1/0), is no violation, and a broken bound is its own.
    nearer = probe.x + 0.99 * (x - probe.x)
    is_outside = np.isnan(gauge.rows(nearer)) & np.all(excess[gauge.is_bound] <= 0)
    excess = np.where(np.isnan(excess), is_outside * 1.0, excess)
    return int(excess.argmax()), float(excess.max())


def _feasible_candidates(probe: Probe, generator: np.random.Generator) -> Iterator[Vector]:
    gauge, count = probe.gauge, len(probe.columns)
    rows = np.flatnonzero(gauge.uses[:, probe.columns].any(axis=1))
    if (best := probe.best(_RADII[-1])) is not None:
        yield best
    # Every variable down, every variable up, and at random: these meet a forgotten bound.
    for direction in (-np.ones(count), np.ones(count), generator.normal(size=count)):
        spin = generator.uniform(0.1, 1, count) ** 3
        if (z := probe.farthest(direction * spin, generator.choice(_RADII[2:]))) is not None:
            yield z
    jacobian, share = probe.scaled(gauge.jacobian(probe.x)), probe.share(rows)
    # Besides, the tighter a constraint is, the sooner it is drawn.
    slack = -gauge.excess(probe.x, probe.scales)[rows]
    rows = rows[np.argsort((slack + 0.02) * generator.exponential(size=len(rows)))]
    flat = rows[gauge.is_linear[rows] & ~gauge.is_bound[rows]][:_FLAT_ROWS]
    for row in np.union1d(flat, share[gauge.is_linear[share]]):
        if (z := probe.farthest(jacobian[row], _RADII[-1])) is not None:
            yield z
    curved = rows[~gauge.is_linear[rows]]
    for row in np.r_[
        np.resize(curved, _CURVED_ROWS * (len(curved) > 0)), share[~gauge.is_linear[share]]
    ]:
        yield from _climb(probe, row, generator.choice(_RADII), None, 2, generator)


def _climb(
    probe: Probe,
    row: int | None,
    radius: float,
    level: float | None,
    turns: int,
    generator: np.random.Generator,
) -> Iterator[Vector]:
    """Up a row, or the cost. The first direction is askew, or it would lead back to the point."""
    gauge, x, z = probe.gauge, probe.x, None
    for turn in range(turns):
        slope = probe.scaled(gauge.gradient(x) if row is None else gauge.jacobian(x)[row])
        if not turn:
            noise = generator.normal(size=len(slope)) * generator.choice([0.05, 0.3, 2])
            slope = slope + noise * (np.sqrt(np.mean(slope**2)) or 1.0)
        if (z := probe.farthest(slope, radius, level, z)) is None:
            return
        yield z
        x = probe.point(z)


def _fixed_entry_moved(probe: Probe, entry: int, z: Vector) -> Counterexample:
    built, layout = probe.built, probe.gauge.layout
    name, value = layout.names[built.places[entry]], float(built.mapped(z)[entry])
    return {
        "at": layout.named(probe.x),
        "point": layout.named(probe.point(z)) | {name: value},
        "finding": f"The step's solution moves {name} to {value:.6g}, which the model fixes at "
        f"{built.state[built.places[entry]]:.6g}.",
        "constraint": name,
    }


def descends(probe: Probe, generator: np.random.Generator) -> Counterexample | None:
    gauge, level = probe.gauge, probe.require_level() - _LEVEL_MARGIN
    here, change = gauge.cost(probe.x), gauge.cost_change(probe.x, probe.scales)
    least = _CLEAR * gauge.solver.tolerance

    def rise(z: Vector) -> float:
        x = probe.point(z)
        if not np.all(gauge.excess(x, probe.scales) <= gauge.solver.tolerance):
            return 0.0  # that is for `feasible` to report
        reach = max(change, float(abs(gauge.gradient(x)) @ probe.scales), 1e-6 * abs(here), 1e-300)
        return float(np.nan_to_num((gauge.cost(x) - here) / reach))

    for z in _descent_candidates(probe, level - _LEVEL_MARGIN, generator):
        for inner, residual in probe.inward(z, level) if rise(z) > least else ():
            if rise(inner) > least + _AMPLIFIED * residual:
                x = probe.point(inner)
                before, after = gauge.sense * here, gauge.sense * gauge.cost(x)
                return {
                    "at": gauge.layout.named(probe.x),
                    "point": gauge.layout.named(x),
                    "finding": "The step rates a point as no worse, at which the objective "
                    f"{'rises' if gauge.sense > 0 else 'falls'} from {before:.7g} to {after:.7g}.",
                    "objective": after,
                    "objective_at": before,
                }
    return None


def _descent_candidates(
    probe: Probe, level: float, generator: np.random.Generator
) -> Iterator[Vector]:
    if (best := probe.best(_RADII[-1])) is not None:
        yield best
    for radius in (generator.choice(_RADII[:2]), *_RADII[1:]):
        yield from _climb(probe, None, radius, level, 3 if radius > 1 else 2, generator)
