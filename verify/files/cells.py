"""What a table is made of, whichever kind of file it came from."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from verify.errors import InputError
from verify.files import units
from verify.files.complex_numbers import parse_complex
from verify.files.text import Parsed

MAX_CELLS = 1_000_000  # each becomes a Python object, so this bounds the memory and the time

# As R, pandas, MATLAB, databases and people write that there is no value.
_MISSING = {"", "na", "nan", "n/a", "n.a.", "<na>", "<missing>", "none", "null", "-", "--", "—"}
# A spreadsheet's errors, such as #N/A and #DIV/0!, are no remarks.
_REMARK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|%|//")


class Look(NamedTuple):
    """What a workbook knows of a cell besides its value."""

    formula: str = ""
    unit: str = ""  # the text that the number's format shows beside it
    thousands: int = 0  # the format shows the number divided by 1000 this many times
    concealed: str = ""  # "hidden" or "struck through"


class Line(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[Parsed]
    looks: Mapping[int, Look] = MappingProxyType({})  # by position in the row

    @property
    def filled(self) -> list[Parsed]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_marked(self) -> bool:
        """Whether it begins as a remark does."""
        return bool(_REMARK.match(str(self.filled[0])))

    def look(self, position: int) -> Look:
        return self.looks.get(position, Look())


def filled_lines(lines: Iterable[Line], path: str | Path) -> Iterator[Line]:
    """The rows that hold something, with "" in their empty cells."""
    seen = 0
    for line in lines:
        seen += len(line.cells) or 1
        if seen > MAX_CELLS:
            raise too_many_cells(path)
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in line.cells]
        line = line._replace(cells=["" if cell is None else cell for cell in cells])
        if line.filled:
            yield line


def too_many_cells(path: str | Path) -> InputError:
    return InputError(
        f"{path}: has more than the limit of {MAX_CELLS:,} cells. Save the table on its own."
    )


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and units.tidy(cell).casefold() in _MISSING


def is_number(cell: object) -> bool:
    """Whether the cell holds a number, with or without a unit."""
    return units.is_quantity(cell) if isinstance(cell, str) else type(cell) in (int, float)


def is_value(cell: object) -> bool:
    """Whether the cell holds a number, real or complex."""
    return is_number(cell) or parse_complex(cell) is not None


def decimal_mark(cells: Iterable[Parsed], delimiter: str) -> str:
    """The mark that a table's own numbers prove, or "" if they prove none or both."""
    marks = {units.decimal_mark_of(cell) for cell in cells if isinstance(cell, str)}
    proven = "".join(mark for mark in marks if mark)
    if not proven and delimiter == ",":  # who writes decimal commas separates by something else
        return "."
    return proven if len(proven) == 1 else ""
