"""Tables and sentences, rendered for a terminal, Markdown, LaTeX or a spreadsheet."""

import csv
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tabulate import tabulate

from verify.output import escape

WIDTH = 100
MISSING = "–"
_NARROWEST_COLUMN = 12


@dataclass(frozen=True)
class Table:
    """Cells are finished, unescaped text. `align` has an l or an r for each column.

    A header may hold a line break, which only the terminal keeps.
    """

    title: str
    headers: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]


Block = Table | str


def number(value: float | None, spec: str = ".6g") -> str:
    return MISSING if value is None else format(value, spec)


def percent(share: float | None) -> str:
    """Without the sign %, which stands in the header."""
    if share is None:
        return MISSING
    return format(100 * share, ".2f" if 1e-4 <= abs(share) < 1e3 else ".1e") if share else "0"


def render(blocks: Iterable[Block], style: str) -> str:
    """`style` is table, markdown or latex."""
    renderer = {"table": _terminal, "markdown": _markdown, "latex": _latex}[style]
    return "\n\n".join(map(renderer, blocks)) + "\n"


def render_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Numbers keep every digit, and a missing value is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = list(dict.fromkeys(key for row in rows for key in row))
    for cells in [columns, *([row.get(key) for key in columns] for row in rows)]:
        writer.writerow(escape.spreadsheet(c) if isinstance(c, str) else c for c in cells)
    return text.getvalue()


def _tabulate(table: Table, headers: Sequence[str], rows: list[list[str]], style: str) -> str:
    sides = [{"l": "left", "r": "right"}[side] for side in table.align]
    rows = rows or [[MISSING] * len(sides)]
    return tabulate(rows, headers, style, disable_numparse=True, colalign=sides)


def _escaped(table: Table, protect: Callable[[str], str], style: str) -> str:
    headers = [protect(header.replace("\n", " ")) for header in table.headers]
    return _tabulate(table, headers, [list(map(protect, row)) for row in table.rows], style)


def _wrap(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_on_hyphens=False)


def _terminal(block: Block) -> str:
    if isinstance(block, str):
        return _wrap(escape.terminal(block), WIDTH)
    rows = [list(map(escape.terminal, row)) for row in block.rows]
    # tabulate pads each header by two, and puts two spaces between columns.
    floors = [max(map(len, header.split("\n"))) + 2 for header in block.headers]
    widths = [max([floor, *(len(row[i]) for row in rows)]) for i, floor in enumerate(floors)]
    while sum(widths) + 2 * (len(widths) - 1) > WIDTH:
        loose = [i for i, w in enumerate(widths) if w > max(floors[i], _NARROWEST_COLUMN)]
        if not loose:
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    rows = [[_wrap(cell, width) for cell, width in zip(row, widths, strict=True)] for row in rows]
    body = _tabulate(block, block.headers, rows, "simple")
    return f"{_terminal(block.title)}\n{body}" if block.title else body


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return escape.markdown(block)
    body = _escaped(block, escape.markdown, "pipe")
    return f"**{escape.markdown(block.title)}**\n\n{body}" if block.title else body


def _latex(block: Block) -> str:
    """A tabular that needs no package. Columns of long text become paragraphs."""
    if isinstance(block, str):
        return r"\noindent " + escape.latex(block)
    columns = range(len(block.headers))
    lengths = [max([0, *(len(row[i]) for row in block.rows)]) for i in columns]
    lengths = [
        max(length, *map(len, header.split("\n")))
        for length, header in zip(lengths, block.headers, strict=True)
    ]
    weights = [min(length, 40) + 4 for length in lengths]
    shares = [0.9 * weight / sum(weights) for weight in weights]
    spec = "".join(
        f"p{{{share:.2f}\\linewidth}}" if length > 24 and sum(lengths) > 70 else side
        for side, length, share in zip(block.align, lengths, shares, strict=True)
    )
    headers = [
        f"\\shortstack[{side}]{{" + r"\\".join(map(escape.latex, header.split("\n"))) + "}"
        for side, header in zip(block.align, block.headers, strict=True)
    ]
    rows = [list(map(escape.latex, row)) for row in block.rows]
    body = _tabulate(block, headers, rows, "latex_raw").split("\n", 1)[1]
    title = f"\\noindent\\textbf{{{escape.latex(block.title)}}}\\par\n" if block.title else ""
    opening = r"{\footnotesize\setlength{\tabcolsep}{3pt}\noindent\begin{tabular}"
    return f"{title}{opening}{{{spec}}}\n{body}}}"
