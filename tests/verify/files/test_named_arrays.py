import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from tests.verify.files.mat73 import save_73
from verify.errors import InputError
from verify.files.arrays import cell_array
from verify.files.complex_numbers import parse_complex
from verify.files.named_arrays import read_arrays
from verify.files.variables import read_variables

H = np.arange(24).reshape(2, 3, 4) * (1 + 2j)
SPARSE = np.array([[0, 1j, 0], [2, 0, 3]])
# What is saved, and what is read.
WORKSPACE = {
    "H": (H, H),
    "single": (H[0].astype(np.complex64), H[0]),
    "row": (np.array([[1.5, 2]]), [1.5, 2]),
    "column": (np.array([[1], [2]], np.uint8), [1, 2]),
    "users": (4.0, 4),
    "band": (1e9, 1e9),
    "mask": (np.array([True, False]), [1, 0]),
    "name": ("run one", "run one"),
    "empty": (np.zeros((0, 0)), np.zeros((0, 0))),
    "sparse": (csc_array(SPARSE), SPARSE),
    "zero": (csc_array((2, 3)), np.zeros((2, 3))),
    "huge": (csc_array((10**5, 10**3)), None),
    "even": (cell_array(list(H), (1, 2)), H),
    "grid": (cell_array(list(H.reshape(6, 4)), (2, 3)), H),
    "ragged": (cell_array([0.5, "a"], (2, 1)), [0.5, "a"]),
    "options": ({"a": 0.5, "b": {"c": 1j}}, {"a": 0.5, "b": {"c": 1j}}),
    "runs": (np.array([(0.5,), (1.5,)], [("a", object)]), [{"a": 0.5}, {"a": 1.5}]),
}


@pytest.mark.parametrize("save", [savemat, save_73])
def test_every_class_of_matlab(tmp_path, save):
    save(tmp_path / "a.mat", {name: saved for name, (saved, _) in WORKSPACE.items()})
    found = read_arrays(tmp_path / "a.mat")
    np.testing.assert_equal(found, {name: read for name, (_, read) in WORKSPACE.items()})
    assert (type(found["users"]), type(found["band"])) == (int, float)
    assert (found["column"].dtype, found["single"].dtype) == (float, complex)
    assert found["row"].shape == found["column"].shape == (2,)
    assert read_variables(tmp_path / "a.mat")["H"] is None
    assert read_variables(tmp_path / "a.mat", keep_complex=True)["H"] == H.tolist()


def test_numpy_keeps_its_shapes(tmp_path):
    np.savez(tmp_path / "a.npz", H=H[:1], n=np.uint8(3), noise=2.0, other=np.array({}))
    found = read_arrays(tmp_path / "a.npz")
    np.testing.assert_equal(found, {"H": H[:1], "n": 3, "noise": 2.0, "other": None})
    assert (found["H"].shape, type(found["n"]), type(found["noise"])) == ((1, 3, 4), int, float)


def test_json_spells_complex_numbers_in_three_ways(write):
    content = {
        "a": [["1+2i", 3]],
        "b": [[{"re": 1, "im": 2}, 3]],
        "c": {"real": [[1, 3]], "imag": [[2, 0]]},
    }
    found = read_arrays(write("a.json", json.dumps(content | {"n": 2, "r": [[1], [2, 3]]})))
    assert [found[name].tolist() for name in content] == [[[1 + 2j, 3]]] * 3
    np.testing.assert_equal([found["n"], found["r"]], [2, [[1], [2, 3]]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(text, 1 + 2j) for text in ("1+2i", " (1+2j)", "1.0 + 2.0im", "1e+0+2e+0j", "1+2*i")],
        *[(text, -1.5 - 1j) for text in ("-1.5-i", "-1,5-1i", "−1.5 − 1i", "-1.5+-1j")],
        ("1e-3j", 0.001j),
        ("-2i", -2j),
        *[(text, None) for text in ("i", "-j", "2 J", "1 2i", "1+2", "1.2.3i", "pi", "3")],
    ],
)
def test_complex_text(text, value):
    assert parse_complex(text) == value


def test_an_object_in_version_73_is_passed_over(tmp_path):
    save_73(path := tmp_path / "a.mat", {"x": 0.5, "t": np.uint32([7, 2, 1])})
    with h5py.File(path, "r+") as file:
        file["t"].attrs["MATLAB_class"] = np.bytes_("table")
    assert read_arrays(path) == {"x": 0.5, "t": None}


def cell_in_itself(file):
    cell = file.create_dataset("c", (1, 1), h5py.ref_dtype)
    cell[0, 0] = cell.ref


def row_out_of_range(file):
    file["s/ir"][0] = 10**6


FAULTS = {
    "nested": cell_in_itself,
    "is damaged": row_out_of_range,
    "damaged": lambda file: file.update(y=h5py.ExternalLink("other.mat", "/x")),
    "damaged or": lambda file: file.create_dataset("y", (1,), "u1", external=file.filename),
    "limit of 2,000,000": lambda file: file.create_dataset("y", (10**6, 10**6), "f8", chunks=True),
    "Octave's own HDF5.*-v7": lambda file: file["s"].attrs.create("OCTAVE_NEW_FORMAT", 1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_refusals_of_version_73(tmp_path, message):
    save_73(path := tmp_path / "a.mat", {"s": csc_array(SPARSE)})
    with h5py.File(path, "r+") as file:
        FAULTS[message](file)
    with pytest.raises(InputError, match=f"a.mat.*{message}"):
        read_arrays(path)


def test_plain_hdf5_is_not_read_with_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["G"] = np.eye(2)
    with pytest.raises(InputError, match="order of its axes"):
        read_arrays(tmp_path / "a.h5")
