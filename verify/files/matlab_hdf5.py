"""MATLAB's version 7.3, which is an HDF5 file with each variable's class in an attribute.

MATLAB stores columns first and HDF5 rows first, so every array comes with its axes reversed.
"""

import io
import math
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from verify.errors import InputError
from verify.files.arrays import Stored, cell_array, check_sparse, is_numeric
from verify.files.sizes import SizeCounter

Node = Any  # an h5py.Group or an h5py.Dataset

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# The last is the class of an empty cell. Other programs that write the format may state none.
_ARRAY_CLASSES = _INTEGERS | {"double", "single", "logical", "char", "cell", "canonical empty", ""}


def read_hdf5(data: bytes, sizes: SizeCounter) -> dict[str, Stored]:
    """Raises InputError, or for a damaged file whatever h5py raises."""
    with h5py.File(io.BytesIO(data), "r") as file:
        # #refs# holds the contents of cells, and #subsystem# those of objects.
        nodes = {name: _member(file, name) for name in file if not name.startswith("#")}
        if any("OCTAVE_NEW_FORMAT" in node.attrs for node in nodes.values()):
            raise InputError(
                f"{sizes.path}: is in Octave's own HDF5 format, which is not read. "
                "Save it again with save('-v7', 'file.mat')."
            )
        if not data.startswith(b"MATLAB") and not all(map(_class_of, nodes.values())):
            raise InputError(
                f"{sizes.path}: is an HDF5 file that MATLAB did not write, so the order of its "
                "axes is not known. Save the arrays with numpy.savez, or as a .mat file."
            )
        sizes.count(arrays=len(nodes))
        reader = _Reader(file, sizes)
        return {name: reader.read(node, depth=0) for name, node in nodes.items()}


def _member(group: Node, name: str) -> Node:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError("a link could lead to another file")
    return group[name]


def _class_of(node: Node) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Reader:
    def __init__(self, file: Node, sizes: SizeCounter) -> None:
        self._file = file
        self._sizes = sizes

    def read(self, node: Node, depth: int) -> Stored:
        self._sizes.check_depth(depth)
        matlab_class = _class_of(node)
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                return self._sparse(node)
            return self._struct(node, depth) if matlab_class in ("struct", "") else None
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))  # the dataset holds only the dimensions
        if matlab_class not in _ARRAY_CLASSES:  # an object, such as a string or a table
            return None
        array = self._values(node)
        if array.dtype.kind == "O":
            self._sizes.count(arrays=array.size)
            cells = [self.read(self._file[reference], depth + 1) for reference in array.flat]
            return cell_array(cells, array.shape)
        if matlab_class == "char":
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return array if is_numeric(array) else None

    def _values(self, dataset: Node) -> Any:
        storage = dataset.id.get_create_plist()
        if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
            raise ValueError("the values lie in another file")
        dtype = dataset.dtype
        if dtype.hasobject and not h5py.check_ref_dtype(dtype):
            raise ValueError("values of no fixed size")
        count = math.prod(dataset.shape)
        self._sizes.count(values=count)
        self._sizes.count_bytes(count * dtype.itemsize)
        if storage.get_layout() == h5py.h5d.CHUNKED:  # a chunk is unpacked whole
            self._sizes.check_bytes(math.prod(storage.get_chunk()))
        array = dataset[...]
        if dtype.names == ("real", "imag"):
            parts = array
            array = np.empty(parts.shape, np.result_type(dtype["real"], np.complex64))
            array.real = parts["real"]
            array.imag = parts["imag"]
        return array.T

    def _struct(self, group: Node, depth: int) -> Stored:
        members = {name: _member(group, name) for name in group}
        self._sizes.count(arrays=len(members))
        fields = {name: self.read(member, depth + 1) for name, member in members.items()}
        # Each field of a struct array is stored as a cell array is, but has no class.
        is_array = bool(members) and all(
            isinstance(member, h5py.Dataset) and member.dtype.hasobject and not _class_of(member)
            for member in members.values()
        )
        if not is_array:
            return fields
        shape = next(iter(fields.values())).shape
        rows = zip(*(field.flat for field in fields.values()), strict=True)
        structs = [dict(zip(fields, row, strict=True)) for row in rows]
        return structs[0] if len(structs) == 1 else cell_array(structs, shape)

    def _sparse(self, group: Node) -> Stored:
        """Compressed columns: `ir` has each value's row, and `jc` where each column starts."""
        starts = self._values(_member(group, "jc")).ravel()
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        if not self._sizes.admits_sparse(*shape):
            return None
        if "data" not in group:
            return np.zeros(shape)
        values = self._values(_member(group, "data")).ravel()
        rows = self._values(_member(group, "ir")).ravel()
        check_sparse(rows, starts, shape[0])
        return csc_array((values, rows, starts), shape=shape).toarray()
