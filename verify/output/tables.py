"""Tables and sentences, rendered for a terminal, Markdown, LaTeX or a spreadsheet."""

import csv
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from tabulate import tabulate

from verify.output import escape

WIDTH = 100
MISSING = "–"
_NARROWEST_COLUMN = 12
_LATEX_WIDTH, _LATEX_LINES = 112, 36  # characters and lines of small type that fit a page


@dataclass(frozen=True)
class Table:
    """Cells are finished, unescaped text. `align` has an l or an r for each column.

    A header may hold a line break, which only the terminal keeps.
    """

    title: str
    headers: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]

    def shortened(self, most: int) -> "Table":
        if len(self.rows) <= most:
            return self
        title = f"{self.title} (the first {most} of {len(self.rows):,}; JSON has all)"
        return Table(title, self.headers, self.align, self.rows[:most])


@dataclass(frozen=True)
class Command:
    """It stays on one line, so that it can be pasted."""

    text: str


Block = Table | Command | str


def number(value: float | None, spec: str = ".6g") -> str:
    return MISSING if value is None else format(value, spec)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(share: float | None, *, unit: bool = True) -> str:
    """The one form of a gap: a percentage with three significant digits, as in 0.005 % or 6.19 %.

    Pass `unit=False` where a column's header, or the other end of a range, holds the sign %.
    """
    if share is None:
        return MISSING
    rounded = float(f"{100 * share:.3g}")
    # Formatted a second time, 1234 % reads 1230 % and not 1.23e+03 %.
    digits = "0" if rounded == 0 else f"{rounded:g}"
    return f"{digits} %" if unit else digits


def percent_range(low: float | None, high: float | None, *, unit: bool = True) -> str:
    """As in 0.5 to 6.19 %. Ends that read alike are given once."""
    if percent(low) == percent(high):
        return percent(high, unit=unit)
    return f"{percent(low, unit=False)} to {percent(high, unit=unit)}"


def render(blocks: Iterable[Block], style: str) -> str:
    """`style` is table, markdown or latex."""
    renderer = {"table": _terminal, "markdown": _markdown, "latex": _latex}[style]
    return "\n\n".join(map(renderer, blocks)) + "\n"


def render_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """Numbers keep every digit, and a missing value is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[object]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    for cells in lines:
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


def _fitted_widths(table: Table, room: int) -> list[int]:
    """Characters for each column. The widest give way until the table fits."""
    # tabulate pads each header by two, and puts two spaces between columns.
    floors = [max(map(len, header.split("\n"))) + 2 for header in table.headers]
    longest = [max([0, *(len(row[i]) for row in table.rows)]) for i in range(len(floors))]
    widths = [max(floor, min(length, room)) for floor, length in zip(floors, longest, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > room:
        loose = [i for i, width in enumerate(widths) if width > max(floors[i], _NARROWEST_COLUMN)]
        if not loose:
            break
        # Columns of long prose keep more than their equal share.
        widths[max(loose, key=lambda i: widths[i] / longest[i] ** 0.5)] -= 1
    return widths


def _terminal(block: Block) -> str:
    if isinstance(block, str):
        return _wrap(escape.terminal(block), WIDTH)
    if isinstance(block, Command):
        return f"    {escape.terminal(block.text)}"
    rows = [list(map(escape.terminal, row)) for row in block.rows]
    widths = _fitted_widths(replace(block, rows=rows), WIDTH)
    rows = [[_wrap(cell, width) for cell, width in zip(row, widths, strict=True)] for row in rows]
    body = _tabulate(block, block.headers, rows, "simple")
    return f"{_terminal(block.title)}\n{body}" if block.title else body


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return escape.markdown(block)
    if isinstance(block, Command):
        return _terminal(block)
    body = _escaped(block, escape.markdown, "pipe")
    return f"**{escape.markdown(block.title)}**\n\n{body}" if block.title else body


def _latex(block: Block) -> str:
    """Tabulars that need no package. Long text wraps, and a long table is cut to fit pages."""
    if isinstance(block, str):
        return r"\noindent " + escape.latex(block)
    if isinstance(block, Command):
        return r"{\raggedright\noindent\texttt{" + escape.latex(block.text) + r"}\par}"
    widths = _fitted_widths(block, _LATEX_WIDTH)

    def cell(text: str, width: int) -> str:
        if len(text) <= width:
            return escape.latex(text)
        box = f"\\parbox[t]{{{width / _LATEX_WIDTH:.2f}\\linewidth}}"
        return f"{box}{{\\raggedright {escape.latex(text)}\\strut\\vspace{{2pt}}}}"

    headers = [
        f"\\shortstack[{side}]{{" + r"\\".join(map(escape.latex, header.split("\n"))) + "}"
        for side, header in zip(block.align, block.headers, strict=True)
    ]
    pages: list[list[list[str]]] = [[]]
    lines = 0
    for row in block.rows:
        height = max(1 + len(cell) // (width + 1) for cell, width in zip(row, widths, strict=True))
        if (lines := lines + height) > _LATEX_LINES:
            pages, lines = [*pages, []], height
        pages[-1].append(list(map(cell, row, widths)))
    opening = (
        r"{\footnotesize\setlength{\tabcolsep}{3pt}\noindent\begin{tabular}{" + block.align + "}"
    )
    bodies = (_tabulate(block, headers, rows, "latex_raw").partition("\n")[2] for rows in pages)
    title = (
        f"\\noindent\\textbf{{{escape.latex(block.title)}}}\\par\\nobreak\n" if block.title else ""
    )
    return title + "\n\n".join(f"{opening}\n{body}\\par}}" for body in bodies)
