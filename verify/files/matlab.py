"""MATLAB's .mat files as plain floats, lists and dictionaries."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from verify.errors import InputError
from verify.files.arrays import MAX_ARRAYS, MAX_VALUES, plain, too_many_values
from verify.files.text import MAX_UNPACKED_BYTES, Parsed, too_large_unpacked
from verify.limits import MAX_NESTING

_HEADER_BYTES = 128
_HDF_START = 512  # version 7.3 puts a header of this many bytes before an HDF5 file
_TAG_BYTES = 8  # the type and size of an element; elements are padded to a multiple of it
_SMALL_BYTES = 4  # so much data shares the tag, whose type and size then take 16 bits each
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The codes of the MAT-file format, level 5: types of element, then classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _TEXT, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15
_COMPLEX_FLAG = 0x800
_SAVE_AGAIN = "Save it again with save('point.mat', '-v7')."


def parse_mat(data: bytes, path: str | Path) -> dict[str, Parsed]:
    """The file's variables, or the fields of its only struct. Rows and columns become lists.

    A variable that is complex, sparse, an object or a function is None.
    """
    from scipy.io import loadmat

    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data.startswith(b"\x89HDF", _HDF_START):
        raise InputError(f"{path}: is a version 7.3 (HDF5) file, which is not read. {_SAVE_AGAIN}")
    # Version 4 has no header; it begins with a small integer, and has no nesting or compression.
    if order is None and b"\0" not in data[:4]:
        raise InputError(f"{path}: is not a binary MATLAB file. {_SAVE_AGAIN}")
    try:
        validated = _Validator(path, order).file(data) if order else data
        with warnings.catch_warnings(action="error", category=UserWarning):  # a name used twice
            loaded = loadmat(io.BytesIO(validated))
        variables = {name: plain(value) for name, value in loaded.items() if name[:2] != "__"}
    except InputError:
        raise
    except Exception as error:  # SciPy has no one exception for a damaged file
        raise InputError(f"{path}: is damaged or not a MATLAB file. {_SAVE_AGAIN}") from error
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    return variables


class _Validator:
    """Unpacks a level 5 file and walks it before SciPy does.

    SciPy believes every size and type code: a damaged one can exhaust memory or crash Python.
    """

    def __init__(self, path: str | Path, order: str) -> None:
        self.path = path
        self.order = order
        self.bytes_left = MAX_UNPACKED_BYTES
        self.arrays_left = MAX_ARRAYS
        self.values_left = MAX_VALUES

    def file(self, data: bytes) -> bytes:
        variables = []
        for kind, body in self._elements(memoryview(data)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, self.bytes_left + 1)
                self.bytes_left -= len(unpacked)
                if self.bytes_left < 0:
                    raise too_large_unpacked(self.path)
                kind, body = next(self._elements(memoryview(unpacked)))
            self.arrays_left -= 1
            variables.append(self._array(kind, body, depth=0))
        return data[:_HEADER_BYTES] + b"".join(variables)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while data:
            kind, size = struct.unpack_from(f"{self.order}II", data)
            start = _TAG_BYTES
            is_small = bool(kind >> 16)
            if is_small:
                size, kind = divmod(kind, 2**16)
                start = _TAG_BYTES - _SMALL_BYTES
            end = start + size
            if end > len(data) or (is_small and size > _SMALL_BYTES):
                raise ValueError("an element runs past its end")
            yield kind, data[start:end]
            padding = 0 if kind == _COMPRESSED else -end % _TAG_BYTES
            data = data[end + padding :]

    def _pack(self, kind: int, body: bytes | memoryview) -> bytes:
        padding = bytes(-len(body) % _TAG_BYTES)
        return struct.pack(f"{self.order}II", kind, len(body)) + body + padding

    def _array(self, kind: int, body: memoryview, depth: int) -> bytes:
        """The array written again from its checked parts."""
        if depth >= MAX_NESTING:
            raise InputError(f"{self.path}: is nested more than {MAX_NESTING} deep. Flatten it.")
        if kind != _MATRIX:
            raise ValueError("an array was expected")
        if not body:
            return self._pack(_MATRIX, b"")
        parts = self._elements(body)
        head = [next(parts) for _ in range(3)]  # flags, dimensions, name
        flags, _ = struct.unpack(f"{self.order}II", head[0][1])
        array_class = flags & 0xFF
        if flags & _COMPLEX_FLAG or not (
            array_class in (_CELL, _STRUCT, _TEXT) or _SPARSE < array_class <= _LAST_NUMERIC
        ):
            # An object has its name where an array has its dimensions.
            name = head[1][1] if head[1][0] == 1 else head[2][1]
            return self._placeholder(bytes(name))
        shape = np.frombuffer(head[1][1], f"{self.order}u4")[: MAX_NESTING + 1].tolist()
        if not 2 <= len(shape) <= MAX_NESTING:  # text with no dimension crashes SciPy
            raise ValueError("impossible number of dimensions")
        count = math.prod(shape)
        self.values_left -= math.prod(length or 1 for length in shape)
        if array_class == _STRUCT:
            head += [next(parts), next(parts)]  # the length of a field's name, and the names
            count *= len(head[4][1]) // struct.unpack(f"{self.order}I", head[3][1])[0]
        elif array_class != _CELL:
            head.append(next(parts))  # the values
            count = 0
        self.arrays_left -= count
        if min(self.values_left, self.arrays_left) < 0:
            raise too_many_values(self.path)
        if any(part_kind not in _PLAIN_TYPES for part_kind, _ in head):
            raise ValueError("unknown type of element")
        children = [self._array(*next(parts), depth=depth + 1) for _ in range(count)]
        return self._pack(_MATRIX, b"".join([self._pack(*part) for part in head] + children))

    def _placeholder(self, name: bytes) -> bytes:
        """A complex zero, which `plain` leaves out, in place of an array that is not read."""
        uint32 = 6
        int32 = 5
        int8 = 1
        double = 9
        double_class = 6
        parts = [
            (uint32, struct.pack(f"{self.order}II", _COMPLEX_FLAG | double_class, 0)),
            (int32, struct.pack(f"{self.order}ii", 1, 1)),
            (int8, name),
            (double, bytes(8)),  # the real part
            (double, bytes(8)),  # the imaginary part
        ]
        return self._pack(_MATRIX, b"".join(self._pack(*part) for part in parts))
