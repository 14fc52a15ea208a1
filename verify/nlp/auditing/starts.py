"""Where the runs begin: at what the study's `start` gives, or at points found from the model."""

from collections.abc import Mapping, Sequence
from itertools import cycle, islice

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.points import interior_point, is_off_bounds, near, off_bounds
from verify.nlp.auditing.study import UserFunction
from verify.nlp.inputs.names import Names, closest
from verify.nlp.inputs.point import point_vector
from verify.nlp.search.starts import draw_starts
from verify.vector import Mask, Vector

_MOST_DRAWS = 50  # finds a feasible start nearly always if one draw in ten is feasible
_OFF_BOUNDS = 0.02  # of a variable's size; a method that starts at a bound often stays there
_MARGIN = 100  # a start is this much more feasible than the tolerance, so the step admits it
_OWN_STREAM, _MODEL_STREAM = 0, 1  # keep their random numbers apart


def model_starts(
    numeric: NumericModel, runs: int, seed: int, known: Sequence[Vector]
) -> list[Vector]:
    """The starts of `nlp`, made feasible. Where that fails, a random point around a `known` one."""
    generator = np.random.default_rng([seed, _MODEL_STREAM])
    starts: list[Vector] = []
    draws = map(numeric.problem.reductions.back, draw_starts(numeric.problem, runs, seed))
    for place, draw in enumerate(draws):
        found = interior_point(numeric, off_bounds(numeric, draw, _OFF_BOUNDS))
        others = [*known, *starts]
        if others and (found is None or not is_off_bounds(numeric, found)):
            base = others[place % len(others)]
            found = near(numeric, base, generator)
            if found is None:
                found = base
        if found is not None:
            starts.append(found)
    return list(islice(cycle(starts), runs))


def own_starts(
    numeric: NumericModel, start: UserFunction, runs: int, seed: int, notes: list[str]
) -> list[Vector]:
    """What the study's `start` gives. An infeasible point is drawn again, or else mended."""
    starts = []
    redrawn = mended = 0
    for run in range(runs):
        generator = np.random.default_rng([seed, _OWN_STREAM, run])
        first, is_missing = _drawn(numeric, start, generator)
        found = _completed(numeric, first, is_missing)
        if found is None:
            found = _redrawn(numeric, start, generator, first, is_missing)
            if found is None:
                found = _mended(numeric, start, first)
                mended += 1
            else:
                redrawn += 1
        starts.append(found)
    if redrawn:
        notes.append(f"In {redrawn} of {runs} runs, start was called again until it was feasible.")
    if mended:
        notes.append(
            f"In {mended} of {runs} runs, start gave no feasible point, and one near it was taken."
        )
    return starts


def _completed(numeric: NumericModel, x: Vector, is_missing: Mask) -> Vector | None:
    """The point with its missing entries filled in, if it is then feasible."""
    found = interior_point(numeric, x, is_missing) if is_missing.any() else x
    if found is not None and numeric.is_feasible(found, numeric.solver.tolerance / _MARGIN):
        return found
    return None


def _redrawn(
    numeric: NumericModel,
    start: UserFunction,
    generator: np.random.Generator,
    first: Vector,
    is_missing: Mask,
) -> Vector | None:
    for _draw in range(_MOST_DRAWS - 1):
        x, _ = _drawn(numeric, start, generator)
        found = _completed(numeric, x, is_missing)
        # Filling in is too slow to repeat, and a start that is not random will not change.
        if found is not None or is_missing.any() or np.array_equal(x, first):
            return found
    return None


def _mended(numeric: NumericModel, start: UserFunction, x: Vector) -> Vector:
    found = interior_point(numeric, off_bounds(numeric, x))
    if found is not None:
        return found
    excess = np.nan_to_num(numeric.scaled_residuals(x, numeric.scales(x)), nan=1)
    broken = numeric.described(int(excess.argmax())) if excess.any() else "the objective's domain"
    raise InputError(
        f"{start.where}: its points break {broken}, and no feasible point was found near "
        "them. Return a feasible point, or remove the function."
    )


def _drawn(
    numeric: NumericModel, start: UserFunction, generator: np.random.Generator
) -> tuple[Vector, Mask]:
    """The point, and which of its entries `start` left out."""
    with start.blaming():
        given = start.call(generator)
    if not isinstance(given, Mapping):
        raise InputError(f'{start.where}: returns no mapping. Return {{"name": values, ...}}.')
    indexing = numeric.indexing
    names = Names(numeric.model, start.where)
    entries = dict(names.entries(given))
    for name in names.unknown:
        guess = closest(name, indexing.wholes, cutoff=0)
        raise InputError(
            f"{start.where}: the model has no variable {name!r}. Did you mean {guess}?"
        )
    initial = np.array([variable.initial for variable in numeric.model.variables])
    usual = indexing.named(
        off_bounds(numeric, np.where(np.isnan(initial), numeric.typical, initial))
    )
    free = {name: entries.get(name, value) for name, value in usual.items()}
    is_missing = np.array([name not in entries for name in usual])
    return point_vector(numeric.model, free, start.where)[0], is_missing
