"""Iterates from a file or a mapping: each variable's values, one row or one column an iterate."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from verify.errors import InputError
from verify.files.cells import is_value
from verify.files.complex_numbers import parse_complex
from verify.files.text import decode, parse_mapping, quoted, read_bytes, warn
from verify.files.variables import (
    TableWorkspace,
    Workspace,
    entries_as_arrays,
    listing,
    read_variables,
)
from verify.nlp.auditing.trace_arrays import MOST_NAMED, Iterates, Series, iterates_of
from verify.nlp.inputs.entries import free_shapes
from verify.nlp.inputs.names import Names
from verify.nlp.inputs.point import point_vector
from verify.nlp.model.model import Model
from verify.vector import Vector

MAX_ITERATES = 20_000  # each is judged against every constraint
_HISTORY = re.compile(r"(.+?)_?(?:hist(?:ory)?|iter(?:ate)?s?|trace|all)", re.IGNORECASE)


def read_trace(model: Model, trace: object) -> list[Vector]:
    source = "the trace"
    if isinstance(trace, str | os.PathLike):
        source = os.fspath(trace)
        trace = _content(Path(trace))
    iterates = _iterates(model, Names(model, source), trace, source)
    while len(iterates) > 1 and _is_blank(iterates[-1]):  # room that was set aside with nan(…)
        iterates.pop()
    if not 0 < len(iterates) <= MAX_ITERATES:
        raise InputError(f"{source}: has {len(iterates):,} iterates. Give 1 to {MAX_ITERATES:,}.")
    points = [
        point_vector(model, Workspace(each), f"{source}, iterate {place}")[0]
        for place, each in enumerate(iterates)
    ]
    if len(points) > 1 and not points[-1].any():
        warn(
            f"{source}: it ends in zeros. If they only fill room that was set aside, cut them off."
        )
    return points


def _content(path: Path) -> object:
    if path.suffix.lower() == ".json":
        text = decode(read_bytes(path), path).strip()
        if text.startswith("["):  # a list of points, where other files hold a mapping
            return parse_mapping(f'{{"iterates": {text}}}'.encode(), path, finite=False)
    return read_variables(path, keep_complex=True)


def _is_list_of_points(item: object) -> bool:
    if not isinstance(item, Sequence) or not item:
        return False
    return all(isinstance(each, Mapping) for each in item)


def _iterates(model: Model, names: Names, content: Any, source: str) -> Iterates:
    if _is_list_of_points(content):
        return [
            each["values"] if isinstance(each.get("values"), Mapping) else each for each in content
        ]
    if not isinstance(content, Mapping):
        raise InputError(
            f'{source}: write {{"x": [first iterate, second, ...]}}, or a list of points.'
        )
    variables = list(free_shapes(model))
    if isinstance(content, TableWorkspace) and (numbers := _untitled(content)) is not None:
        if len(variables) > 1:
            raise InputError(
                f"{source}: has only numbers, and the model has several variables "
                f"({', '.join(variables[:MOST_NAMED])}). "
                "Put each entry's name in a first row or column."
            )
        content = {variables[0]: numbers}
    content = _with_histories(names.best_reading(content), names)
    if series := _series(model, names, content):
        return iterates_of(series, source)
    inner = [item for item in content.values() if _holds_a_trace(model, names, item)]
    if len(inner) == 1:  # a struct, or a list of points under some name
        return _iterates(model, names, inner[0], source)
    tables = [
        name
        for name, item in content.items()
        if isinstance(item, list) and item and isinstance(item[0], list)
    ]
    if not inner and len(tables) == len(variables) == 1:
        warn(f"{source}: {quoted(tables[0])} is taken for the iterates of {variables[0]}.")
        return _iterates(model, names, {variables[0]: content[tables[0]]}, source)
    raise InputError(
        f"{source}: holds {'several traces' if inner else 'no variable of the model'}: "
        f"{listing(content)}. Save one trace, with each variable's iterates under its own name "
        f"({', '.join(variables[:MOST_NAMED])})."
    )


def _holds_a_trace(model: Model, names: Names, item: Any) -> bool:
    first = item[0] if _is_list_of_points(item) else item
    return isinstance(first, Mapping) and bool(_series(model, names, first.get("values", first)))


def _untitled(table: TableWorkspace) -> Any:
    """A table of nothing but numbers, as MATLAB's writematrix and NumPy's savetxt give."""
    for _, columns in table.found:
        if isinstance(columns, list) and columns and all(is_value(top) for top, _ in columns):
            with suppress(TypeError, ValueError):
                cells = [[_title_as_number(top), *rest] for top, rest in columns]
                return np.array(cells, complex)
    return None


def _title_as_number(title: str) -> complex:
    number = parse_complex(title)
    return float(title.replace(",", ".")) if number is None else number


def _with_histories(content: Mapping[Any, Any], names: Names) -> Mapping[Any, Any]:
    """A workspace often keeps the last p under its name, and all of them under p_hist."""
    renamed = dict(content)
    for key, values in content.items():
        history = _HISTORY.fullmatch(str(key))
        if history and str(key) not in names and history[1] in names:
            renamed[history[1]] = values
    return renamed


def _series(model: Model, names: Names, content: Any) -> dict[str, Series]:
    """What is given for each of the model's names, and the shape of one iterate of it."""
    if not isinstance(content, Mapping):
        return {}
    placeholders = dict.fromkeys(content, 0.0)
    numbered = (
        content.keys()
        - entries_as_arrays(placeholders, lambda name, _: name in model.arrays).keys()
    )
    return {
        key: Series(value, tuple(n for n in names.shape(str(key)) if n != 1))
        for key, value in content.items()
        if str(key) in names or key in numbered
    }


def _is_blank(iterate: Mapping[str, Any]) -> bool:
    try:
        return all(np.isnan(np.array(value, dtype=complex)).all() for value in iterate.values())
    except (TypeError, ValueError):
        return False
