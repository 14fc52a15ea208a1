"""The arrays of a .mat, .npz or JSON file by name, as NumPy's arrays."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.archives import ZIP_MARK
from verify.files.arrays import (
    NPY_MARK,
    Stored,
    cell_array,
    in_double,
    is_cell_array,
    is_numeric,
    read_npz,
)
from verify.files.complex_numbers import complex_parts, parse_complex
from verify.files.matlab import is_mat, read_mat
from verify.files.sizes import USUAL_LIMITS, SizeCounter, SizeLimits
from verify.files.text import Parsed, parse_mapping, read_bytes

_FIRST_ZIP_ENTRY = 300  # bytes within which an archive names its first member
# A whole number up to this may be a count. A larger one, such as 1e9 Hz, stays a float, because
# the powers of a Python integer outgrow NumPy's types.
_LARGEST_COUNT = 100_000


class ArrayFile(NamedTuple):
    variables: dict[str, Stored]
    is_matlab: bool  # if so, it has no integers, and no array with fewer than two axes


def read_arrays(path: str | Path) -> dict[str, Any]:
    """Each variable as a function of the user's would take it; see `as_argument`."""
    file = read_array_file(path)
    return {
        name: as_argument(stored, is_matlab=file.is_matlab, squeeze=file.is_matlab)
        for name, stored in file.variables.items()
    }


def read_array_file(path: str | Path, limits: SizeLimits = USUAL_LIMITS) -> ArrayFile:
    data = read_bytes(path, limits.file_bytes)
    if binary := parse_binary(data, SizeCounter(path, limits)):
        return binary
    if data.startswith(ZIP_MARK) or Path(path).suffix.lower() in (".csv", ".tsv", ".xls"):
        raise InputError(f"{path}: a table holds no named arrays. Give a .mat, .npz or JSON file.")
    if len(data) > limits.text_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {limits.text_bytes / 1e6:g} MB for JSON. "
            "Save it as a .mat or .npz file."
        )
    content = parse_mapping(data, path, finite=False)
    return ArrayFile({name: from_json(value) for name, value in content.items()}, is_matlab=False)


def parse_binary(data: bytes, sizes: SizeCounter) -> ArrayFile | None:
    """None if the file is neither MATLAB's nor NumPy's."""
    path = sizes.path
    suffix = Path(path).suffix.lower()
    if data.startswith(NPY_MARK):
        raise InputError(
            f"{path}: holds one array and no name. "
            "Save each variable under its name, as in numpy.savez('point.npz', x=x, y=y)."
        )
    if suffix == ".mat" or is_mat(data):
        return ArrayFile(read_mat(data, sizes), is_matlab=True)
    if data.startswith(ZIP_MARK) and (suffix == ".npz" or b".npy" in data[:_FIRST_ZIP_ENTRY]):
        return ArrayFile(read_npz(data, sizes), is_matlab=False)
    if suffix in (".npz", ".pkl", ".pickle"):
        raise InputError(f"{path}: is not an npz file, and no pickle is read. Use numpy.savez.")
    return None


def from_json(value: Parsed) -> Stored:
    """A regular list becomes one array. 1+2i and {"re": 1, "im": 2} become complex."""
    if parts := complex_parts(value):
        real, imaginary = map(from_json, parts)
        if is_numeric(real) and is_numeric(imaginary) and real.shape == imaginary.shape:
            with np.errstate(invalid="ignore"):  # infinity times zero
                return np.asarray(real + 1j * imaginary)
    if isinstance(value, dict):
        return {name: from_json(field) for name, field in value.items()}
    if isinstance(value, list):
        with suppress(ValueError):  # the rows differ in length
            if is_numeric(table := np.array(value)):
                return table
        # MATLAB and JavaScript write NaN as null.
        return _stacked([from_json(np.nan if item is None else item) for item in value])
    if isinstance(value, str):
        number = parse_complex(value)
        return np.array(value if number is None else number)
    if not isinstance(value, int | float):
        return None
    scalar = np.array(value)
    return scalar if is_numeric(scalar) else np.array(float(value))  # beyond 64 bits


def _stacked(cells: list[Stored]) -> Stored:
    """One numeric array if the cells are numeric and of one shape, or else a cell array."""
    if all(map(is_numeric, cells)) and len({cell.shape for cell in cells}) == 1:
        return np.stack(cells)
    return cell_array(cells, (len(cells),))


def as_argument(stored: Stored, *, is_matlab: bool, squeeze: bool) -> Any:
    """A new number, text, array in double precision, list or dict. None if it was not read.

    With `squeeze`, a row or a column is a vector, and a 1 × 1 array is a number. A cell array is
    one array if its cells have one shape, and else a list. A small whole number from MATLAB is an
    `int`, so that it can be a size.
    """
    if stored is None:
        return None
    if isinstance(stored, dict):
        return {
            name: as_argument(field, is_matlab=is_matlab, squeeze=squeeze)
            for name, field in stored.items()
        }
    array = stored.squeeze() if squeeze else stored
    if is_cell_array(array):
        # An index of one axis takes a cell from a vector, and a row of cells from a matrix.
        cells = [as_argument(c, is_matlab=is_matlab, squeeze=squeeze) for c in np.atleast_1d(array)]
        are_numbers = all(isinstance(cell, int | float | complex | np.ndarray) for cell in cells)
        if are_numbers and len(set(map(np.shape, cells))) == 1:
            return in_double(np.array(cells)) if is_matlab else np.array(cells)
        return cells
    if not is_numeric(array):
        return array.tolist()
    if is_matlab or array.dtype.kind in "fc":
        array = in_double(array)
    else:
        # Arithmetic in a narrow integer type wraps around.
        array = array.astype(bool if array.dtype.kind == "b" else np.int64)
    if array.ndim:
        return array
    number = array.item()
    is_count = isinstance(number, float) and number.is_integer() and abs(number) <= _LARGEST_COUNT
    return int(number) if is_matlab and is_count else number
