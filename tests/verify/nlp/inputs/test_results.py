"""Files of stored results, in the layouts that MATLAB, Octave and NumPy save."""

import json
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

from tests.verify.files.mat73 import save_73
from verify.errors import InputError, InputWarning
from verify.files.arrays import cell_array
from verify.files.precision import precision_of
from verify.nlp.inputs.point import point_vector
from verify.nlp.inputs.results.reading import read_results
from verify.nlp.model.model import Array, Model, Objective, Variable
from verify.nlp.model.tape import Tape

pytestmark = pytest.mark.usefixtures("no_unexpected_warning")


def model(**shapes):
    arrays = {
        name: Array(shape, tuple(f"{name}{list(index)}" for index in np.ndindex(shape)))
        for name, shape in shapes.items()
        if shape
    }
    names = [e for name in shapes for e in (arrays[name].entries if name in arrays else [name])]
    tape = Tape()
    total = tape.combine([(1.0, tape.variable()) for _ in names])
    return Model(tape, tuple(map(Variable, names)), Objective("sum", total, 1.0), (), arrays=arrays)


def build(instance):
    users, _ = instance["H"].shape
    assert np.shape(instance["weight"]) in ((users,), ())
    assert np.ndim(instance["noise"]) == 0
    return model(p=(users,), t=())


def by_gain(instance):
    return model(p=(np.size(instance["h"]),))


def results(draws=5, users=3, antennas=2):
    random = np.random.default_rng(0).random
    H = random((draws, users, antennas)) + 1j * random((draws, users, antennas))
    varying = {"H": H, "p": random((draws, users)), "t": random(draws), "rate": random(draws)}
    return varying, {"weight": random(users), "noise": 1e-9}


def last(arrays):
    return {name: np.moveaxis(array, 0, -1) for name, array in arrays.items()}


def cells(arrays):
    return {name: cell_array(list(array), (1, len(array))) for name, array in arrays.items()}


def struct_array(arrays):
    structs = np.empty((len(arrays["p"]), 1), [(name, object) for name in arrays])
    for name, column in cells(arrays).items():
        structs[name] = column.T
    return {"runs": structs}


def records(arrays):
    return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


def save_json(path, variables):
    path.write_text(json.dumps(variables, default=lambda v: getattr(v, "tolist", v.__str__)()))


SAVERS = {"a.mat": savemat, "hdf5.mat": save_73, "a.npz": save_npz, "a.json": save_json}
LAYOUTS = {
    "first": dict,
    "last": last,
    "mixed": lambda arrays: arrays | last({"H": arrays["H"]}),
    "unsqueezed": lambda arrays: {n: a[:, None, ..., None] for n, a in arrays.items()},
    "cells": cells,
    "struct": lambda arrays: {"out": last(arrays)},
    "struct array": struct_array,
    "cells of structs": lambda arrays: cells({"runs": records(arrays)}),
    "a cell a user": lambda arrays: arrays | cells({"H": last(arrays)["H"]}),
}
CASES = [
    (file, layout)
    for file in SAVERS
    for layout in LAYOUTS
    if file.endswith(".mat") or layout in ("first", "last", "mixed", "unsqueezed")
]


@pytest.fixture
def read(tmp_path):
    def saved_and_read(variables, file="a.mat", build=build, **options):
        SAVERS[file](tmp_path / file, variables)
        parameters = ["H", "weight", "noise", "spare"] if build is not by_gain else ["h"]
        return read_results(tmp_path / file, parameters, build, optional=["spare"], **options)

    return saved_and_read


def assert_holds(found, varying, common):
    assert len(found) == len(varying["p"])
    for draw, expected in zip(found, records(varying), strict=True):
        np.testing.assert_equal(draw.instance, {"H": expected["H"]} | common)
        np.testing.assert_equal(draw.point, {"p": expected["p"], "t": expected["t"]})
        assert draw.instance["H"].shape == expected["H"].shape
        x, _ = point_vector(build(draw.instance), draw.point, "a draw")
        assert x.tolist() == [*expected["p"], expected["t"]]


@pytest.mark.parametrize(("file", "layout"), CASES)
@pytest.mark.parametrize("reported", ["rate", None])
def test_every_layout_gives_the_same_draws(read, file, layout, reported):
    varying, common = results()
    others = {"note": "run 1", "snr": np.arange(7.0)}
    found = read(LAYOUTS[layout](varying) | common | others, file, reported=reported)
    assert_holds(found, varying, common)
    assert found.common == ["weight", "noise"]
    assert [draw.reported for draw in found] == (list(varying["rate"]) if reported else [None] * 5)


def test_a_list_of_records_in_json(read):
    varying, common = results()
    assert_holds(read({"draws": records(varying)} | common, "a.json"), varying, common)


@pytest.mark.parametrize("file", ["a.mat", "a.npz"])
@pytest.mark.parametrize("sizes", [(1, 3, 2), (5, 1, 2), (5, 3, 1)])
def test_one_draw_one_user_or_one_antenna(read, file, sizes):
    varying, common = results(*sizes)
    assert_holds(read(last(varying) | common, file), varying, common)


