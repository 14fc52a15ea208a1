"""Named values in a table, laid out in columns or in rows.

    x,y          name,value        name,index,value       x,1,2
    1,5          x[1],1            x,1,1                  y,5
    2,           x[2],2            x,2,2

The cells alone cannot always tell which it is, so both readings are given.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from verify.errors import InputError
from verify.files import units
from verify.files.cells import Line, decimal_mark, is_missing, is_value
from verify.files.complex_numbers import complex_parts, parse_complex
from verify.files.sheets import Reading, Sheet, under_header
from verify.files.text import Parsed

Pairs = list[tuple[str, Parsed]]

_NAME = re.compile(r"|var(?:iable)?s?(?:[ _]?names?)?|names?|param(?:eter)?s?|key|quantity|field")
_COUNTER = re.compile(r"|unnamed: 0|rows?|var1|\.\.\.1")
_VALUE = re.compile(r"values?|val|level|solution|result|optimum|optimal(?:[ _]value)?")
_INDEX = re.compile(r"(?:index|idx|level|dim)[ _]?\d*|(?:device|user|node)(?:[ _]?(?:name|id))?|id")
_BOUND = re.compile(r"(lower|upper|[lu]b\b).*")
_LIST = re.compile(r"(?:array\()?\[([^][]*)]\)?")
# NumPy writes np.float64(1.5) in a list, and aligns the parts of a complex number, as in 1. +2.j.
_LIST_PADDING = re.compile(r"np\.(?:float|complex)\d+|[()]|(?<=[\d.]) +(?=[+-][\d.e+-]+j)")


class Column(list[Parsed]):
    """Values from a table, with each way in which the table labels them."""

    def __init__(self, values: Iterable[Parsed], labels: Iterable[list[str]] = ()) -> None:
        super().__init__(values)
        self.labels = list(labels)

    @property
    def is_label(self) -> bool:
        """Whether this is itself a column that labels the rows."""
        return [_label(value) for value in self] in self.labels

    def parts(self) -> tuple[object, object] | None:
        """The two values, if the table labels them as a real and an imaginary part."""
        found = (complex_parts(dict(zip(labels, self, strict=False))) for labels in self.labels)
        return next(filter(None, found), None)

    def single(self) -> Parsed:
        """A table gives one value once, or repeats it in every row. Else this is the column."""
        values = [value for value in self if value is not None]
        return values[0] if values and values.count(values[0]) == len(values) else self


def layouts(reading: Reading) -> Iterator[Pairs | InputError]:
    """The table by columns and by rows, or why it cannot be read so."""
    sheet = reading.sheet()
    lines = _without_titles(sheet.lines)
    if not lines:
        return
    for layout in (_by_columns, _by_rows):
        try:
            yield layout(sheet._replace(lines=lines))
        except InputError as error:
            yield error


def _without_titles(lines: list[Line]) -> list[Line]:
    """No remarks and no titles above the table. NumPy writes the header itself as a remark."""
    start = next((at for at, line in enumerate(lines) if not line.is_marked), len(lines))
    kept = [line for line in lines if not line.is_marked]
    if start and kept and all(is_value(cell) or is_missing(cell) for cell in kept[0].cells):
        first, *rest = (header := lines[start - 1]).cells
        return [header._replace(cells=[str(first).lstrip("#%/ "), *rest]), *kept]
    wide = next((at for at, line in enumerate(kept) if len(line.filled) > 1), 0)
    titles = [line for line in kept[:wide] if line.cells[0] != ""]
    below_text = bool(titles) and isinstance(kept[wide].filled[0], str)
    is_header = below_text and any(not is_value(cell) for cell in kept[wide].filled)
    return kept[len(titles) :] if is_header else kept


class _Cells:
    """Reads cells with the table's decimal mark."""

    def __init__(self, sheet: Sheet) -> None:
        self._source = sheet.source
        cells = (cell for line in sheet.lines for cell in line.cells)
        self._mark = decimal_mark(cells, sheet.delimiter.replace(" ", ","))

    def read(self, line: Line, at: int, unit: str = "") -> Parsed:
        cell = line.cells[at] if at < len(line.cells) else ""
        look = line.look(at)
        if isinstance(cell, str) and (listed := _LIST.fullmatch(cell)):
            items = re.split(r"[,;\s]+", _LIST_PADDING.sub("", listed[1]).strip())
            return [self._value(item, ".", unit, line) for item in items if item]
        if units.is_unit(look.unit):
            cell = cell / 1000**look.thousands
            unit = look.unit
        return self._value(cell, self._mark, unit, line)

    def _value(self, cell: object, mark: str, unit: str, line: Line) -> Parsed:
        if is_missing(cell):
            return None
        if (number := parse_complex(cell)) is not None:
            return number
        if not is_value(cell):
            return cell
        try:
            text = units.restate(cell, mark, unit)
        except ValueError as error:
            raise InputError(f"{self._source}, row {line.number}: {error}") from None
        return text if unit or units.written_unit(text) else float(text)


