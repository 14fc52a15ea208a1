"""Iterates from a file or a mapping: each variable's values, one row or one column an iterate."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from verify.errors import InputError
from verify.files.cells import is_number
from verify.files.text import decode, parse_mapping, quoted, read_bytes, warn
from verify.files.value_tables import Column
from verify.files.variables import (
    TableWorkspace,
    Workspace,
    gathered,
    listing,
    read_variables,
)
from verify.nlp.auditing.layout import Layout
from verify.nlp.inputs.names import Names
from verify.nlp.inputs.point import point_vector
from verify.nlp.model.model import Model
from verify.vector import Vector

MAX_ITERATES = 20_000
_HISTORY = re.compile(r"(.+?)_?(?:hist(?:ory)?|iter(?:ate)?s?|trace|all)", re.IGNORECASE)
Iterates = list[Mapping[str, Any]]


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
    if (
        path.suffix.lower() == ".json"
        and (text := decode(read_bytes(path), path).strip())[:1] == "["
    ):
        return parse_mapping(f'{{"iterates": {text}}}'.encode(), path, finite=False)
    return read_variables(path)


def _is_list_of_points(item: object) -> bool:
    is_list = isinstance(item, Sequence) and len(item) > 0
    return is_list and isinstance(item, Sequence) and all(isinstance(e, Mapping) for e in item)


def _iterates(model: Model, names: Names, content: Any, source: str) -> Iterates:
    if _is_list_of_points(content):
        return [
            each["values"] if isinstance(each.get("values"), Mapping) else each for each in content
        ]
    if not isinstance(content, Mapping):
        raise InputError(
            f'{source}: write {{"x": [first iterate, second, ...]}}, or a list of points.'
        )
    wholes = list(Layout(model).free_places)
    if isinstance(content, TableWorkspace) and (numbers := _untitled(content)) is not None:
        if len(wholes) > 1:
            raise InputError(
                f"{source}: has only numbers, and the model has several variables "
                f"({', '.join(wholes[:8])}). Put each entry's name in a first row or column."
            )
        content = {wholes[0]: numbers}
    content = _renamed(names.settled(content), names)
    if series := _series(model, names, content):
        _check_cells({name: value for name, (value, _) in series.items()}, source)
        return _sliced(series, source)
    inner = [
        item
        for item in content.values()
        if any(
            isinstance(each, Mapping) and _series(model, names, each.get("values", each))
            for each in (item[:1] if _is_list_of_points(item) else [item])
        )
    ]
    if len(inner) == 1:  # a struct, or a list of points under some name
        return _iterates(model, names, inner[0], source)
    tables = [
        name
        for name, item in content.items()
        if isinstance(item, list) and item and isinstance(item[0], list)
    ]
    if not inner and len(tables) == len(wholes) == 1:
        warn(f"{source}: {quoted(tables[0])} is taken for the iterates of {wholes[0]}.")
        return _iterates(model, names, {wholes[0]: content[tables[0]]}, source)
    raise InputError(
        f"{source}: holds {'several traces' if inner else 'no variable of the model'}: "
        f"{listing(content)}. Save one trace, with each variable's iterates under its own name "
        f"({', '.join(wholes[:8])})."
    )


def _untitled(table: TableWorkspace) -> Any:
    """A table of nothing but numbers, as MATLAB's writematrix and NumPy's savetxt give."""
    for _, columns in table.found:
        if isinstance(columns, list) and columns and all(is_number(top) for top, _ in columns):
            with suppress(TypeError, ValueError):
                return np.array([[top.replace(",", "."), *rest] for top, rest in columns], float)
    return None


def _renamed(content: Mapping[Any, Any], names: Names) -> Mapping[Any, Any]:
    """A workspace often keeps the last p under its name, and all of them under p_hist."""
    found = {key: _HISTORY.fullmatch(str(key)) for key in content if str(key) not in names}
    return dict(content) | {m[1]: content[key] for key, m in found.items() if m and m[1] in names}


def _series(model: Model, names: Names, content: Any) -> dict[str, tuple[Any, tuple[int, ...]]]:
    """What is given for each of the model's names, and the shape of one iterate of it."""
    if not isinstance(content, Mapping):
        return {}
    marks = dict.fromkeys(content, 0.0)
    numbered = marks.keys() - gathered(marks, lambda name, _: name in model.arrays).keys()
    shapes = {name: array.shape or (len(array.entries),) for name, array in model.arrays.items()}
    return {
        key: (value, tuple(n for n in shapes.get(key, ()) if n != 1))
        for key, value in content.items()
        if str(key) in names or key in numbered
    }


