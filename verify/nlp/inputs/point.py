"""A point, from a file or a mapping of variable names to values."""

import math
import os
from collections.abc import Mapping
from numbers import Complex
from pathlib import Path
from typing import Any

import numpy as np

from verify.errors import InputError
from verify.files.complex_numbers import with_complex
from verify.files.text import quoted, warn
from verify.files.variables import Workspace, listing, read_variables, without_labels
from verify.nlp.inputs.entries import split_entries
from verify.nlp.inputs.names import Names, closest
from verify.nlp.inputs.sol import read_sol
from verify.nlp.model.constants import ConstantViolation, outside_bounds
from verify.nlp.model.model import ROUNDING, Model
from verify.vector import Vector

_MOST_NAMED = 5  # missing variables in a message
_MISSPELT = 0.8  # difflib's ratio from which an unknown name is an error: about one letter in five
_LARGEST = 1e300  # leaves room for a sum of such values before it overflows


def point_vector(
    model: Model, point: object, source: str
) -> tuple[Vector, list[ConstantViolation]]:
    """The values of `model.variables`, and the bounds that unused variables break.

    `point` is a mapping, which messages call `source`, or a file's name.
    """
    if isinstance(point, str | os.PathLike):
        source = os.fspath(point)
        path = Path(point)
        is_sol = path.suffix.lower() == ".sol"
        point = read_sol(path, model) if is_sol else read_variables(path, keep_complex=True)
    if not isinstance(point, Mapping):
        raise InputError(f'{source}: is no mapping. Write {{"x[1]": 1.0, "y": 2.5}}.')
    names = Names(model, source)
    eliminated = {each.variable.name: each for each in model.eliminated}
    point = _unwrapped(names.best_reading(point), names, source)
    entries: dict[str, Any] = {}
    for name, entry in names.entries(point):
        if entry is None:  # as Pyomo leaves the variables that a model does not use
            continue
        if name in entries:
            raise InputError(f"{source}, {name}: is given twice. Keep one.")
        entries[name] = entry
    given = values_of(model, entries, source)
    for name, value in given.items():
        if name in eliminated and eliminated[name].is_fixed:
            _check_fixed(value, eliminated[name].variable.initial, f"{source}, {name}")
    if missing := [variable.name for variable in model.variables if variable.name not in given]:
        raise _incomplete(missing, names, source)
    # An unused or fixed variable is checked too, so a slip in its name must not hide it.
    absent = names.absent(given) if names.unknown and not isinstance(point, Workspace) else []
    for name in names.unknown:
        if guess := closest(name, absent, cutoff=_MISSPELT):
            raise InputError(
                f"{source}: the model has no variable {quoted(name)}. Did you mean {guess}?"
            )
    if unrelated := without_labels(names.unknown):
        warn(f"{source}: these are not in the model, and are not used: {listing(unrelated)}.")
    x = np.array([given[variable.name] for variable in model.variables], dtype=float)
    unused = [name for name in given if name in eliminated and not eliminated[name].is_fixed]
    return x, [limit for name in unused for limit in outside_bounds(eliminated[name], given[name])]


def values_of(model: Model, entries: Mapping[str, Any], source: str) -> dict[str, float]:
    """Those of the model's own variables that `Names.entries` has found, which need not be all."""
    integers = {variable.name for variable in model.variables if variable.is_integer}
    numbers: dict[str, complex] = {}
    for name, entry in entries.items():
        if name in integers and isinstance(entry, bool | np.bool_):
            entry = float(entry)
        numbers[name] = _number(entry, f"{source}, {name}")
    return split_entries(model, numbers, source)


def _incomplete(missing: list[str], names: Names, source: str) -> InputError:
    named = ", ".join(missing[:_MOST_NAMED])
    if len(missing) > _MOST_NAMED:
        named += f" and {len(missing) - _MOST_NAMED:,} more"
    message = f"{source}: has no value for {named}. Give every free variable that the model uses."
    if names.unknown:
        message += f" It holds {listing(names.unknown)}, which the model does not have."
    return InputError(message)


def _unwrapped(point: Mapping[Any, Any], names: Names, source: str) -> Mapping[Any, Any]:
    """Of our own result, take the point that it judged, or else its best optimum."""
    if "format" in point and isinstance(point.get("optima"), list):
        point = point.get("point") or next(iter(point["optima"]), {})
        if not (isinstance(point, Mapping) and isinstance(point.get("values"), Mapping)):
            raise InputError(f"{source}: this result holds no point. Give one that does.")
        return point["values"]
    is_entry = isinstance(point.get("values"), Mapping) and "values" not in names
    if is_entry:
        return point["values"]
    structs = {
        key: value
        for key, value in point.items()
        if isinstance(value, Mapping)
        and not names.is_part(str(key))
        and any(names.is_part(str(inner)) for inner in value)
    }
    if len(structs) > 1:
        raise InputError(f"{source}: holds variables in each of {listing(structs)}. Keep one.")
    for key, struct in structs.items():
        if twice := [name for name in struct if name in point and names.is_part(str(name))]:
            raise InputError(f"{source}, {twice[0]}: is given twice, also in {key}. Keep one.")
        if any(names.is_part(str(name)) for name in point):
            warn(f"{source}: the point is put together from {quoted(key)} and what is beside it.")
        merged = {name: value for name, value in point.items() if name != key} | dict(struct)
        return Workspace(merged) if isinstance(point, Workspace) else merged
    return point


def _number(entry: Any, where: str) -> complex:
    number = entry if isinstance(entry, float) else with_complex(entry)
    is_number = isinstance(number, Complex) and not isinstance(number, bool)
    if not (is_number and abs(number.real) <= _LARGEST and abs(number.imag) <= _LARGEST):
        raise InputError(
            f"{where}: {quoted(entry)} will not do. Give a finite number, without quotes and with "
            'a decimal point. In JSON, a complex one is "1+2j" or {"re": 1, "im": 2}.'
        )
    return complex(number)


def _check_fixed(value: float, fixed_at: float, where: str) -> None:
    if not math.isnan(fixed_at) and not math.isclose(value, fixed_at, rel_tol=ROUNDING, abs_tol=0):
        raise InputError(
            f"{where}: is {value:.15g}, but the model fixes it at {fixed_at:.15g}. "
            "Leave it out, or unfix it in the model."
        )
