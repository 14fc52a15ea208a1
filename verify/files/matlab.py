"""MATLAB's .mat files as stored arrays."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from verify.errors import InputError
from verify.files.arrays import Stored, cell_array, check_sparse
from verify.files.sizes import SizeCounter
from verify.limits import MAX_NESTING

_HEADER_BYTES = 128
_HDF_MARK = b"\x89HDF"
_OCTAVE_MARKS = (b"# Created by Octave", b"Octave-1-")  # its text format, and its binary one
_HDF_START = 512  # version 7.3 puts a header of this many bytes before an HDF5 file
_TAG_BYTES = 8  # the type and size of an element; elements are padded to a multiple of it
_SMALL_BYTES = 4  # so much data shares the tag, whose type and size then take 16 bits each
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The codes of the MAT-file format, level 5: types of element, then classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_INTEGER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_SPARSE_PARTS = 6
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
_SAVE_AGAIN = "Save it again with save('-v7', 'file.mat')."


def is_mat(data: bytes) -> bool:
    """Whether the content is for `read_mat` to read or refuse, whatever the file is called."""
    return data.startswith((b"MATLAB ", _HDF_MARK, *_OCTAVE_MARKS))


def read_mat(data: bytes, sizes: SizeCounter) -> dict[str, Stored]:
    """The file's variables, or the fields of its only struct. A sparse matrix is written out."""
    try:
        variables = _variables(data, sizes)
    except InputError:
        raise
    except Exception as error:  # neither SciPy nor h5py has one exception for a damaged file
        raise InputError(f"{sizes.path}: is damaged or not a MATLAB file. {_SAVE_AGAIN}") from error
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        return only
    return variables


def _variables(data: bytes, sizes: SizeCounter) -> dict[str, Stored]:
    if data.startswith((b"MATLAB 7.3", _HDF_MARK)) or data.startswith(_HDF_MARK, _HDF_START):
        from verify.files.matlab_hdf5 import read_hdf5

        return read_hdf5(data, sizes)
    if data.startswith(_OCTAVE_MARKS):
        raise InputError(
            f"{sizes.path}: is in Octave's own format, and not a binary MATLAB file. {_SAVE_AGAIN}"
        )
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    # Version 4 has no header; it begins with a small integer, and has no nesting or compression.
    if order is None and b"\0" not in data[:4]:
        raise InputError(f"{sizes.path}: is not a binary MATLAB file. {_SAVE_AGAIN}")
    if order is None:
        return _load(data, sizes)
    variables: dict[str, Stored] = {}
    # One at a time, so that only one variable is held both as bytes and as an array.
    for variable in _Validator(sizes, order).variables(data):
        loaded = _load(data[:_HEADER_BYTES] + variable, sizes)
        if not variables.keys().isdisjoint(loaded):
            raise ValueError("a name is used twice")
        variables |= loaded
    return variables


def _load(data: bytes, sizes: SizeCounter) -> dict[str, Stored]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="error", category=UserWarning), np.errstate(all="ignore"):
        loaded = loadmat(io.BytesIO(data))
    return {name: _from_scipy(value, sizes) for name, value in loaded.items() if name[:2] != "__"}


def _from_scipy(value: Any, sizes: SizeCounter) -> Stored:
    if hasattr(value, "toarray"):
        return value.toarray() if sizes.admits_sparse(*value.shape) else None
    if not isinstance(value, np.ndarray):
        return None
    if names := value.dtype.names:
        structs = [{name: _from_scipy(item[name], sizes) for name in names} for item in value.flat]
        return structs[0] if len(structs) == 1 else cell_array(structs, value.shape)
    if value.dtype.kind != "O":
        return value
    if value.size == 1 and value.item() is None:  # a struct without fields
        return None
    return cell_array([_from_scipy(cell, sizes) for cell in value.flat], value.shape)


