"""The rows of an xlsx workbook, each sheet read only as far as it is asked for.

openpyxl's `load_workbook` reads all text of every sheet first, and gives either the formulas or
their results. So its parts are put together here.
"""

import io
import operator
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from openpyxl.xml.constants import SHARED_STRINGS

from verify.errors import InputError
from verify.files.archives import Archive
from verify.files.cells import Line, Look, is_number
from verify.files.sizes import SizeCounter
from verify.files.text import Parsed

_FIRST_CUSTOM_FORMAT = 164  # lower numbers are Excel's built-in formats
_TRUE = ("1", "true")
# Of a number format: "text", [a colour or condition], an escape, an exponent, or one sign.
_FORMAT_PART = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].|General|[eE][+-]|.', re.IGNORECASE)
# As in [>=1000], which says to what numbers a section of a format applies.
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[\d.]+(?:[eE][+-]?\d+)?)]")
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip


class _Section(NamedTuple):
    """One of the parts between the semicolons of a number format, such as 0.0,,"Mbit/s"."""

    code: str
    text: str  # what it shows beside the number: Mbit/s
    thousands: int  # how often it divides by 1000: once for each comma after the digits


class Workbook:
    def __init__(self, data: bytes, path: str | Path) -> None:
        self._path = path
        with self._reading():
            reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
            reader.archive = self._archive = Archive(data, SizeCounter(path))
            self._archive.check_size("xl/sharedStrings.xml")
            reader.read_manifest()
            reader.read_workbook()
            apply_stylesheet(reader.archive, reader.wb)
            self._book = reader.wb
            self._strings = None
            if strings := reader.package.find(SHARED_STRINGS):
                self._strings = _Strings(self._archive.stream(strings.PartName[1:]))
            # openpyxl reports this flag as set where the file does not have it.
            settings = self._archive.read(reader.parser.workbook_part_name)
            self._uncalculated = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
            self.visible_sheets: dict[str, str] = {
                sheet.name: link.target
                for sheet, link in reader.parser.find_sheets()
                if sheet.state == "visible" and "chartsheet" not in link.Type
            }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl has no exception of its own for a damaged file
            raise InputError(
                f"{self._path}: is not a readable workbook. Save it as xlsx or CSV."
            ) from error

    def lines(self, sheet: str, merged: list[str]) -> Iterator[Line]:
        """The sheet's rows. After the last one, `merged` holds its ranges of merged cells."""
        with self._reading():
            parser = _SheetParser(
                self._archive.stream(self.visible_sheets[sheet]),
                self._strings,
                data_only=True,
                epoch=self._book.epoch,
                date_formats=self._book._date_formats,
            )
        rows = parser.parse()
        while True:
            with self._reading():  # not across the yield, where it would silence the caller
                row = next(rows, None)
                if row is None:
                    merged += [area.ref for area in getattr(parser.merged_cells, "mergeCell", ())]
                    return
                number, cells = row
                line = self._line(number, cells, parser.row_dimensions.pop(str(number), {}))
            yield line

    def _line(self, number: int, cells: list[dict[str, Parsed]], settings: dict[str, str]) -> Line:
        is_hidden = settings.get("hidden") in _TRUE or float(settings.get("ht", 1)) == 0
        values: list[Parsed] = [None] * max((cell["column"] for cell in cells), default=0)
        looks = {}
        for cell in cells:
            value = self._value(cell)
            if value is not None:
                position = cell["column"] - 1
                values[position] = value
                looks[position] = self._look(cell, value, is_hidden)
        return Line(number, values, looks)

    def _value(self, cell: dict[str, Parsed]) -> Parsed:
        """The saved value, or the formula itself if it was never calculated."""
        value = cell["value"]
        formula = cell.get("formula", "")
        # A program that cannot calculate saves no result, or 0 and a request to calculate.
        is_unsaved = value is None and cell["data_type"] != "str"
        is_placeholder = self._uncalculated and value == 0 and formula != "=0"
        return formula if formula and (is_unsaved or is_placeholder) else value

    def _look(self, cell: dict[str, Parsed], value: Parsed, is_hidden: bool) -> Look:
        code, is_struck = self._style(cell["style_id"] or 0)
        look = Look(formula=cell.get("formula", ""))
        if type(value) in (int, float):
            section = _section_for(value, code)
            look = look._replace(unit=section.text, thousands=section.thousands)
        if is_hidden:
            return look._replace(concealed="hidden")
        return look._replace(concealed="struck through") if is_struck else look

    def _style(self, number: int) -> tuple[str, bool]:
        """The number format, unless it is a built-in one, and whether the font is struck out."""
        book = self._book
        try:
            style = book._cell_styles[number]
            custom = style.numFmtId - _FIRST_CUSTOM_FORMAT
            code = book._number_formats[custom] if custom >= 0 else ""
            return code, bool(book._fonts[style.fontId].strike)
        except IndexError:  # some writers save no styles
            return "", False


