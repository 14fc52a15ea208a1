"""Where the runs begin: at what the study's `start` gives, or at points found from the model."""

from collections.abc import Mapping, Sequence
from itertools import chain, cycle, islice

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.points import interior_point, is_off_bounds, near, off_bounds
from verify.nlp.auditing.study import UserFunction
from verify.nlp.inputs.names import Names, closest
from verify.nlp.inputs.point import point_vector
from verify.nlp.search.starts import draw_starts
from verify.vector import Mask, Vector

_REDRAWS = 50


def model_starts(gauge: Gauge, runs: int, seed: int, known: Sequence[Vector]) -> list[Vector]:
    """The starts of `nlp`, made feasible. Where that fails, a random point around a `known` one."""
    generator, starts = np.random.default_rng([seed, 1]), list[Vector]()
    draws = draw_starts(gauge.solver.problem, runs, seed)[:, : gauge.layout.free]
    for place, draw in enumerate(draws):
        found = interior_point(gauge, off_bounds(gauge, draw, 0.02))
        if (found is None or not is_off_bounds(gauge, found)) and (others := [*known, *starts]):
            found = near(gauge, base := others[place % len(others)], generator)
            found = base if found is None else found
        if found is not None:
            starts.append(found)
    return list(islice(cycle(starts), runs))


def own_starts(
    gauge: Gauge, start: UserFunction, runs: int, seed: int, notes: list[str]
) -> list[Vector]:
    """What the study's `start` gives. An infeasible point is drawn again, or else mended."""
    starts, redrawn, mended, tolerance = [], 0, 0, gauge.solver.tolerance
    for run in range(runs):
        generator = np.random.default_rng([seed, 0, run])
        draws = (_drawn(gauge, start, generator) for _ in range(_REDRAWS))
        first, is_missing = next(draws)
        for turn, (x, _) in enumerate(chain([(first, is_missing)], draws)):
            found = interior_point(gauge, x, is_missing) if is_missing.any() else x
            if found is not None and gauge.is_feasible(found, tolerance / 100):
                redrawn += turn > 0
                break
            if turn > 0 and (is_missing.any() or np.array_equal(x, first)):
                found = None
                break
        else:
            found = None
        if found is None:
            found, mended = interior_point(gauge, off_bounds(gauge, first)), mended + 1
        if found is None:
            excess = np.nan_to_num(gauge.excess(first, gauge.scales(first)), nan=1)
            broken = (
                gauge.described(int(excess.argmax())) if excess.any() else "the objective's domain"
            )
            raise InputError(
                f"{start.where}: its points break {broken}, and no feasible point was found near "
                "them. Return a feasible point, or remove the function."
            )
        starts.append(found)
    if redrawn:
        notes.append(f"In {redrawn} of {runs} runs, start was called again until it was feasible.")
    if mended:
        notes.append(
            f"In {mended} of {runs} runs, start gave no feasible point, and one near it was taken."
        )
    return starts


def _drawn(
    gauge: Gauge, start: UserFunction, generator: np.random.Generator
) -> tuple[Vector, Mask]:
    """The point, and which of its entries `start` left out."""
    with start.blaming():
        given = start.call(generator)
    if not isinstance(given, Mapping):
        raise InputError(f'{start.where}: returns no mapping. Return {{"name": values, ...}}.')
    layout, names = gauge.layout, Names(gauge.model, start.where)
    entries = dict(names.entries(given))
    for name in names.unknown:
        guess = closest(name, layout.wholes, cutoff=0)
        raise InputError(
            f"{start.where}: the model has no variable {name!r}. Did you mean {guess}?"
        )
    initial = gauge.solver.problem.initial[: layout.free]
    usual = layout.named(off_bounds(gauge, np.where(np.isnan(initial), gauge.typical, initial)))
    free = {name: entries.get(name, value) for name, value in usual.items()}
    is_missing = np.array([name not in entries for name in usual])
    return point_vector(gauge.model, free, start.where)[0], is_missing
