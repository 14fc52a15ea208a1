"""Match the names in a point, however they are spelled or grouped, to a model's variables."""

import difflib
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from verify.errors import InputError
from verify.files.complex_numbers import complex_parts
from verify.files.text import quoted, warn
from verify.files.value_tables import Column
from verify.files.variables import (
    TableWorkspace,
    Workspace,
    best_reading,
    entries_as_arrays,
    listing,
    single,
    split_entry,
)
from verify.nlp.inputs.ampl.labels import GuessedArray
from verify.nlp.inputs.entries import arrays_as_given
from verify.nlp.model.model import Array, Model

Entries = Iterator[tuple[str, Any]]  # a variable's name in the model, and what is given for it

_SIMILAR = 0.5  # difflib's ratio from which a name is suggested; a wrong guess costs nothing here
_LONGEST_COMPARED = 100  # characters, since difflib takes quadratic time


def _plain(name: str) -> str:
    """x[1, 'a'], x(1,a) and x[1,a] are one name."""
    return re.sub(r"""[\s'"]""", "", name).replace("(", "[").replace(")", "]")


class Names:
    def __init__(self, model: Model, source: str) -> None:
        self._source = source
        arrays = arrays_as_given(model)
        # A complex scalar is an array to the model, and one value to its user.
        self._arrays = {name: array for name, array in arrays.items() if array.shape != ()}
        self.unknown: dict[str, Any] = {}  # what `entries` has passed over
        variables = [*model.variables, *(eliminated.variable for eliminated in model.eliminated)]
        # The variables that each of the model's own names stands for.
        self._own: dict[str, tuple[str | None, ...]] = {v.name: (v.name,) for v in variables}
        self._own |= {name: (*a.entries, *a.imaginary) for name, a in model.arrays.items()}
        entries = [entry for array in arrays.values() for entry in array.entries if entry]
        self._exact = dict.fromkeys([*self._own, *arrays, *entries])
        self._blocks = {
            name[: dot.start()] for name in self._exact for dot in re.finditer(r"\.", name)
        }
        self._plain: dict[str, list[str]] = {}
        for name in self._exact:
            self._plain.setdefault(_plain(name), []).append(name)
        self._caseless: dict[str, list[str]] = {}
        for name in self._exact:
            self._caseless.setdefault(_plain(name).casefold(), []).append(name)

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def is_part(self, name: str) -> bool:
        """Whether this is a variable, or a block that holds one."""
        return name in self or name in self._blocks

    def shape(self, name: str) -> tuple[int, ...]:
        """Of the array of this name, or () for anything else."""
        array = self._arrays.get(self._find(name) or "")
        return (array.shape or (len(array.entries),)) if array else ()

    def best_reading(self, content: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Of a table, the reading that names the model's variables, in any case of letters."""
        if not isinstance(content, TableWorkspace):
            return content
        table = best_reading(content, lambda title: self._in_own_case(title) is not None)
        # Beside a column p, a column P is something else, such as a budget.
        exact = {split_entry(title)[0] for title in table if self._in_own_case(title) == title}
        spelled = {title: self._in_own_case(title) or str(title) for title in table}
        uses = Counter(spelled.values())
        renamed = {
            title: name
            for title, name in spelled.items()
            if name != title and uses[name] == 1 and split_entry(name)[0] not in exact
        }
        if renamed:
            warn(
                f"{self._source}: the titles {listing(renamed)} are read as "
                f"{listing(dict.fromkeys(renamed.values(), 0))}, which differ only in case."
            )
        titles = [renamed.get(title) or title for title in table]
        return Workspace(zip(titles, table.values(), strict=True))

    def _in_own_case(self, title: str) -> str | None:
        """X[1] as x[1], and X_1 as x_1. None if it stands for no variable, or for several."""
        stem = split_entry(title)[0]
        if title in self:
            return title
        whole = self._caseless.get(_plain(title).casefold(), [])
        if len(whole) == 1:
            return whole[0]
        if stem in self:
            return title
        stems = self._caseless.get(_plain(stem).casefold(), [])
        return stems[0] + title.removeprefix(stem) if len(stems) == 1 else None

    def _find(self, name: str) -> str | None:
        if name in self._exact:
            return name
        alike = self._plain.get(_plain(name), [])
        return alike[0] if len(alike) == 1 else None

    def _members(self, name: str) -> Iterator[str]:
        return filter(None, self._arrays[name].entries if name in self._arrays else [name])

    def absent(self, given: Container[str]) -> list[str]:
        return [
            name
            for name, members in self._own.items()
            if not any(each and each in given for each in members)
        ]

    def entries(self, point: Mapping[Any, Any], prefix: str = "") -> Entries:
        def is_vector(name: str, key: str) -> bool:
            found = self._find(prefix + name) or ""
            if found not in self._arrays or key[-1] in "])" or prefix + key in self:
                return False
            return not any(each in point for each in islice(self._members(found), 1))

        for key, entry in entries_as_arrays(point, is_vector).items():
            name = f"{prefix}{key}"
            found = self._find(name)
            entry = entry.tolist() if hasattr(entry, "tolist") else entry
            if found is None:
                yield from self._within(name, entry)
            elif entry is None or entry == []:
                continue
            elif f"{found}.im" in self._exact and (parts := _parts_of(entry)):
                yield from self.entries({f"{found}.re": parts[0], f"{found}.im": parts[1]})
            elif found not in self._arrays:
                yield found, single(entry)
            elif isinstance(entry, Mapping):
                yield from self.entries({f"{name}[{_index(i)}]": e for i, e in entry.items()})
            elif isinstance(entry, Column) and (named := self._labelled(found, entry)):
                yield from self.entries(named)
            else:
                yield from self._listed(found, entry)

    def _within(self, name: str, entry: Any) -> Entries:
        """What is no variable is a block, an index that does not exist, or something unrelated."""
        if isinstance(entry, Mapping) and name in self._blocks:
            yield from self.entries(entry, f"{name}.")
        elif name[-1:] in ("]", ")") and re.split(r"[\[(][^\[(]*$", name)[0] in self:
            guess = closest(name, self._exact, cutoff=_SIMILAR)
            mend = f"Did you mean {guess}?" if guess else "Use the model's own indices."
            raise InputError(f"{self._source}: the model has no variable {quoted(name)}. {mend}")
        else:
            self.unknown[name] = entry

    def _labelled(self, name: str, column: Column) -> dict[str, Any]:
        """A table's values by name, if its labels are the variable's indices."""
        for labels in [*column.labels, [",".join(row) for row in zip(*column.labels, strict=True)]]:
            named = {
                f"{name}[{label}]": value
                for label, value in zip(labels, column, strict=False)
                if value is not None
            }
            filled = sum(value is not None for value in column)
            if named and len(named) == filled and all(key in self for key in named):
                return named
        for labels in column.labels:
            counts = all(map(str.isdecimal, labels))
            known = any(f"{name}[{label}]" in self for label in labels)
            is_misleading = labels != sorted(labels, key=int) if counts else known
            if is_misleading:
                raise InputError(
                    f"{self._source}, {name}: its entries are labelled {quoted(labels)[1:-1]}, "
                    f"but its indices are {quoted(_indices(self._arrays[name]))[1:-1]}. Use those."
                )
        return {}

    def _listed(self, name: str, entry: Any) -> Entries:
        """A list follows the order of the index set, and a list of lists a product of sets."""
        where = f"{self._source}, {name}"
        (shape, members, indices) = self._arrays[name][:3]
        by_name = f'name each entry, as in "{next(self._members(name), name)}"'
        if shape is None:
            raise InputError(f"{where}: its index set has no order, so {by_name}.")
        table = np.array(entry, dtype=object)
        # MATLAB knows no axis of length one. A flat list for a matrix could run either way.
        if [n for n in table.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(
                f"{where}: needs {' × '.join(map(str, shape))} values, and has "
                f"{' × '.join(map(str, table.shape)) or 1}. Give that shape, or {by_name}."
            )
        numbers = [index for index in indices if type(index) is int]
        if len(numbers) == len(indices) and numbers != sorted(numbers):
            warn(
                f"{where}: the list is read in the index set's order, {quoted(numbers)}. "
                f"If that is wrong, {by_name}."
            )
        if isinstance(self._arrays[name], GuessedArray):
            warn(
                f"{where}: an .nl file does not keep the order of its labels, so the list is read "
                f"as {quoted(list(indices))}. If that is wrong, {by_name}."
            )
        pairs = zip(members, table.ravel(), strict=True)
        yield from ((member, value) for member, value in pairs if member is not None)


def _parts_of(entry: Any) -> tuple[object, object] | None:
    return entry.parts() if isinstance(entry, Column) else complex_parts(entry)


def _indices(array: Array) -> list[object]:
    """Of the entries that exist. Where the indices are not kept, the entries' names serve."""
    pairs = zip(array.indices or array.entries, array.entries, strict=True)
    return [index for index, name in pairs if name]


def closest(name: str, known: Iterable[str], cutoff: float) -> str | None:
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(
        name[:_LONGEST_COMPARED].casefold(), folded, n=1, cutoff=cutoff
    )
    return folded[close[0]] if close else None


def _index(index: Any) -> str:
    return ",".join(map(str, index)) if isinstance(index, tuple) else str(index)
