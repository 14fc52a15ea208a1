"""Write MATLAB's version 7.3, which SciPy cannot. It takes what `scipy.io.savemat` takes."""

import h5py
import numpy as np
from scipy.sparse import issparse

CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def save_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            _write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _numbers(array):
    if array.dtype.kind == "c":
        part = array.real.dtype
        return np.rec.fromarrays([array.real, array.imag], [("real", part), ("imag", part)])
    return array.astype(np.uint8) if array.dtype == bool else array


def _references(file, cells):
    store = file["#refs#"]
    references = np.empty(cells.shape, h5py.ref_dtype)
    for index in np.ndindex(cells.shape):
        references[index] = _write(store, str(len(store)), cells[index]).ref
    return references.T


def _write(group, name, value):
    if isinstance(value, dict):
        node, matlab_class = group.create_group(name), "struct"
        for field, content in value.items():
            _write(node, field, content)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
        node, matlab_class = group.create_dataset(name, data=codes[:, None]), "char"
    elif issparse(value):
        node, matlab_class = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["ir"], node["data"] = value.indices.astype(np.uint64), _numbers(value.data)
    elif (array := np.atleast_2d(value)).dtype.names:
        node, matlab_class = group.create_group(name), "struct"
        for field in array.dtype.names:
            node[field] = _references(group.file, array[field])
    elif array.dtype == object:
        node = group.create_dataset(name, array.shape[::-1], h5py.ref_dtype)
        node[...], matlab_class = _references(group.file, array), "cell"
    elif not array.size:
        node, matlab_class = group.create_dataset(name, data=np.uint64(array.shape)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node = group.create_dataset(name, data=_numbers(array.T), compression="gzip")
        matlab_class = CLASSES.get(array.real.dtype.name, array.dtype.name)
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return node