def _check_cells(series: Mapping[str, Any], source: str) -> None:
    """Name the slips of a spreadsheet as such: units, and empty cells."""
    columns = {name: cells for name, cells in series.items() if isinstance(cells, Column)}
    for name, cells in columns.items():
        texts = [cell for cell in cells if _is_text(cell)]
        is_text_above_numbers = len(cells) > 1 and texts == cells[:1]
        if is_text_above_numbers or any(map(is_number, texts)):
            raise InputError(
                f"{source}, {name}: has a row of units, or a unit beside a number, at "
                f"{quoted(texts[0])}. Remove the units, and give the numbers as the model has them."
            )
    longest = max(map(len, columns.values()), default=0)
    for name, cells in columns.items():
        # A column ends at its last value. One with a single value holds for every iterate.
        is_short = len(cells) < longest and len(cells) != 1
        padded = [*cells, None] if is_short else cells
        if None in padded:
            raise InputError(
                f"{source}, {name}: has an empty cell, or NaN, at iterate {padded.index(None)}, "
                "counted from 0. Fill it in, or remove that iterate."
            )


def _is_text(cell: object) -> bool:
    """Text in brackets, such as [bit/s], has been read as a list."""
    return any(map(_is_text, cell)) if isinstance(cell, list) else isinstance(cell, str)


def _sliced(series: Mapping[str, tuple[Any, tuple[int, ...]]], source: str) -> Iterates:
    """The iterates run along an array's first axis or its last. All must agree on their number."""
    readings: dict[str, dict[int, Any]] = {}
    once: dict[str, Any] = {}
    for name, (value, shape) in series.items():
        try:
            table = np.array(value, dtype=float)
        except (TypeError, ValueError):
            cells = value if isinstance(value, list) else []
            odd = next((cell for cell in cells if isinstance(cell, str)), value)
            raise InputError(
                f"{source}, {name}: is no regular table of numbers, at {quoted(odd)}. "
                "Give every iterate the same entries, as plain numbers."
            ) from None
        table = table.squeeze()
        if table.shape == shape:
            once[name] = table
            continue
        ways = {axis: np.moveaxis(table, axis, 0) for axis in {0, table.ndim - 1} if table.ndim}
        readings[name] = {axis: way for axis, way in ways.items() if way.shape[1:] == shape}
        if not readings[name]:
            size = " × ".join(map(str, shape))
            raise InputError(
                f"{source}, {name}: has {' × '.join(map(str, table.shape)) or 1} values. For K "
                f"iterates give {f'K × {size} or {size} × K' if shape else 'K'}."
            )
    chosen = {name: _oriented(name, readings, source) for name in readings}
    if len(counts := {len(table) for table in chosen.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(table)}" for name, table in list(chosen.items())[:8])
        raise InputError(f"{source}: the numbers of iterates differ: {lengths}. Give each as many.")
    if once and chosen:
        warn(f"{source}: given once, and taken to stay as they are: {listing(once)}.")
    return [
        once | {name: table[place] for name, table in chosen.items()}
        for place in range(max(counts, default=1))
    ]


def _oriented(name: str, readings: Mapping[str, Mapping[int, Any]], source: str) -> Any:
    """A square table reads both ways. The other arrays of the file may tell which is meant."""
    first, *other = readings[name].values()
    if not other or np.array_equal(first, other[0], equal_nan=True):
        return first
    plain = [
        (axis, way) for ways in readings.values() if len(ways) == 1 for axis, way in ways.items()
    ]
    if len(is_by_rows := {axis == 0 for axis, way in plain if way.ndim > 1}) == 1:
        return readings[name][0 if is_by_rows.pop() else first.ndim - 1]
    raise InputError(
        f"{source}, {name}: has as many iterates as entries, so a row or a column could be an "
        "iterate. Repeat the last iterate once, which tells them apart."
    )


def _is_blank(iterate: Mapping[str, Any]) -> bool:
    try:
        return all(np.isnan(np.array(value, dtype=float)).all() for value in iterate.values())
    except (TypeError, ValueError):
        return False
