"""The cells of a CSV, TSV or xlsx table, as people and programs save it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from verify.errors import InputError
from verify.files.archives import ZIP_MARK
from verify.files.cells import MAX_CELLS, Line, filled_lines, is_number, too_many_cells
from verify.files.text import Parsed, decode, quoted, read_bytes

MAX_TITLE_ROWS = 50  # a header is sought among so many rows, which is a page of titles
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
# The search for a header leaves a sheet after this many cells, however few rows they make.
_SEARCHED_CELLS = 50_000
# A remark has a few delimiters by chance. With this many cells, it is taken for a row.
_CELLS_OF_A_ROW = 4


class Sheet(NamedTuple):
    source: str
    lines: list[Line]
    delimiter: str = ""  # a workbook has none


class Reading:
    """One sheet of a workbook, or a text split at one delimiter. At first only its top is read."""

    def __init__(self, source: str, lines: Iterator[Line], delimiter: str = "") -> None:
        self.source = source
        self.delimiter = delimiter
        self._rest = lines
        self.merged: list[str] = []
        self.top: list[Line] = []
        rows = cells = 0
        for line in lines:
            self.top.append(line)
            cells += len(line.cells)
            if not line.is_marked:
                rows += 1
            if rows > MAX_TITLE_ROWS or cells > _SEARCHED_CELLS:
                break

    def sheet(self, start: int = 0, enough: int = MAX_CELLS) -> Sheet:
        """The rows from `start` on. Reading stops after `enough` rows that are no remarks."""
        lines = self.top[start:]
        for line in self._rest:
            lines.append(line)
            if not line.is_marked:
                enough -= 1
            if enough <= 0:
                break
        if self.merged:
            from verify.files.workbooks import spread_merged

            spread_merged(lines, self.merged)
        return Sheet(self.source, lines, self.delimiter)


def readings(data: bytes, path: str | Path) -> list[Reading]:
    """A workbook's visible sheets, or a text split at each possible delimiter, spaces last."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if data.startswith(ZIP_MARK):
        from verify.files.workbooks import Workbook

        book = Workbook(data, path)
        sheets = []
        for name in book.visible_sheets:
            merged: list[str] = []
            lines = filled_lines(book.lines(name, merged), path)
            sheets.append(Reading(f"{path}, sheet {name!r}", lines))
            sheets[-1].merged = merged
        return sheets
    text = decode(data, path)
    if sum(map(text.count, ",;\t|\n")) > MAX_CELLS:
        raise too_many_cells(path)
    # A single column has no delimiter, and with decimal commas it reads as one of semicolons.
    return [
        Reading(str(path), filled_lines(_split(text, path, delimiter), path), delimiter)
        for delimiter in ",;\t| "
        if delimiter in text or delimiter in ",;"
    ]


def _split(text: str, path: str | Path, delimiter: str) -> Iterator[Line]:
    if delimiter == " ":  # NumPy writes "# " before a header
        text = re.sub(r"(?m)^ *(?:(#) +)?", lambda start: start[1] or "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from (Line(number, cells) for number, cells in enumerate(reader, 1))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None


def read_sheet(
    path: str | Path, score: Callable[[list[Parsed]], Sequence[int]], mend: str, enough: int
) -> Sheet:
    """The table from its header on, which is the row with the highest score.

    That also settles the delimiter of a text file and the sheet of a workbook. A score of zeros is
    no header, and `mend` then says what one is. Two sheets may not tie in a score's first number.
    """
    found = readings(read_bytes(path), path)
    scored = [
        (points, reading, start)
        for reading in found
        for start, line in enumerate(reading.top)
        if any(points := score(line.cells))
    ]
    # Any sentence falls into words, so spaces separate cells only where nothing else does.
    scored = [each for each in scored if each[1].delimiter != " "] or [
        each for each in scored if _is_even(*each[1:])
    ]
    if not scored:
        first = next((reading.top[0].filled for reading in found if reading.top), None)
        begins = f" It begins with {quoted(first)[1:-1]}." if first else ""
        raise InputError(f"{path}: has no header row with a known title.{begins} {mend}")
    best, reading, start = max(
        scored, key=lambda each: (each[0], not each[1].top[each[2]].is_marked, _fits(*each[1:]))
    )
    rivals = sorted({other.source for points, other, _ in scored if points[0] == best[0] > 0})
    if len(rivals) > 1:
        raise InputError(f"{' and '.join(rivals)}: each holds a table. Keep one of the sheets.")
    return under_header(reading.sheet(start, enough))


def _fits(reading: Reading, start: int) -> bool:
    header, *lines = reading.top[start:]
    return all(len(line.cells) <= len(header.cells) for line in lines if not line.is_marked)


def _is_even(reading: Reading, start: int) -> bool:
    """Whether the rows beneath are equally wide, and have at most a label more than the header."""
    header, *lines = reading.top[start:]
    excess = {len(line.filled) - len(header.filled) for line in lines if not line.is_marked}
    return excess in ({0}, {1})


def under_header(sheet: Sheet) -> Sheet:
    """The sheet with every row as wide as its first."""
    header, *lines = sheet.lines
    rows = [line for line in lines if not line.is_marked]
    if sheet.delimiter not in ("", ",") and _has_row_names(header, rows):
        header = header._replace(cells=["", *header.cells])
    width = len(header.cells)
    if width * len(lines) > MAX_CELLS:
        raise too_many_cells(sheet.source)
    for line in lines if sheet.delimiter else ():
        if not line.is_marked or any(map(is_number, line.cells[1:2])):
            _check_alignment(line, header.cells, sheet)
    lines = [line._replace(cells=(line.cells + [""] * width)[:width]) for line in lines]
    return sheet._replace(lines=[header, *(line for line in lines if line.filled)])


def _has_row_names(header: Line, rows: list[Line]) -> bool:
    """R's write.table leaves out the title of its first column, which counts the rows."""
    return bool(rows) and all(
        len(row.cells) == len(header.cells) + 1 and row.cells[-1] and row.cells[0] == str(number)
        for number, row in enumerate(rows, 1)
    )


def _check_alignment(line: Line, header: list[str], sheet: Sheet) -> None:
    """Refuse a row whose cells have slid into other columns, or that has swallowed the next."""
    cells = line.cells
    delimiter = sheet.delimiter
    source = f"{sheet.source}, row {line.number}"
    if any("\n" in cell and cell.count(delimiter) >= len(header) - 1 > 0 for cell in cells):
        raise InputError(f"{source}: a quotation mark is never closed. Close it or remove it.")
    width = max(position for position, title in enumerate(header, 1) if title)
    split_number = (
        delimiter == ","
        and (len(cells) > len(header) or any(cells[width:]))
        and any(re.fullmatch(r"-?\d+,\d+(e.\d+)?", ",".join(two), re.I) for two in pairwise(cells))
    )
    if line.is_marked and len(line.filled) < min(_CELLS_OF_A_ROW, width):
        return
    if any(cells[len(header) :]) or split_number or (delimiter == " " and len(cells) < width):
        raise InputError(
            f"{source}: has {len(cells)} cells under {width} titles: "
            f"{quoted(delimiter.join(cells))}. Give every column a title, and put quotes around "
            f"a name or a number that holds {delimiter!r}."
        )