def _label(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _is(pattern: re.Pattern[str], title: object) -> bool:
    return bool(pattern.fullmatch(str(title).casefold()))


def _trimmed(values: list[Parsed], labels: list[list[str]]) -> Parsed:
    while values and values[-1] is None:
        values.pop()
    if values and isinstance(values[0], list) and values.count(values[0]) == len(values):
        return values[0]
    return Column(values, [each[: len(values)] for each in labels])


def _by_columns(sheet: Sheet) -> Pairs:
    sheet = under_header(sheet)
    (header, *rows) = sheet.lines
    cells = _Cells(sheet)
    column_units = [""] * len(header.cells)
    if rows and not any(map(is_value, rows[0].cells)):
        written = [str(cell).strip("()[]-–") for cell in rows[0].cells]
        if any(written) and all(units.is_unit(unit) for unit in written[1:] if unit):
            column_units = [unit if units.is_unit(unit) else "" for unit in written]
            rows = rows[1:]
    labelling = [
        at
        for at, title in enumerate(header.cells)
        if any(_is(pattern, title) for pattern in (_INDEX, _NAME, _COUNTER))
        and any(row.cells[at] != "" for row in rows)
    ]
    # A titled column says more than one that only counts the rows.
    labelling.sort(key=lambda at: _is(_COUNTER, header.cells[at]))
    labels = [[_label(row.cells[at]) for row in rows] for at in labelling]
    return [
        (str(title), _trimmed([cells.read(row, at, column_units[at]) for row in rows], labels))
        for at, title in enumerate(header.cells)
        if title != ""
    ]


class _Roles(NamedTuple):
    """The positions of the columns, in a table that has a row for each name."""

    name: int
    unit: int | None
    value: int | None  # None if the values fill the rest of the row
    indices: list[int]


def _by_rows(sheet: Sheet) -> Pairs:
    cells = _Cells(sheet)
    lines = sheet.lines
    header: list[Parsed] = []
    if _is_header(lines[0].cells):
        top, *lines = under_header(sheet).lines
        header = top.cells
    roles = _roles(header, lines)
    if roles is None:
        return []
    repeats = Counter(line.cells[roles.name] for line in lines)
    pairs: Pairs = []
    for line in lines:
        name = str(line.cells[roles.name])
        unit = "" if roles.unit is None else _unit(line.cells[roles.unit])
        if roles.value is None:
            pairs.append((name, _rest_of_row(line, header, roles, cells, unit)))
            continue
        index = [
            _label(line.cells[at]).removesuffix(".0")
            for at in roles.indices
            if repeats[name] > 1 and not is_missing(line.cells[at])
        ]
        key = f"{name}[{','.join(index)}]" if index else name
        pairs.append((key, _trimmed([cells.read(line, roles.value, unit)], [])))
    return [(name, value) for name, value in pairs if name]


def _is_header(row: list[Parsed]) -> bool:
    first, *others = row
    if any(_is(pattern, first) for pattern in (_NAME, _COUNTER, _INDEX)):
        return True
    if any(_is(_VALUE, title) for title in others):
        return True
    # A first cell "level" alone may be a variable's name.
    return _is(_VALUE, first) and any(_is(_NAME, title) for title in others if title)


def _roles(header: list[Parsed], lines: list[Line]) -> _Roles | None:
    """None if no column can hold the names."""
    width = min((len(line.cells) for line in lines), default=0)
    texts = [at for at in range(width) if not any(is_value(line.cells[at]) for line in lines)]
    if not texts:
        return None
    titles = [str(title).lower() for title in header]
    titled = [at for at in texts if header and header[at] != "" and _is(_NAME, header[at])]
    # Beside "variable", a column "name" is the entry's.
    of_variables = [at for at in titled if "var" in titles[at]]
    name = (of_variables or titled or texts)[0]
    unit = next((at for at, title in enumerate(titles) if title in ("unit", "units")), None)
    value = next((at for at, title in enumerate(header) if _is(_VALUE, title)), None)

    def is_index(at: int) -> bool:
        if at in (name, unit, value) or _BOUND.fullmatch(titles[at]):
            return False
        if _is(_COUNTER, header[at]) and len({line.cells[at] for line in lines}) == len(lines):
            return False
        return value is None or at < value or _is(_INDEX, header[at])

    return _Roles(name, unit, value, list(filter(is_index, range(len(header)))))


def _unit(cell: object) -> str:
    unit = str(cell).strip("()[]-–")
    return "" if is_missing(unit) or unit in ("1", "dimensionless") else unit


def _rest_of_row(
    line: Line, header: list[Parsed], roles: _Roles, cells: _Cells, unit: str
) -> Parsed:
    places = [at for at in range(roles.name + 1, len(line.cells)) if at != roles.unit]
    if len(line.cells) == 2 and roles.name == 1:  # a value, and then its name
        places = [0]
    last = line.cells[places[-1]] if places else ""
    if len(places) > 1 and isinstance(last, str) and last and units.is_unit(last):
        unit = last
        places.pop()
    labels = [[_label(header[at]) for at in places]] if header else []
    return _trimmed([cells.read(line, at, unit) for at in places], labels)
