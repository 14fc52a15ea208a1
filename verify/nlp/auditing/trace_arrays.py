"""Cut the arrays of a trace, one for each variable, into iterates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.cells import is_number
from verify.files.complex_numbers import with_complex
from verify.files.text import quoted, warn
from verify.files.value_tables import Column
from verify.files.variables import listing

Iterates = list[Mapping[str, Any]]
_Readings = dict[int, Any]  # by the axis that counts the iterates: the array with that axis first

MOST_NAMED = 8  # variables in a message, which keeps it to a line or two


class Series(NamedTuple):
    values: Any  # all that the trace gives for one name
    shape: tuple[int, ...]  # of one iterate, without axes of length one


def iterates_of(series: Mapping[str, Series], source: str) -> Iterates:
    """The iterates run along an array's first axis or its last. All must agree on their number."""
    _check_cells({name: each.values for name, each in series.items()}, source)
    readings: dict[str, _Readings] = {}
    constant: dict[str, Any] = {}
    for name, (values, shape) in series.items():
        table = _numbers(values, f"{source}, {name}")
        if table.shape == shape:
            constant[name] = table
        else:
            readings[name] = _readings(table, shape, f"{source}, {name}")
    varying = {name: _oriented(name, readings, source) for name in readings}
    counts = {len(table) for table in varying.values()}
    if len(counts) > 1:
        lengths = [f"{name} has {len(table)}" for name, table in varying.items()]
        raise InputError(
            f"{source}: the numbers of iterates differ: {', '.join(lengths[:MOST_NAMED])}. "
            "Give each as many."
        )
    if constant and varying:
        warn(f"{source}: given once, and taken to stay as they are: {listing(constant)}.")
    return [
        constant | {name: table[place] for name, table in varying.items()}
        for place in range(max(counts, default=1))
    ]


def _check_cells(series: Mapping[str, Any], source: str) -> None:
    """Name the slips of a spreadsheet as such: units, and empty cells."""
    columns = {name: cells for name, cells in series.items() if isinstance(cells, Column)}
    first_row = [cells[0] for cells in columns.values() if len(cells) > 1]
    if first_row and all(cell is None or _is_text(cell) for cell in first_row):
        raise InputError(
            f"{source}: has a row of units, or another row without plain numbers, as its first "
            "iterate. Remove the units, and give the numbers as the model has them."
        )
    for name, cells in columns.items():
        with_unit = [cell for cell in cells if isinstance(cell, str) and is_number(cell)]
        if with_unit:
            raise InputError(
                f"{source}, {name}: has a row of units, or a unit beside a number, at "
                f"{quoted(with_unit[0])}. Remove it, and give the numbers as the model has them."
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


def _numbers(values: Any, where: str) -> Any:
    try:
        table = np.array(with_complex(values), dtype=complex).squeeze()
    except (TypeError, ValueError):
        cells = values if isinstance(values, list) else []
        odd = next((cell for cell in cells if isinstance(cell, str)), values)
        raise InputError(
            f"{where}: is no regular table of numbers, at {quoted(odd)}. "
            "Give every iterate the same entries, as plain numbers."
        ) from None
    is_real = (table.imag == 0) | np.isnan(table.real)
    return table.real if is_real.all() else table


def _readings(table: Any, shape: tuple[int, ...], where: str) -> _Readings:
    axes = sorted({0, table.ndim - 1}) if table.ndim else []
    turned = {axis: np.moveaxis(table, axis, 0) for axis in axes}
    fitting = {axis: array for axis, array in turned.items() if array.shape[1:] == shape}
    if not fitting:
        size = " × ".join(map(str, shape))
        wanted = f"K × {size} or {size} × K" if shape else "K"
        found = " × ".join(map(str, table.shape)) or "1"
        raise InputError(f"{where}: has {found} values. For K iterates give {wanted}.")
    return fitting


def _oriented(name: str, readings: Mapping[str, _Readings], source: str) -> Any:
    """A square table reads both ways. The other arrays of the file may tell which is meant."""
    first, *other = readings[name].values()
    if not other or np.array_equal(first, other[0], equal_nan=True):
        return first
    unambiguous = [each for each in readings.values() if len(each) == 1]
    is_by_rows = {
        axis == 0 for each in unambiguous for axis, array in each.items() if array.ndim > 1
    }
    if len(is_by_rows) == 1:
        return first if is_by_rows.pop() else other[0]
    raise InputError(
        f"{source}, {name}: has as many iterates as entries, so a row or a column could be an "
        "iterate. Repeat the last iterate once, which tells them apart."
    )
