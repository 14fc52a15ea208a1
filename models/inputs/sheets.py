"""The cells of a CSV, TSV or xlsx table, as people and spreadsheets save it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from models.errors import InputError
from models.inputs.files import MAX_UNPACKED_BYTES, decode, quoted, read_bytes, too_large_unpacked
from models.limits import MAX_DEVICES

MAX_CELLS = 1_000_000
MAX_TITLE_ROWS = 50
# Reading stops here, which leaves room for titles and repeated headers.
_ENOUGH_ROWS = 2 * MAX_DEVICES

Line = tuple[int, list[Any]]  # a row's number, as a spreadsheet shows it, and its cells


class Sheet(NamedTuple):
    source: str
    lines: list[Line]
    delimiter: str = ""  # a workbook has none


def read_sheet(
    path: str | Path, required: Sequence[str], column_of: Callable[[str], str | None]
) -> Sheet:
    """The table from its header on, every row as wide as the header.

    The header is the row that names most of the required columns. Looking for it also settles
    the delimiter of a text file and the sheet of a workbook.
    """

    def score(cells: list[Any]) -> int:
        return len({column_of(cell) for cell in cells if isinstance(cell, str)} & set(required))

    candidates = [
        (score(cells), sheet, start)
        for sheet in _readings(path)
        for start, (_, cells) in enumerate(sheet.lines[: MAX_TITLE_ROWS + 1])
    ]
    if not any(named for named, _, _ in candidates):
        raise InputError(
            f"{path}: has no header row. Above the devices, name the columns "
            f"{', '.join(required)}, separated by commas, semicolons or tabs."
        )
    complete = sorted({sheet.source for named, sheet, _ in candidates if named == len(required)})
    if len(complete) > 1:
        raise InputError(f"{' and '.join(complete)}: each holds a table. Keep one of the sheets.")
    _, sheet, start = max(candidates, key=lambda candidate: candidate[0])
    if len(sheet.lines) == _ENOUGH_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_DEVICES:,} devices. Use fewer.")
    header = sheet.lines[start][1]
    if len(header) * len(sheet.lines) > MAX_CELLS:
        raise _too_many_cells(path)
    lines = []
    for number, cells in sheet.lines[start:]:
        if sheet.delimiter:
            _check_alignment(cells, header, sheet.delimiter, f"{path}, row {number}")
        lines.append((number, (cells + [""] * len(header))[: len(header)]))
    return sheet._replace(lines=lines)


def _check_alignment(cells: list[str], header: list[str], delimiter: str, source: str) -> None:
    """Refuse a row whose cells have slid into other columns, or that has swallowed the next."""
    if any("\n" in cell and cell.count(delimiter) >= len(header) - 1 > 0 for cell in cells):
        raise InputError(f"{source}: a quotation mark is never closed. Close it or remove it.")
    width = max(position for position, title in enumerate(header, 1) if title)
    if any(cells[len(header) :]) or (
        delimiter == ","
        and (len(cells) > len(header) or any(cells[width:]))
        and any(re.fullmatch(r"-?\d+,\d+(e.\d+)?", ",".join(two), re.I) for two in pairwise(cells))
    ):
        raise InputError(
            f"{source}: has {len(cells)} cells under {width} titles: "
            f"{quoted(delimiter.join(cells))}. Give every column a title, and put quotes around "
            f"a name or a number that holds {delimiter!r}."
        )


def _readings(path: str | Path) -> list[Sheet]:
    """A workbook's sheets, or a text split at each possible delimiter."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, path)
    text = decode(data, path)
    if sum(map(text.count, ",;\t|\n")) > MAX_CELLS:
        raise _too_many_cells(path)
    return [_text_sheet(text, path, delimiter) for delimiter in ",;\t|" if delimiter in text]


def _text_sheet(text: str, path: str | Path, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(str(path), _filled_lines(reader, path), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None


def _workbook_sheets(data: bytes, path: str | Path) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = _unpack(data, path)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            results, formulas = (
                openpyxl.load_workbook(unpacked, read_only=True, data_only=flag, keep_links=False)
                for flag in (True, False)
            )
            return [
                Sheet(f"{path}, sheet {sheet.title!r}", _filled_lines(_cells(sheet, twin), path))
                for sheet, twin in zip(results.worksheets, formulas.worksheets, strict=True)
                if sheet.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(f"{path}: is not a readable workbook. Save it as xlsx or CSV.") from error


def _unpack(data: bytes, path: str | Path) -> io.BytesIO:
    """The archive without compression. Its stated sizes may lie, so each read is bounded."""
    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(unpacked, "w") as copy:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise too_large_unpacked(path)
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("zipfile cannot bound this method, and xlsx forbids it")
            with archive.open(member) as file:
                copy.writestr(member.filename, file.read(member.file_size))
    return unpacked


def _cells(results: Any, formulas: Any) -> Iterator[list[Any]]:
    """A formula that was never calculated stays as text, lest it pass for an empty cell."""
    results.reset_dimensions()  # some writers state them wrongly
    formulas.reset_dimensions()
    for cells, typed in zip(results.iter_rows(), formulas.values, strict=True):
        yield [
            formula if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip(cells, typed, strict=True)
        ]


def _filled_lines(rows: Iterable[list[Any]], path: str | Path) -> list[Line]:
    """The rows that hold something other than a # comment."""
    lines: list[Line] = []
    seen = 0
    for number, row in enumerate(rows, 1):
        seen += len(row) or 1
        if seen > MAX_CELLS:
            raise _too_many_cells(path)
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in row]
        cells = ["" if cell is None else cell for cell in cells]
        filled = [cell for cell in cells if cell != ""]
        # A device may be called "#1", but a device fills more cells than a remark does.
        if filled and not (str(filled[0]).startswith("#") and len(filled) < 4):
            lines.append((number, cells))
        if len(lines) == _ENOUGH_ROWS:
            break
    return lines


def _too_many_cells(path: str | Path) -> InputError:
    return InputError(
        f"{path}: has more than the limit of {MAX_CELLS:,} cells. Save the table on its own."
    )
