"""The values of points as tables. A complex array is shown as an array, and not by its parts."""

import re
from collections.abc import Iterator, Mapping

from verify.nlp.local.record import Values
from verify.output.tables import MISSING, Table, number

_Index = tuple[int, int]
_Points = Mapping[str, Values]  # each under its column's title

_MOST_ROWS = 12  # so that a result fits on a screen; the JSON has them all
_MOST_COLUMNS = 4  # of a complex matrix, which fill the width of a terminal
_MOST_MATRICES = 2  # tables for one complex matrix: it is shown at the first points only
_MATRIX_ENTRY = re.compile(r"(.+)\[(\d+),(\d+)]")


def value_tables(points: _Points) -> Iterator[Table]:
    """One table with a column for each point, and then each complex matrix in its own shape."""
    entries = _entries(next(iter(points.values())))
    matrices: dict[str, dict[_Index, str]] = {}
    rows = []
    for entry, is_complex in entries.items():
        if is_complex and (match := _MATRIX_ENTRY.fullmatch(entry)):
            matrices.setdefault(match[1], {})[int(match[2]), int(match[3])] = entry
        elif is_complex:
            rows.append([entry, *(_text(_complex(values, entry)) for values in points.values())])
        else:
            rows.append([entry, *(number(values[entry], ".7g") for values in points.values())])
    if rows:
        table = Table("Values", ["variable", *points], "l" + "r" * len(points), rows)
        yield table.shortened(_MOST_ROWS)
    for name, matrix in matrices.items():
        for title in list(points)[:_MOST_MATRICES]:
            yield _matrix(f"{name}: {title}", matrix, points[title])


def _entries(values: Values) -> dict[str, bool]:
    """The names, with w[0].re and w[0].im as one w[0], and whether each is complex."""
    arrays = {_array(name) for name in values if name.endswith(".im")}
    entries = {}
    for name in values:
        is_part = name.endswith((".re", ".im")) and _array(name) in arrays
        entries[name.rpartition(".")[0] if is_part else name] = is_part
    return entries


def _array(part: str) -> str:
    """W for W[0,1].re"""
    entry = part.rpartition(".")[0]
    return entry.rpartition("[")[0] if entry.endswith("]") else entry


def _complex(values: Values, entry: str) -> complex | None:
    real = values.get(f"{entry}.re", 0.0)
    imaginary = values.get(f"{entry}.im", 0.0)
    return None if real is None or imaginary is None else complex(real, imaginary)


def _text(value: complex | None) -> str:
    if value is None:
        return MISSING
    # Adding zero turns −0 into 0.
    return f"{value.real + 0.0:.4g}{value.imag + 0.0:+.4g}j"


def _matrix(title: str, entries: Mapping[_Index, str], values: Values) -> Table:
    matrix = {index: _complex(values, entry) for index, entry in entries.items()}
    # Of a Hermitian matrix, a result holds the upper triangle, with a real diagonal.
    is_hermitian = all(
        row < column or (row == column and f"{entry}.im" not in values)
        for (row, column), entry in entries.items()
    ) and any(row == column for row, column in entries)
    if is_hermitian:
        upper = [(index, value) for index, value in matrix.items() if value is not None]
        matrix |= {(column, row): value.conjugate() for (row, column), value in upper}
    rows = sorted({row for row, _ in matrix})
    columns = sorted({column for _, column in matrix})
    if len(rows) > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        title += f" (a corner of its {len(rows)} × {len(columns)} entries; JSON has all)"
    columns = columns[:_MOST_COLUMNS]
    cells = [
        [str(row), *(_text(matrix.get((row, column))) for column in columns)]
        for row in rows[:_MOST_ROWS]
    ]
    headers = ["row", *(f"column {column}" for column in columns)]
    return Table(title, headers, "l" + "r" * len(columns), cells)