def test_the_number_of_draws_may_be_in_doubt(read):
    h = np.arange(12.0).reshape(4, 3)
    file = {"h": h, "p": h, "rate": np.ones(3)}
    with pytest.raises(InputError, match=r"in doubt.*3 draws and as 4 draws.*--draw-axis"):
        read(file, build=by_gain)
    assert read(file, build=by_gain, draw_axis="first")[1].point["p"].tolist() == [3, 4, 5]
    assert read(file, build=by_gain, draw_axis="last")[1].point["p"].tolist() == [1, 4, 7, 10]
    assert len(read(file, build=by_gain, reported="rate")) == 3
    assert len(read({"h": h[0], "p": h[0]}, build=by_gain)) == 1


def test_a_square_array_needs_the_flag_or_other_arrays(read):
    h = np.arange(9.0).reshape(3, 3)
    file = {"h": h, "p": h, "rate": np.ones(3)}
    with pytest.raises(InputError, match=r"h, p could hold the 3 draws first or last.*--draw-axis"):
        read(file, build=by_gain, reported="rate")
    assert read(file, build=by_gain, draw_axis="last")[1].instance["h"].tolist() == [1, 4, 7]
    varying, _ = results(draws=3)
    common = {"weight": 2.0, "noise": 1.0}
    with pytest.warns(InputWarning, match="p could hold.*taken to be first"):
        assert_holds(read(varying | common), varying, common)


def test_a_common_vector_may_be_as_long_as_the_draws(read):
    def strict(instance):
        assert np.ndim(instance["weight"]) == 1
        return build(instance)

    varying, common = results(draws=3)
    assert_holds(read(cells(varying) | common, build=strict), varying, common)
    with pytest.warns(InputWarning, match="weight: is taken to differ"):
        assert read(cells(varying) | common)[2].instance["weight"] == common["weight"][2]


def test_a_failed_run_is_a_draw_too(read):
    varying, common = results()
    file = cells(varying) | common
    file["p"][0, 0] = file["rate"][0, 0] = np.zeros((0, 0))
    found = read(file, reported="rate")
    assert len(found) == 5
    assert np.isnan(found[0].reported)
    with pytest.raises(InputError, match="has no value for p"):
        point_vector(build(found[0].instance), found[0].point, "draw 0")


def test_a_name_in_several_places(read):
    varying, common = results()
    with pytest.warns(InputWarning, match="p is read from 'runs.p', not 'p'"):
        found = read(struct_array(varying) | common | {"p": varying["p"][-1]})
    assert_holds(found, varying, common)
    file = {"ours": varying, "theirs": {name: 2 * a for name, a in varying.items()}} | common
    with pytest.raises(InputError, match=r"'ours\.H', 'theirs\.H'"):
        read(file)
    with pytest.warns(InputWarning, match="is read from 'ours"):
        assert_holds(read(file, reported="ours.rate"), varying, common)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": None}, r"has no 'H'\. It holds 'p' \(5 × 3\), 't'"),
        ({"t": None}, r"has no 't'\. It holds 'H' \(5 × 3 × 2\)"),
        ({"t": None, "p": None}, "has no 't', 'p'"),
        ({"rate": None}, "has no 'rate'"),
        ({"rate": np.ones((5, 3))}, "rate: is 5 × 3"),
        ({"rate": np.full(5, 1j)}, "rate: is complex"),
        ({"rate": np.ones(4)}, "Read as 4 draws"),
        ({"p": np.ones((5, 4))}, "p must have 3 numbers a draw.*p is 5 × 4"),
        ({"p": "text"}, "p is text"),
        ({"H": np.ones((4, 3, 2))}, "cannot be built.*H is 4 × 3 × 2"),
        ({"H": np.array({})}, "H: is an object"),
    ],
)
def test_refusals(read, change, message):
    varying, common = results()
    file = {name: value for name, value in (varying | common | change).items() if value is not None}
    with pytest.raises(InputError, match=message):
        read(file, "a.npz", reported="rate")


@pytest.mark.parametrize("file", SAVERS)
def test_single_precision_is_noted_and_widened(read, file):
    varying, common = results()
    singles = {"p": varying["p"].astype("f4"), "H": varying["H"].astype("c8").astype("c16")}
    draw = read(varying | common | singles, file, reported="rate")[0]
    assert {name for name, each in draw.precision.items() if each.name == "single"} == {"p", "H"}
    assert draw.precision["rate"].unit_roundoff == 2**-53
    assert draw.point["p"].dtype == float


def test_short_numbers_are_not_taken_for_singles():
    assert precision_of(np.array([0, 1, 0.5, 1e10, 2**-20, np.nan])).name == "double"
    assert precision_of(np.array([float(np.float32(0.1)), 0.1])).name == "double"


def test_a_large_file_is_read_in_flat_memory(read):
    sizes = []

    def counting(instance):
        sizes.append(instance["H"].size)
        return build(instance)

    varying, common = results(draws=30_000, users=6, antennas=4)
    found = read(varying | common, build=counting)  # 13 MB
    assert (len(found), max(sizes)) == (30_000, 24)
    found[7].instance["H"][:] = 0
    tracemalloc.start()
    assert all(found[draw].instance["H"].all() for draw in range(500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000
