"""The names in .col and .row files, and the indexed variables that they spell."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from verify.errors import InputError
from verify.files.text import quoted, read_text
from verify.nlp.model.model import Array

_LABEL = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]+)""")
_LONGEST_INDEX = 1000  # characters that `_LABEL` sees, since it is slow on unclosed quotes
_MOST_CELLS_AN_ENTRY = 50  # in a sparser array, each entry must be named


class GuessedArray(Array):
    """Its labels are words, whose order the file does not keep."""


def beside(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((each for each in spellings if each.is_file()), None)


def read_names(path: Path, count: int) -> list[str]:
    names = [name for line in read_text(path).split("\n") if (name := line.strip())]
    if len(names) != count:
        raise InputError(f"{path}: has {len(names):,} names, where {count:,} belong.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"{path}: has the name {quoted(repeated[0])} twice.")
    return names


def arrays_of(names: Sequence[str]) -> dict[str, Array]:
    groups: dict[str, list[tuple[tuple[object, ...], str]]] = {}
    for name in names:
        stem, _, index = name.rpartition("[")
        if stem and index.endswith("]"):
            labels = tuple(map(_label, _LABEL.findall(index[:-1][:_LONGEST_INDEX])))
            groups.setdefault(stem, []).append((labels, name))
    taken = set(names)
    return {stem: _array(members) for stem, members in groups.items() if stem not in taken}


def _label(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d{1,18}", text) else text.strip("'\" ")


def _array(members: list[tuple[tuple[object, ...], str]]) -> Array:
    """A file sorts its variables by how they are used, so numbers are put back in rising order."""
    named = dict(members)
    unordered = Array(None, tuple(name for _, name in members))
    if len(named) < len(members) or len(set(map(len, named))) > 1:
        return unordered
    axes = [list(dict.fromkeys(labels)) for labels in zip(*named, strict=True)]
    if not axes or math.prod(map(len, axes)) > _MOST_CELLS_AN_ENTRY * len(named):
        return unordered
    is_guessed = False
    for axis in axes:
        if all(type(label) is int for label in axis):
            axis.sort()
        else:
            is_guessed |= len(axis) > 1
    cells = list(product(*axes))
    indices = tuple(axes[0] if len(axes) == 1 else cells)
    kind = GuessedArray if is_guessed else Array
    return kind(tuple(map(len, axes)), tuple(map(named.get, cells)), indices)
