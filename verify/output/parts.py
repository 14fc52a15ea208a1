"""The parts of which a page is made, in no particular format. A plain string is a paragraph."""

from dataclasses import dataclass

from matplotlib.figure import Figure

from verify.output import escape
from verify.output.tables import Command, Table


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Contents:
    """Links to the headings of level 2 that follow. Only a screen shows them."""


@dataclass(frozen=True)
class Notice:
    """A paragraph that stands out: as a warning, unless it is good news."""

    text: str
    is_good_news: bool = False


@dataclass(frozen=True)
class Bullets:
    """Each item's first sentence is its label."""

    items: list[str]


@dataclass(frozen=True)
class Listing:
    """A file's text. It starts folded on a screen."""

    title: str
    text: str

    @property
    def lines(self) -> list[str]:
        """Numbered, so that a message's line can be found. No control character is left."""
        lines = self.text.replace("\r\n", "\n").expandtabs().rstrip().split("\n")
        return [f"{n:>4}  {escape.terminal(line)}".rstrip() for n, line in enumerate(lines, 1)]


@dataclass(frozen=True)
class Figures:
    """By file name, side by side where there is room."""

    figures: dict[str, Figure]
    caption: str


@dataclass(frozen=True)
class NamedTable:
    """A table that also gets a LaTeX file of this name. A `detail` starts folded on a screen."""

    name: str
    table: Table
    detail: bool = False


Part = (
    Heading | Contents | Notice | Bullets | Command | Listing | Figures | NamedTable | Table | str
)
