"""Arrays as a file stores them, the same as plain lists, and NumPy's .npz files."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from verify.errors import InputError
from verify.files.archives import Archive
from verify.files.sizes import USUAL_LIMITS, SizeCounter
from verify.files.text import Parsed

# What every reader of arrays makes of a variable. It is one of these:
#   an array of numbers or of text, in the file's own shape and precision;
#   a dict of Stored, for one struct;
#   an array of objects, each Stored, for a cell array or a struct array;
#   None, for what is not read, such as an object or a function.
Stored = Any

NPY_MARK = b"\x93NUMPY"
_BYTES_A_VALUE = 8  # by which the row of a record array is counted


def is_numeric(stored: Stored) -> bool:
    return isinstance(stored, np.ndarray) and stored.dtype.kind in "biufc"


def is_cell_array(stored: Stored) -> bool:
    """A struct array is one too: each of its cells is a struct."""
    return isinstance(stored, np.ndarray) and stored.dtype.kind == "O"


def cell_array(cells: Sequence[Stored], shape: tuple[int, ...]) -> Stored:
    """The cells run row by row. `np.array` would merge those of equal shape into one table."""
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def check_sparse(rows: Any, column_starts: Any, row_count: int) -> None:
    """Raise ValueError unless these index a sparse matrix. SciPy believes them, and may crash."""
    if column_starts[0] != 0 or (column_starts[1:] < column_starts[:-1]).any():
        raise ValueError("the columns are out of order")
    used = rows[: column_starts[-1]]
    if len(used) < column_starts[-1] or ((used < 0) | (used >= row_count)).any():
        raise ValueError("a row is out of range")


def in_double(array: Stored) -> Stored:
    """A copy of a numeric array in double precision, real or complex as it was."""
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are judged later
        return array.astype(complex if array.dtype.kind == "c" else float)


def plain(stored: Stored, *, keep_complex: bool) -> Parsed:
    """Rows and columns become lists, and an array of one entry becomes that entry."""
    if isinstance(stored, dict):
        return {name: plain(field, keep_complex=keep_complex) for name, field in stored.items()}
    if stored is None or stored.size > USUAL_LIMITS.values:
        return None
    if is_numeric(stored):
        if stored.dtype.kind == "c" and not keep_complex:
            return None
        return in_double(stored).squeeze().tolist() if stored.size else []
    if is_cell_array(stored):
        items = [plain(cell, keep_complex=keep_complex) for cell in stored.flat]
    else:
        items = stored.ravel().tolist()
    return items[0] if len(items) == 1 else items


def read_npz(data: bytes, sizes: SizeCounter) -> dict[str, Stored]:
    """Each array under its name. One that is pickled is never opened, and gives None."""
    arrays: dict[str, Stored] = {}
    try:
        archive = Archive(data, sizes)
        sizes.count(arrays=len(archive.namelist()))
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name in arrays:
                raise InputError(f"{sizes.path}, {name}: is given twice. Keep one.")
            arrays[name] = _read_npy(archive.read(member), sizes)
    except InputError:
        raise
    except Exception as error:  # neither zipfile nor NumPy has one exception for damage
        raise InputError(
            f"{sizes.path}: is damaged or not an npz file. Save it again with numpy.savez."
        ) from error
    return arrays


def _read_npy(content: bytes, sizes: SizeCounter) -> Stored:
    file = io.BytesIO(content)
    is_version_1 = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    # NumPy allocates what the header states, before it reads.
    values_a_row = max(dtype.itemsize // _BYTES_A_VALUE, 1) if dtype.names else 1
    sizes.count(values=values_a_row * math.prod(max(length, 1) for length in shape))
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("the array runs past its end")
    return _from_numpy(npy.read_array(io.BytesIO(content), allow_pickle=False))


def _from_numpy(array: Any) -> Stored:
    if array.dtype.names:  # a record array is a table, with a column under each name
        return {name: _from_numpy(array[name]) for name in array.dtype.names}
    return array if is_numeric(array) or array.dtype.kind == "U" else None