def spread_merged(lines: list[Line], merged: list[str]) -> None:
    """Give a number that is merged down a column to each row that shows it."""
    places = {line.number: place for place, line in enumerate(lines)}
    for left, top, right, bottom in map(range_boundaries, merged):
        if left is None or left != right or top not in places:
            continue
        first = lines[places[top]]
        at = left - 1
        if at < len(first.cells) and is_number(first.cells[at]):
            for place in range(places[top] + 1, len(lines)):
                line = lines[place]
                if line.number > bottom:
                    break
                line.cells.extend([""] * (left - len(line.cells)))
                line.cells[at] = first.cells[at]
                lines[place] = line._replace(looks={**line.looks, at: first.look(at)})


class _SheetParser(WorkSheetParser):
    """Gives a cell's formula as well as its saved result."""

    def parse_cell(self, element: Element) -> dict[str, Parsed]:
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            formula = self.parse_formula(element)
            cell["formula"] = formula if isinstance(formula, str) else getattr(formula, "text", "=")
        return cell


class _Strings:
    """The text that the sheets share, read up to the entry that is asked for."""

    def __init__(self, file: io.RawIOBase) -> None:
        self._entries = (entry for _, entry in iterparse(file) if entry.tag.endswith("}si"))
        self._texts: list[str] = []

    def __getitem__(self, number: int) -> str:
        while len(self._texts) <= number:
            entry = next(self._entries)
            runs = [*entry.iterfind("{*}t"), *entry.iterfind("{*}r/{*}t")]
            self._texts.append("".join(run.text or "" for run in runs).replace("x005F_", ""))
            entry.clear()
        return self._texts[number]


def _section_for(value: float, code: str) -> _Section:
    """The section of a number format that shows this value."""
    sections = _sections(code)
    if any(_CONDITION.search(section.code) for section in sections):
        for section in sections:
            condition = _CONDITION.search(section.code)
            if not condition or _COMPARISONS[condition[1]](value, float(condition[2])):
                return section
        return _Section(code="", text="", thousands=0)
    # Without conditions, the sections are for positive numbers, negative numbers and zero.
    if value < 0 and len(sections) > 1:
        return sections[1]
    if value == 0 and len(sections) > 2:
        return sections[2]
    return sections[0]


@lru_cache
def _sections(code: str) -> list[_Section]:
    sections: list[list[str]] = [[]]
    for part in _FORMAT_PART.findall(code):
        if part == ";":
            sections.append([])
        else:
            sections[-1].append(part)
    return [_section(parts) for parts in sections]


def _section(parts: list[str]) -> _Section:
    text = ""
    digits = ""
    for part in parts:
        if part[0] in '"\\':
            text += part[1:].removesuffix('"')
        elif part.startswith("[$"):  # a currency's place, which takes any text
            text += part[2:-1].partition("-")[0]
        elif part in ("0", "#", "?", ","):
            digits += part
        elif len(part) == 1 and (part.isalpha() or part in "/ "):
            text += part
    thousands = len(digits) - len(digits.rstrip(","))
    return _Section("".join(parts), text.strip(" \xa0()[]+-−/"), thousands)
