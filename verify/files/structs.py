"""Find a variable by its name, whether it was saved loose or as a field of some struct."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from verify.errors import InputError
from verify.files.arrays import Stored, cell_array, is_cell_array
from verify.files.text import quoted, warn

_MOST_LISTED = 40  # names in a message, which keeps it to a few lines


class Fields:
    """Every variable and field under its full name, such as `runs.p`.

    A field of a struct array is a cell array, with a cell for each struct.
    """

    def __init__(self, variables: Mapping[str, Stored], path: str | Path) -> None:
        self._path = path
        self.by_full_name = dict(_with_fields(variables, prefix=""))

    def holders(self, name: str) -> list[str]:
        return [full for full in self.by_full_name if full == name or full.endswith(f".{name}")]

    def choose(self, name: str, preferred_struct: str) -> str:
        """The full name of a variable that is there."""
        holders = self.holders(name)
        if f"{preferred_struct}.{name}" in holders:
            return f"{preferred_struct}.{name}"
        # A loop that fills runs(k).p leaves its last p behind, and that is not the one meant.
        in_arrays = [full for full in holders if is_cell_array(self.by_full_name[full])]
        best = in_arrays or ([name] if name in holders else holders)
        if len(best) > 1:
            raise InputError(
                f"{self._path}: holds {name} more than once, as {_joined(best)}. Keep one, or "
                "name the reported objective in full, as in proposed.rate, to choose its struct."
            )
        return best[0]

    def warn_of_others(self, name: str, chosen: str) -> None:
        if others := [full for full in self.holders(name) if full != chosen]:
            warn(f"{self._path}: {name} is read from {quoted(chosen)}, not {_joined(others)}.")

    def missing(self, names: list[str], mend: str) -> InputError:
        held = [
            f"{quoted(full)} ({size_of(stored)})"
            for full, stored in self.by_full_name.items()
            if not isinstance(stored, dict)
        ]
        listed = ", ".join(held[:_MOST_LISTED]) or "nothing"
        if len(held) > _MOST_LISTED:
            listed += f" and {len(held) - _MOST_LISTED:,} more"
        return InputError(f"{self._path}: has no {_joined(names)}. It holds {listed}. {mend}")


def size_of(stored: Stored) -> str:
    """For a message, as in 8 × 50."""
    if stored is None:
        return "not readable"
    if isinstance(stored, dict):
        return "a struct"
    if stored.dtype.kind == "U":
        return "text"
    size = " × ".join(map(str, stored.shape)) or "1"
    return f"{size} cells" if is_cell_array(stored) else size


def _joined(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED]))


def _with_fields(variables: Mapping[str, Stored], prefix: str) -> Iterator[tuple[str, Stored]]:
    for name, stored in variables.items():
        yield prefix + name, stored
        yield from _with_fields(_fields_of(stored), f"{prefix}{name}.")


def _fields_of(stored: Stored) -> Mapping[str, Stored]:
    if isinstance(stored, dict):
        return stored
    if not is_cell_array(stored):
        return {}
    # In a cell array of structs, a run that failed may have left its cell empty.
    structs = [cell if isinstance(cell, dict) else {} for cell in stored.flat]
    names = dict.fromkeys(name for struct in structs for name in struct)
    return {
        name: cell_array([struct.get(name) for struct in structs], stored.shape) for name in names
    }
