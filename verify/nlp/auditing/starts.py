"""Where the runs begin: at what the study's `start` gives, or at points found from the model."""

from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from verify.errors import InputError, SolverError
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.points import is_off_bounds, near, off_bounds
from verify.nlp.auditing.randomness import Seed, seeded
from verify.nlp.auditing.step.call import State
from verify.nlp.auditing.step.update import own_copy, require_no_misspelling
from verify.nlp.auditing.study import Study, UserFunction
from verify.nlp.auditing.whole_points import feasible_near
from verify.nlp.inputs.names import Names
from verify.nlp.inputs.point import values_of
from verify.nlp.search.starts import draw_starts
from verify.vector import Mask, Vector

_MOST_DRAWS = 50  # finds a feasible start nearly always if one draw in ten is feasible
_OFF_BOUNDS = 0.02  # of a variable's size; a method that starts at a bound often stays there
_MARGIN = 100  # a start is this much more feasible than the tolerance, so the step admits it
_OWN_STREAM, _MODEL_STREAM, _RUN_STREAM = 0, 1, 4  # keep their random numbers apart


class Start(NamedTuple):
    x: Vector
    state: State
    seed: Seed  # of the run's random numbers


class _Draw(NamedTuple):
    """What one call of `start` gives."""

    x: Vector
    is_missing: Mask  # the entries that it left out
    state: State


def starts_of(
    study: Study,
    numeric: NumericModel,
    runs: int,
    seed: int,
    known: Sequence[Vector],
    notes: list[str],
) -> list[Start]:
    """`known` are feasible points to fall back on. `notes` gets a sentence on any start that is
    not the study's own."""
    draws = _own_draws(numeric, study, runs, seed, notes) if study.start else []
    points = [draw.x for draw in draws]
    states = [draw.state for draw in draws] or [{}] * runs
    if all(draw.is_missing.all() for draw in draws):
        points = _model_starts(numeric, runs, seed, known)
    if not points:
        raise SolverError(
            "no feasible point of the model was found, so the method cannot start. See what nlp "
            "says of the model, or give the study a start function."
        )
    return [Start(points[run], states[run], (seed, _RUN_STREAM, run)) for run in range(runs)]


def _model_starts(
    numeric: NumericModel, runs: int, seed: int, known: Sequence[Vector]
) -> list[Vector]:
    """The starts of `nlp`, made feasible. Where that fails, a random point around a `known` one."""
    generator = np.random.default_rng([seed, _MODEL_STREAM])
    starts: list[Vector] = []
    draws = map(numeric.problem.reductions.back, draw_starts(numeric.problem, runs, seed))
    for place, draw in enumerate(draws):
        found = feasible_near(numeric, off_bounds(numeric, draw, _OFF_BOUNDS))
        others = [*known, *starts]
        if len(numeric.problem.integers):  # they and what they switch off lie on their bounds
            found = others[place % len(others)] if found is None and others else found
        elif others and (found is None or not is_off_bounds(numeric, found)):
            base = others[place % len(others)]
            found = near(numeric, base, generator)
            if found is None:
                found = base
        if found is not None:
            starts.append(found)
    return list(islice(cycle(starts), runs))


def _own_draws(
    numeric: NumericModel, study: Study, runs: int, seed: int, notes: list[str]
) -> list[_Draw]:
    """What the study's `start` gives. If the method claims `feasible`, an infeasible point is
    drawn again, or else mended."""
    start = study.start
    assert start is not None
    needs_feasible = not any("feasible" in step.unclaimed for step in study.steps)
    starts = []
    redrawn = mended = 0
    for run in range(runs):
        generator = np.random.default_rng([seed, _OWN_STREAM, run])
        with seeded((seed, _OWN_STREAM, run), start.generators):
            first = _drawn(numeric, start, generator)
            found = first if first.is_missing.all() else _completed(numeric, first)
            if found is None and needs_feasible:
                found = _redrawn(numeric, start, generator, first)
                if found is None:
                    found = first._replace(x=_mended(numeric, start, first.x))
                    mended += 1
                else:
                    redrawn += 1
        starts.append(found or first)
    if redrawn:
        notes.append(f"In {redrawn} of {runs} runs, start was called again until it was feasible.")
    if mended:
        notes.append(
            f"In {mended} of {runs} runs, start gave no feasible point, and one near it was taken."
        )
    return starts


def _completed(numeric: NumericModel, draw: _Draw) -> _Draw | None:
    """With its missing entries filled in, if it is then feasible."""
    x = feasible_near(numeric, draw.x, draw.is_missing) if draw.is_missing.any() else draw.x
    if x is not None and numeric.is_feasible(x, numeric.solver.tolerance / _MARGIN):
        return draw._replace(x=x)
    return None


def _redrawn(
    numeric: NumericModel, start: UserFunction, generator: np.random.Generator, first: _Draw
) -> _Draw | None:
    for _ in range(_MOST_DRAWS - 1):
        draw = _drawn(numeric, start, generator)
        found = _completed(numeric, draw)
        # Filling in is too slow to repeat, and a start that is not random will not change.
        if found is not None or draw.is_missing.any() or np.array_equal(draw.x, first.x):
            return found
    return None


def _mended(numeric: NumericModel, start: UserFunction, x: Vector) -> Vector:
    found = feasible_near(numeric, off_bounds(numeric, x))
    if found is not None:
        return found
    excess = np.nan_to_num(numeric.scaled_residuals(x, numeric.scales(x)), nan=1)
    broken = numeric.described(int(excess.argmax())) if excess.any() else "the objective's domain"
    raise InputError(
        f"{start.where}: its points break {broken}, and no feasible point was found near "
        "them. Return a feasible point, or remove the function. If the method may start anywhere, "
        'say so with unclaimed = {"your_step": ["feasible"]}.'
    )


def _drawn(numeric: NumericModel, start: UserFunction, generator: np.random.Generator) -> _Draw:
    with start.blaming():
        given = start.call(generator)
    if not isinstance(given, Mapping):
        raise InputError(f'{start.where}: returns no mapping. Return {{"name": values, ...}}.')
    model, indexing = numeric.model, numeric.indexing
    names = Names(model, start.where)
    entries = {name: entry for name, entry in names.entries(given) if entry is not None}
    require_no_misspelling(names.unknown, given, indexing, start.where)
    state = {
        key: own_copy(given[key], f"{start.where}: {key}") for key in given if key in names.unknown
    }
    values = values_of(model, entries, start.where)
    initial = np.array([variable.initial for variable in model.variables])
    usual = off_bounds(numeric, np.where(np.isnan(initial), numeric.typical, initial))
    x = [values.get(name, value) for name, value in indexing.named(usual).items()]
    is_missing = [variable.name not in values for variable in model.variables]
    return _Draw(np.array(x), np.array(is_missing), state)