class _Validator:
    """Unpacks a level 5 file and walks it before SciPy does.

    SciPy believes every size and type code: a damaged one can exhaust memory or crash Python.
    """

    def __init__(self, sizes: SizeCounter, order: str) -> None:
        self.sizes = sizes
        self.order = order

    def variables(self, data: bytes) -> Iterator[bytes]:
        for kind, body in self._elements(memoryview(data)[_HEADER_BYTES:]):
            self.sizes.count(arrays=1)
            if kind == _COMPRESSED:
                yield self._array(*self._unpacked(body), depth=0)
            else:
                yield self._array(kind, body, depth=0)

    def _unpacked(self, body: memoryview) -> tuple[int, memoryview]:
        unpacked = zlib.decompressobj().decompress(body, self.sizes.bytes_left + 1)
        self.sizes.count_bytes(len(unpacked))
        # The stated size is not needed, and Octave overstates that of a small matrix of text.
        kind, _ = struct.unpack_from(f"{self.order}II", unpacked)
        return kind, memoryview(unpacked)[_TAG_BYTES:]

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
        return b"".join([struct.pack(f"{self.order}II", kind, len(body)), body, padding])

    def _array(self, kind: int, body: memoryview, depth: int) -> bytes:
        """The array written again from its checked parts."""
        self.sizes.check_depth(depth)
        if kind != _MATRIX:
            raise ValueError("an array was expected")
        if not body:
            return self._pack(_MATRIX, b"")
        parts = self._elements(body)
        head = [next(parts) for _ in range(3)]  # flags, dimensions, name
        flags, capacity = struct.unpack(f"{self.order}II", head[0][1])
        if flags & _LOGICAL_FLAG and flags & 0xFF != _SPARSE and self._has_sparse_parts(body):
            flags = _SPARSE  # Octave gives a sparse logical array the class of a full one
            head[0] = (head[0][0], memoryview(struct.pack(f"{self.order}II", flags, capacity)))
        array_class = flags & 0xFF
        if not _CELL <= array_class <= _LAST_NUMERIC or array_class == _OBJECT:
            # An object has its name where an array has its dimensions.
            name = head[1][1] if head[1][0] == 1 else head[2][1]
            return self._placeholder(bytes(name))
        shape = np.frombuffer(head[1][1], f"{self.order}u4")[: MAX_NESTING + 1].tolist()
        if not 2 <= len(shape) <= MAX_NESTING:  # text with no dimension crashes SciPy
            raise ValueError("impossible number of dimensions")
        values = math.prod(length or 1 for length in shape)
        count = 0  # of the arrays within this one
        if array_class == _CELL:
            count = math.prod(shape)
        elif array_class == _STRUCT:
            head += [next(parts), next(parts)]  # the length of a field's name, and the names
            (name_length,) = struct.unpack(f"{self.order}I", head[3][1])
            count = math.prod(shape) * (len(head[4][1]) // name_length)
        else:
            if array_class == _SPARSE:
                head += [next(parts), next(parts)]  # the rows, and where each column starts
                rows, starts = (self._indices(*part) for part in head[-2:])
                check_sparse(rows, starts[: shape[1] + 1], shape[0])
                values = 0  # it is counted when it is written out
            head.append(next(parts))  # the values
            if flags & _COMPLEX_FLAG:
                head.append(next(parts))  # their imaginary parts
        self.sizes.count(values=values, arrays=count)
        if any(part_kind not in _PLAIN_TYPES for part_kind, _ in head):
            raise ValueError("unknown type of element")
        children = [self._array(*next(parts), depth=depth + 1) for _ in range(count)]
        return self._pack(_MATRIX, b"".join([self._pack(*part) for part in head] + children))

    def _has_sparse_parts(self, body: memoryview) -> bool:
        """Flags, dimensions and name, and then rows, starts of columns and values."""
        return len(list(islice(self._elements(body), _SPARSE_PARTS))) == _SPARSE_PARTS

    def _indices(self, kind: int, body: memoryview) -> Any:
        return np.frombuffer(body, self.order + _INTEGER_TYPES[kind])

    def _placeholder(self, name: bytes) -> bytes:
        """A struct without fields, which is read as None, in place of an array that is not read."""
        uint32 = 6
        int32 = 5
        int8 = 1
        parts = [
            (uint32, struct.pack(f"{self.order}II", _STRUCT, 0)),
            (int32, struct.pack(f"{self.order}ii", 1, 1)),
            (int8, name),
            (int32, struct.pack(f"{self.order}i", 1)),  # the length of a field's name
            (int8, b""),  # the names
        ]
        return self._pack(_MATRIX, b"".join(self._pack(*part) for part in parts))
