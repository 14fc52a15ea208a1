"""Write a sequence of parts as one HTML page, with its Markdown, figures and LaTeX tables."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from itertools import count

import jinja2
import markupsafe

from verify.output import escape, figures, tables
from verify.output.parts import (
    Bullets,
    Contents,
    Figures,
    Heading,
    Listing,
    NamedTable,
    Notice,
    Part,
)
from verify.output.tables import Table

_UNIT = r" (?:%|(?:s|J|MHz|dBm|kbit)\b)"
# The end of an interval, a number with its unit, and a section's number such as V-B.
_KEPT_TOGETHER = re.compile(rf"\d, -?[\d.]+\](?:{_UNIT})?|\d{_UNIT}|[IV]-[A-E]\b")
_LATEX_PREAMBLE = "\\documentclass{article}\n\\usepackage[a4paper,margin=2cm]{geometry}\n"


def page_files(
    stem: str, title: str, parts: Iterable[Part], figure_prefix: str = ""
) -> dict[str, str | bytes]:
    """The files' contents by name. Whatever text the parts hold stays text in every format.

    STEM.html stands alone, and `title` names its tab. STEM.md links the figures, whose file names
    begin with `figure_prefix`, such as "figures/". Named tables go to tables/ as LaTeX.
    """
    parts = list(parts)
    contents: dict[str, str | bytes] = {}
    pictures: dict[str, bytes] = {}
    for part in parts:
        if isinstance(part, Figures):
            for name, figure in part.figures.items():
                pictures[name] = figures.encoded(figure, "png")
                contents[f"{figure_prefix}{name}.png"] = pictures[name]
                contents[f"{figure_prefix}{name}.pdf"] = figures.encoded(figure, "pdf")
    contents |= _latex_files([part for part in parts if isinstance(part, NamedTable)])
    numbered = list(_numbered(parts))
    paragraphs = (_markdown(part, figure_prefix) for part in numbered)
    contents[f"{stem}.md"] = "\n\n".join(filter(None, paragraphs)) + "\n"
    contents[f"{stem}.html"] = _html(title, numbered, pictures)
    return contents


def _numbered(parts: Sequence[Part]) -> Iterator[Part]:
    """Figures are called plots, so that they are not taken for those of a paper under review."""
    plot_numbers = count(1)
    table_numbers = count(1)

    def with_number(table: Table) -> Table:
        return replace(table, title=f"Table {next(table_numbers)}. {table.title}")

    for part in parts:
        match part:
            case Figures():
                yield replace(part, caption=f"Plot {next(plot_numbers)}. {part.caption}")
            case NamedTable():
                yield replace(part, table=with_number(part.table))
            case Table():
                yield with_number(part)
            case _:
                yield part


def _latex_files(named: Sequence[NamedTable]) -> dict[str, str]:
    """A fragment for each table, and one document that holds them all."""
    if not named:
        return {}
    contents = {f"tables/{part.name}.tex": tables.render([part.table], "latex") for part in named}
    body = "\n\n\\bigskip\n".join(contents.values())
    contents["tables/all.tex"] = f"{_LATEX_PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n"
    return contents


def _markdown(part: Part, figure_prefix: str) -> str:
    match part:
        case Heading(text, level):
            return f"{'#' * level} {escape.markdown(text)}"
        case Contents():
            return ""
        case Notice(text):
            return f"> **{escape.markdown(text)}**"
        case Bullets(items):
            return "\n".join(f"- {escape.markdown(item)}" for item in items)
        case Listing(title):
            code = "\n".join(f"    {line}" for line in part.lines)
            return f"**{escape.markdown(title)}**\n\n{code}"
        case Figures(by_name, caption):
            links = (f"![{name.replace('_', ' ')}]({figure_prefix}{name}.png)" for name in by_name)
            return "\n".join(links) + f"\n\n{escape.markdown(caption)}"
        case NamedTable(_, table):
            return _markdown(table, figure_prefix)
        case _:
            return tables.render([part], "markdown").rstrip()


def _html(title: str, parts: Sequence[Part], pictures: Mapping[str, bytes]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["unbroken"] = _unbroken
    folder = resources.files(__package__)
    template = environment.from_string((folder / "page.html.jinja").read_text(encoding="utf-8"))
    return template.render(
        title=title,
        style=(folder / "page.css").read_text(encoding="utf-8"),
        parts=[(type(part).__name__, part) for part in parts],
        pictures={name: base64.b64encode(png).decode() for name, png in pictures.items()},
        panel_width=figures.PANEL[0],
    )


def _unbroken(text: str) -> markupsafe.Markup:
    """Forbid awkward line breaks by markup, so that text copied from the page is unchanged."""
    escaped = str(markupsafe.escape(text))
    return markupsafe.Markup(_KEPT_TOGETHER.sub(r'<span class="unbroken">\g<0></span>', escaped))
