"""NumPy's arrays as plain floats, lists and dictionaries, and its .npz files."""

import io
import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from verify.errors import InputError
from verify.files.archives import Archive
from verify.files.text import Parsed

# A header may state any size. These bound the memory that a file can make us allocate.
MAX_ARRAYS = 100_000
MAX_VALUES = 2_000_000
NPY_MARK = b"\x93NUMPY"


def plain(array: object) -> Parsed:
    """Rows and columns become lists. What holds no real numbers or text becomes None."""
    if not isinstance(array, np.ndarray) or array.size > MAX_VALUES:
        return None
    if array.dtype.names:
        names = array.dtype.names
        # A record array is a table. MATLAB's struct array is a list of structs.
        if not array.dtype.hasobject:
            return {name: plain(array[name]) for name in names}
        items = [{name: plain(item[name]) for name in names} for item in array.flat]
    elif array.dtype.kind == "O":
        items = [plain(item) for item in array.flat]
    elif array.dtype.kind == "U":
        items = array.ravel().tolist()
    elif array.dtype.kind in "biuf":
        return array.astype(float).squeeze().tolist() if array.size else []
    else:
        return None
    return items[0] if len(items) == 1 else items


def too_many_values(path: str | Path) -> InputError:
    return InputError(
        f"{path}: holds more than the limit of {MAX_VALUES:,} values or "
        f"{MAX_ARRAYS:,} arrays. Save only the variables that are needed."
    )


def read_npz(data: bytes, path: str | Path) -> list[tuple[str, Parsed]]:
    """Each array under its name. One that is pickled is never opened, and gives None."""
    arrays = []
    values_left = MAX_VALUES
    try:
        archive = Archive(data, path)
        if len(archive.namelist()) > MAX_ARRAYS:
            raise too_many_values(path)
        for name in archive.namelist():
            content = archive.read(name)
            file = io.BytesIO(content)
            is_version_1 = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
            array = None
            if not dtype.hasobject:
                # NumPy allocates what the header states, before it reads.
                count = math.prod(max(length, 1) for length in shape)
                values_left -= count * max(dtype.itemsize // 8 if dtype.names else 1, 1)
                if values_left < 0:
                    raise too_many_values(path)
                if math.prod(shape) * dtype.itemsize > len(content):
                    raise ValueError("the array runs past its end")
                array = npy.read_array(io.BytesIO(content), allow_pickle=False)
            arrays.append((name.removesuffix(".npy"), plain(array)))
    except InputError:
        raise
    except Exception as error:  # neither zipfile nor NumPy has one exception for damage
        raise InputError(
            f"{path}: is damaged or not an npz file. Save it again with numpy.savez."
        ) from error
    return arrays
