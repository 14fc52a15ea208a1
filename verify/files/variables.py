"""Named values from a file of any kind: JSON, TOML, MATLAB, NumPy, CSV or xlsx."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from verify.errors import InputError
from verify.files.archives import ZIP_MARK
from verify.files.arrays import plain
from verify.files.named_arrays import parse_binary
from verify.files.sheets import TABLE_SUFFIXES, readings
from verify.files.sizes import SizeCounter
from verify.files.text import Parsed, checked, mark_repeats, parse_mapping, quoted, read_bytes
from verify.files.value_tables import Column, Pairs, layouts

# x[1], x(1), and x_1, x.1 or x1, as MATLAB and R title the columns of a vector.
_ENTRY = re.compile(r"(.+?)(?:[\[(]([^][()]+)[])]|[_. ]?(\d{1,9}))")
_MOST_LISTED = 20  # names in a message, which keeps it to a few lines
_LONGEST_NAME = 300  # characters that `_ENTRY` sees, since it is slow on a very long cell
_FIRST_CHARACTER = 8  # bytes that hold a byte-order mark and one character, in any encoding


class Workspace(dict[str, Parsed]):
    """Variables that were saved together, of which some may be unrelated.

    One that is not read, such as an object, is None.
    """


class TableWorkspace(Workspace):
    """A table's possible readings. `best_reading` gives the one that names the right things."""

    def __init__(self, path: str | Path, found: Sequence[tuple[str, Pairs | InputError]]) -> None:
        super().__init__()
        self.path = path
        self.found = found


def read_variables(path: str | Path, *, keep_complex: bool = False) -> dict[str, Parsed]:
    """NaN and infinity pass, since an unrelated variable may well hold them.

    Without `keep_complex`, a complex array of MATLAB's or NumPy's is None.
    """
    data = read_bytes(path)
    if binary := parse_binary(data, SizeCounter(path)):
        variables = plain(binary.variables, keep_complex=keep_complex)
        return Workspace(checked(variables, path, finite=False))
    suffix = Path(path).suffix.lower()
    is_table = suffix in TABLE_SUFFIXES or (suffix in (".txt", ".dat") and b"=" not in data)
    if data.startswith(ZIP_MARK) or (is_table and b"{" not in data[:_FIRST_CHARACTER]):
        tables = [each for each in readings(data, path) if each.top]
        return TableWorkspace(
            path, [(each.source, found) for each in tables for found in layouts(each)]
        )
    return parse_mapping(data, path, finite=False)


def best_reading(
    content: Mapping[Parsed, Parsed], knows: Callable[[str], bool]
) -> Mapping[Parsed, Parsed]:
    """Of a table, the reading with the most known names. Anything else is as it was."""
    if not isinstance(content, TableWorkspace):
        return content

    def score(pairs: Pairs) -> int:
        names = {name for name, value in pairs if value != []}
        return sum(knows(name) or knows(split_entry(name)[0]) for name in names)

    read = [(source, pairs) for source, pairs in content.found if isinstance(pairs, list)]
    scored = [(score(pairs), source, pairs) for source, pairs in read]
    best, source, pairs = max(scored, key=lambda each: each[0], default=(0, "", []))
    # A row of the wrong width spoils the reading that was meant, and leaves the others.
    faults = [fault for _, fault in content.found[:2] if isinstance(fault, InputError)]
    if faults and not best:
        faults = [fault for _, fault in content.found if isinstance(fault, InputError)]
        raise next((fault for fault in faults if "ambiguous" in str(fault)), faults[0])
    if not best:
        raise InputError(
            f"{content.path}: names no variable that is needed. It holds {listing(dict(pairs))}. "
            "Put the variables' names in the first row, or in the first column."
        )
    rivals = sorted({other for points, other, _ in scored if points == best})
    if len(rivals) > 1:
        raise InputError(f"{' and '.join(rivals)}: each holds a point. Keep one of the sheets.")
    return Workspace(checked(mark_repeats(pairs), source, finite=False))


def split_entry(name: str) -> tuple[str, str]:
    """x[1] and x_1 as ("x", "1"). A name without an index has the label ""."""
    match = _ENTRY.fullmatch(name[:_LONGEST_NAME])
    return (match[1], (match[2] or match[3]).strip(" '\"")) if match else (name, "")


def entries_as_arrays(
    values: Mapping[Parsed, Parsed], wanted: Callable[[str, str], bool]
) -> dict[Parsed, Parsed]:
    """x_1, x_2, … as one column x, where x is absent and `wanted("x", "x_1")` holds."""
    groups: dict[str, dict[Parsed, str]] = {}
    for key in values:
        name, label = split_entry(str(key))
        if label and name not in values and wanted(name, str(key)):
            groups.setdefault(name, {})[key] = label
    result = dict(values)
    for name, labels in groups.items():
        if len(labels) > 1:
            keys = list(labels)
            if all(label.isdecimal() for label in labels.values()):
                keys.sort(key=lambda key: int(labels[key]))
            entries = [single(result.pop(key)) for key in keys]
            result[name] = Column(entries, [[labels[key] for key in keys]])
    return result


def single(value: object) -> Parsed:
    """The value of something that has only one, however often a table repeats it."""
    return value.single() if isinstance(value, Column) else value


def without_labels(values: Mapping[Parsed, Parsed]) -> dict[Parsed, Parsed]:
    return {k: v for k, v in values.items() if not (isinstance(v, Column) and v.is_label)}


def listing(values: Mapping[Parsed, Parsed]) -> str:
    """The names in a file, for a message."""
    names = [
        f"{quoted(str(name))} (no real numbers)" if values[name] is None else quoted(str(name))
        for name in list(values)[:_MOST_LISTED]
    ]
    more = f" and {len(values) - len(names):,} more" if len(values) > len(names) else ""
    return ", ".join(names) + more or "nothing"
