"""How much a file of arrays may hold. A header may state any size, so what is read is counted."""

from pathlib import Path
from typing import NamedTuple

from verify.errors import InputError
from verify.limits import MAX_FILE_BYTES, MAX_NESTING


class SizeLimits(NamedTuple):
    file_bytes: int
    text_bytes: int  # of a JSON file
    unpacked_bytes: int  # a small archive can unpack to gigabytes
    values: int
    arrays: int  # each cell, and each field of each struct, is one


# Each value of a point or a trace becomes a Python object, so these are far below the memory.
USUAL_LIMITS = SizeLimits(
    file_bytes=MAX_FILE_BYTES,
    text_bytes=MAX_FILE_BYTES,
    unpacked_bytes=2 * MAX_FILE_BYTES,
    values=2_000_000,
    arrays=100_000,
)


class SizeCounter:
    """Raises InputError when one file passes a limit. Count before memory is allocated."""

    def __init__(self, path: str | Path, limits: SizeLimits = USUAL_LIMITS) -> None:
        self.path = path
        self._limits = limits
        self.bytes_left = limits.unpacked_bytes
        self._values_left = limits.values
        self._arrays_left = limits.arrays
        # A workspace may hold a sparse matrix that is huge when full, and that nobody asks for.
        # So these have a count of their own, and one that passes it is only left out.
        self._sparse_values_left = limits.values

    def count_bytes(self, count: int) -> None:
        self.check_bytes(count)
        self.bytes_left -= count

    def check_bytes(self, count: int) -> None:
        if count > self.bytes_left:
            raise InputError(
                f"{self.path}: unpacks to more than the limit of "
                f"{self._limits.unpacked_bytes / 1e6:g} MB. Save only the data that is needed."
            )

    def count(self, *, values: int = 0, arrays: int = 0) -> None:
        self._values_left -= values
        self._arrays_left -= arrays
        if min(self._values_left, self._arrays_left) < 0:
            raise InputError(
                f"{self.path}: holds more than the limit of {self._limits.values:,} values or "
                f"{self._limits.arrays:,} arrays. Save only the variables that are needed."
            )

    def admits_sparse(self, rows: int, columns: int) -> bool:
        """Whether there is room to write out the zeros of a sparse matrix. If so, it is counted."""
        values = max(rows, 1) * max(columns, 1)
        if values > self._sparse_values_left:
            return False
        self._sparse_values_left -= values
        return True

    def check_depth(self, depth: int) -> None:
        if depth >= MAX_NESTING:
            raise InputError(f"{self.path}: is nested more than {MAX_NESTING} deep. Flatten it.")
