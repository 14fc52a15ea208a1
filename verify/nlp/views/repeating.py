"""What all our pages share: their closing section, and commands as a user types them."""

import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from verify.nlp.provenance import Provenance
from verify.output.parts import Heading, Listing, NamedTable, Notice, Part
from verify.output.tables import Command, Table

_MOST_FILES = 20  # in the table; a study may read a file for each draw


def typed(command: Sequence[str]) -> str:
    return shlex.join(["s2fl-verify", *command])


def on_a_page(parts: Iterable[Part], provenance: Provenance) -> Iterator[Part]:
    """Each table gets a LaTeX file. No absolute path is shown, since a stranger may read it."""
    model = Path(provenance["command"][1])
    folder = f"{model.parent}{os.sep}" if model.is_absolute() else ""
    numbers = count(1)
    for part in parts:
        if isinstance(part, Table):
            yield NamedTable(f"table_{next(numbers)}", part)
        elif isinstance(part, Command):
            yield Command(shlex.join(map(_without_folder, shlex.split(part.text))))
        elif isinstance(part, Notice):
            yield replace(part, text=part.text.replace(folder, ""))
        else:
            yield part.replace(folder, "") if isinstance(part, str) else part


def _without_folder(word: str) -> str:
    return Path(word).name if Path(word).is_absolute() else word


def how_to_repeat(provenance: Provenance) -> Iterator[Part]:
    files = provenance["files"]
    yield Heading("To repeat this")
    yield Command(typed(provenance["command"]))
    versions = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    yield f"The versions were {versions}."
    if files and provenance["model_taken"]:
        yield f"In {files[0]['name']}, the model is taken {provenance['model_taken']}."
    rows = [[file["name"], f"{file['bytes']:,}", file["sha256"] or ""] for file in files]
    table = Table("The files that were read", ["file", "bytes", "SHA-256"], "lrl", rows)
    yield table.shortened(_MOST_FILES)
    for file in files:
        if file["source"] is not None:
            yield Listing(f"The source of {file['name']}", file["source"])
