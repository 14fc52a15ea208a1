"""Points and traces of a model with complex and mirrored arrays, and how tables show them."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from tests.verify.files.mat73 import save_73
from verify.errors import InputError
from verify.files.arrays import cell_array
from verify.nlp.auditing.trace_file import read_trace
from verify.nlp.inputs.point import point_vector
from verify.nlp.model.model import Array, Model, Objective, Variable
from verify.nlp.model.tape import Tape
from verify.nlp.views.values import value_tables

pytestmark = pytest.mark.usefixtures("no_unexpected_warning")

ARRAYS = {
    "w": Array((2,), ("w[0].re", "w[1].re"), imaginary=("w[0].im", "w[1].im")),
    "z": Array((), ("z.re",), imaginary=("z.im",)),
    "Q": Array(
        (2, 2),
        ("Q[0,0].re", "Q[0,1].re", "Q[0,1].re", "Q[1,1].re"),
        imaginary=(None, "Q[0,1].im", "Q[0,1].im", None),
        is_mirrored=True,
        has_zeros=True,
    ),
    "S": Array((2, 2), ("S[0,0]", "S[0,1]", "S[0,1]", "S[1,1]"), is_mirrored=True),
    "D": Array((2, 2), ("D[0,0]", None, None, "D[1,1]"), has_zeros=True),
    "p": Array((1,), ("p[0]",)),
}
POINT = {
    "w": np.array([1 + 2j, -3j]),
    "z": np.array(4 + 4j),
    "Q": np.array([[5, 6 + 7j], [6 - 7j, 8]]),
    "S": np.array([[1.0, 2], [2, 3]]),
    "D": np.diag([4.0, 5]),
    "p": np.array([0.5]),
}
VALUES = {
    **{"w[0].re": 1, "w[0].im": 2, "w[1].re": 0, "w[1].im": -3, "z.re": 4, "z.im": 4},
    **{"Q[0,0].re": 5, "Q[0,1].re": 6, "Q[0,1].im": 7, "Q[1,1].re": 8},
    **{"S[0,0]": 1, "S[0,1]": 2, "S[1,1]": 3, "D[0,0]": 4, "D[1,1]": 5, "p[0]": 0.5},
}


def model(*names):
    arrays = {name: ARRAYS[name] for name in names or ARRAYS}
    variables = tuple(Variable(name) for name in VALUES if name[0] in arrays)
    tape = Tape()
    total = tape.combine([(1.0, tape.variable()) for _ in variables])
    return Model(tape, variables, Objective("sum", total, 1.0), (), arrays=arrays)


def read(point, *names):
    return point_vector(model(*names), point, "the point")[0].tolist()


def as_matlab(value):
    return f"{value.real:g}{value.imag:+g}i"


def as_object(value):
    return {"re": np.array(value).real.tolist(), "im": np.array(value).imag.tolist()}


def as_json(point, spell):
    return json.dumps({name: array.tolist() for name, array in point.items()}, default=spell)


ENTRIES = {
    name + (str(list(index)).replace(" ", "") if index else ""): complex(value)
    for name, array in POINT.items()
    for index, value in np.ndenumerate(array)
}
PARTS = {name: as_object(array) for name, array in POINT.items() if array.dtype == complex}
REAL = {name: array.tolist() for name, array in POINT.items() if name not in PARTS}
TEXTS = {
    "text.json": as_json(POINT, as_matlab),
    "python.json": as_json(POINT, str),
    "objects.json": as_json(POINT, as_object),
    "parts.json": json.dumps(PARTS | REAL),
    "result.json": json.dumps({"format": 1, "optima": [{"values": VALUES}]}),
    "rows.csv": "name,value\n" + "\n".join(f'"{n}",{as_matlab(v)}' for n, v in ENTRIES.items()),
    "columns.csv": ";".join(ENTRIES) + "\n" + ";".join(map(str, ENTRIES.values())),
    "own.csv": "\n".join(f'"{name}",{value}' for name, value in VALUES.items()),
}
WRITERS = {
    "rows.mat": savemat,
    "columns.mat": lambda path, point: savemat(path, point, oned_as="column"),
    "hdf5.mat": save_73,
    "a.npz": lambda path, point: np.savez(path, **point),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_point_as_text(tmp_path, name):
    (tmp_path / name).write_text(TEXTS[name])
    assert read(tmp_path / name) == list(VALUES.values())


@pytest.mark.parametrize("name", WRITERS)
def test_a_point_and_a_trace_as_arrays(tmp_path, name):
    WRITERS[name](tmp_path / name, POINT)
    assert read(tmp_path / name) == read(POINT) == list(VALUES.values())
    for axis in (0, -1):
        trace = {n: np.stack([k * array for k in (1, 2, 3)], axis) for n, array in POINT.items()}
        WRITERS[name](tmp_path / name, trace)
        found = read_trace(model(), tmp_path / name)
        np.testing.assert_equal(found, np.outer([1, 2, 3], list(VALUES.values())))


@pytest.mark.parametrize(
    "text",
    [
        "w\n1+2i\n-3i",
        "w\n1+2j\n-3j",
        "w,1 + 2i,0 - 3i",
        "w_1,w_2\n1+2i,-0-3i",
        "w.re,w.im\n1,2\n0,-3",
        "name,re,im\nw[1],0,-3\nw[0],1,2",
        "index;w\n0;1,0+2,0i\n1;-3,0i",
        "name,value\nw,[ 1.  +2.j -0.  -3.j]",
    ],
)
def test_a_complex_vector_in_a_table(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read(tmp_path / "a.csv", "w") == [1, 2, 0, -3]


W = np.outer([1, 2, 3], POINT["w"])
TRACES = {
    "titled.csv": "w_1,w_2\n" + "\n".join(",".join(map(as_matlab, row)) for row in W),
    "bare.csv": "\n".join(",".join(f" {value}" for value in row) for row in W),
    "text.json": as_json({"w_hist": W.T}, as_matlab),
    "parts.json": json.dumps({"w": as_object(W)}),
    "points.json": json.dumps([{"w": as_object(row)} for row in W]),
}


@pytest.mark.parametrize("name", [*TRACES, "cells.mat"])
def test_a_complex_trace(tmp_path, name):
    if name in TRACES:
        (tmp_path / name).write_text(TRACES[name])
    else:
        savemat(tmp_path / name, {"w": cell_array([*W, W[0] * np.nan], (1, 4))})
    found = read_trace(model("w"), tmp_path / name)
    np.testing.assert_equal(found, np.outer([1, 2, 3], [1, 2, 0, -3]))


def test_rounding_does_not_spoil_what_is_hermitian_or_real():
    rounded = {"Q": POINT["Q"] + np.array([[1e-9j, 1e-9], [-1e-9, 0]]), "p": [0.5 + 1e-17j]}
    assert read(POINT | rounded) == pytest.approx(list(VALUES.values()), abs=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": 1e-12 * np.array([[5, 7j], [7j, 8]])}, r"Q: is not Hermitian.*Q\[1,0\]"),
        ({"Q": np.triu(POINT["Q"])}, "not Hermitian"),
        ({"Q": POINT["Q"] + 1j * np.eye(2)}, r"Q\[0,0\]: has the imaginary part 1.*diagonal"),
        ({"S": [[1, 2], [2.001, 3]]}, "S: is not symmetric"),
        ({"S": POINT["Q"]}, r"S\[0,1\]: is 6\+7j, but must be real"),
        ({"D": np.ones((2, 2))}, r"D\[0,1\]: is 1, but the model holds this entry at zero"),
        ({"p": [1j]}, "must be real"),
        ({"w[0].re": 1}, r"w\[0\]: is given twice"),
        ({"w": [1j, complex(1, np.nan)]}, "will not do"),
        ({"w": ["1+2k", 1]}, "will not do"),
        ({"w": [1j, 2, 3]}, "needs 2 values"),
        ({"z": None, "z.re": 1}, r"no value for z\.im"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(POINT | change)


def test_tables_show_complex_arrays_as_arrays():
    entries, matrix = value_tables({"point": VALUES | {"part.re": 9.0}})
    assert entries.rows[:3] == [["w[0]", "1+2j"], ["w[1]", "0-3j"], ["z", "4+4j"]]
    assert entries.rows[-2:] == [["p[0]", "0.5"], ["part.re", "9"]]
    assert matrix.title == "Q: point"
    assert matrix.rows == [["0", "5+0j", "6+7j"], ["1", "6-7j", "8+0j"]]


def test_a_wide_matrix_is_cut_and_not_mirrored():
    values = {f"W[0,{column}].{part}": 1.0 for column in range(6) for part in ("re", "im")}
    (table,) = value_tables({"optimum 1": values})
    assert "1 × 6" in table.title
    assert table.rows == [["0", *["1+1j"] * 4]]
