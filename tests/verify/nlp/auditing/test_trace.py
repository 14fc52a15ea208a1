"""Iterates from elsewhere, in the layouts that people save."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.io import savemat

from verify.errors import InputError, InputWarning
from verify.nlp import audit
from verify.nlp.auditing.trace_file import read_trace
from verify.nlp.inputs.loading import load

X = np.array([[0.25, 0.5], [1.0, 0.75], [1.25, 1.0], [1.5, 1.5]])
T = np.array([3.0, 2.5, 2.25, 2.0])


def model(has_t=True):
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var([1, 2], bounds=(0, None)), pyo.Var(bounds=(2, 5))
    m.cost = pyo.Objective(expr=(m.x[1] - 2) ** 2 + (m.x[2] - 2) ** 2 + (m.t if has_t else 0))
    m.budget = pyo.Constraint(expr=m.x[1] + m.x[2] <= 3)
    return m


def lines(rows, mark=","):
    return "\n".join(mark.join(map(str, row)) for row in rows)


TABLE = [["iteration", "x_1", "x_2", "t"], *([k, *X[k], T[k]] for k in range(4))]
POINTS = [{"x": list(x), "t": t} for x, t in zip(X, T, strict=True)]
WRITERS = {
    "rows.mat": lambda path: savemat(path, {"x": X, "t": T, "noise": 1e-9}),
    "columns.mat": lambda path: savemat(path, {"x": X.T, "t": T[:, None]}),
    "history.mat": lambda path: savemat(path, {"x": X[-1], "x_hist": X.T, "t_hist": T}),
    "struct.mat": lambda path: savemat(path, {"log": {"x": X, "t": T}}),
    "padded.npz": lambda path: np.savez(path, x=np.vstack([X, X * np.nan]), t=np.r_[T, T * np.nan]),
    "rows.csv": lambda path: path.write_text(lines(TABLE)),
    "columns.csv": lambda path: path.write_text(lines(zip(*TABLE, strict=True))),
    "arrays.json": lambda path: path.write_text(json.dumps({"x": X.tolist(), "t": T.tolist()})),
    "points.json": lambda path: path.write_text(json.dumps(POINTS)),
    "nested.json": lambda path: path.write_text(json.dumps({"iterates": POINTS})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_same_iterates(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(read_trace(load(model()), tmp_path / name), np.c_[X, T])


@pytest.mark.parametrize("text", [lines(X), lines(X.T), lines(X, ";").replace(".", ",")])
def test_bare_numbers_serve_only_a_model_with_one_variable(tmp_path, text):
    (path := tmp_path / "bare.csv").write_text(text)
    assert np.array_equal(read_trace(load(model(has_t=False)), path), X)
    with pytest.raises(InputError, match="has only numbers"):
        read_trace(load(model()), path)


def test_a_matrix_variable_has_its_iterates_first_or_last():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(3), range(2))
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.q.values()))
    paths, plain = np.arange(24.0).reshape(4, 3, 2), load(m)
    for table in (paths, np.moveaxis(paths, 0, -1)):
        assert np.array_equal(read_trace(plain, {"q": table}), paths.reshape(4, 6))


@pytest.mark.parametrize(
    ("trace", "said"),
    [
        ({"x": X[:2], "t": T[:2]}, "as many iterates as entries"),
        ({"x": X, "t": T[:3]}, "numbers of iterates differ"),
        ({"x": np.ones((4, 3)), "t": T}, "has 4 × 3 values"),
        ({"x": X}, "has no value for t"),
        ({"y": X}, "no variable of the model"),
        ({"x": [[1, 2], [1]], "t": T}, "no regular table"),
    ],
)
def test_a_doubtful_trace_is_refused(trace, said):
    with pytest.raises(InputError, match=said):
        read_trace(load(model()), trace)


def test_a_value_given_once_is_held_aloud():
    with pytest.warns(InputWarning, match="given once"):
        assert read_trace(load(model()), {"x": X, "t": 2})[0][2] == 2


@pytest.mark.parametrize(
    ("order", "scale", "feasible", "descends", "verdict"),
    [
        ([0, 1, 2, 3], 1, True, True, "globally-optimal"),
        ([0, 2, 1, 3], 1, True, False, "globally-optimal"),
        ([0, 1, 2], 1, True, True, "not-locally-optimal"),
        ([0, 1, 2, 3], 1.1, False, True, "infeasible"),
    ],
)
def test_a_trace_is_judged(order, scale, feasible, descends, verdict):
    result = audit(model(), trace={"x": scale * X[order], "t": T[order]}, starts=1)
    holds = {check["check"]: check["holds"] for check in result["checks"]}
    assert holds == {"touches": None, "feasible": feasible, "descends": descends, "tangent": None}
    assert result["runs"][0]["verdict"] == verdict
    assert result["passed"] == (feasible and descends and verdict == "globally-optimal")


@pytest.mark.parametrize(
    ("cost", "rows", "last", "verdict"),
    [
        (lambda x, y: 1e9 * (y - 1) ** 2 + x, None, [3, 1], "not-locally-optimal"),
        (lambda x, y: 1e9 * (x - y) ** 2 + (y - 1) ** 2, None, [3, 3], "not-locally-optimal"),
        (lambda x, y: 1e6 + (x - 1) ** 2 + y, None, [3, 0], "not-locally-optimal"),
        (
            lambda x, y: x + (y - 500) ** 2,
            lambda x, y: [x * pyo.exp(y) >= 1],
            [0, 500],
            "infeasible",
        ),
        (lambda x, y: 1e6 * (x - y) + 1, lambda x, y: [x >= y], [2 - 1e-6, 2], "inconclusive"),
    ],
)
def test_no_scale_hides_what_is_wrong_with_the_last_iterate(build, cost, rows, last, verdict):
    model = build(cost, [1, 1], rows, (0, 600))
    result = audit(model, trace={"x": [[4, 4], [4, 4], last]}, starts=1, time_limit=1)
    assert (result["runs"][0]["verdict"], result["passed"]) == (verdict, False)


@pytest.mark.parametrize("titles", [["K", "X_1", "X_2", "T"], ["ITERATION", "X[1]", "X(2)", "t"]])
@pytest.mark.parametrize("turned", [list, lambda rows: zip(*rows, strict=True)])
def test_titles_in_upper_case(write, titles, turned):
    path = write("t.csv", lines(turned([titles, *TABLE[1:]])))
    with pytest.warns(InputWarning, match="differ only in case"):
        assert np.array_equal(read_trace(load(model()), path), np.c_[X, T])


def test_a_title_in_another_case_does_not_replace_the_exact_one(write):
    rows = [["T", *TABLE[0][1:]], *TABLE[1:]]
    assert np.array_equal(read_trace(load(model()), write("t.csv", lines(rows))), np.c_[X, T])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*TABLE[:2], [1, 1, "", 2], *TABLE[3:]], "x_2: has an empty cell.* iterate 1"),
        ([*TABLE[:4], [3, 1, 1, ""]], "t: has an empty cell.* iterate 3"),
        ([TABLE[0], ["", "W", "mW", "s"], *TABLE[1:]], "csv: has a row of units"),
        ([TABLE[0], ["-", "[furlong]", "furlong", "-"], *TABLE[1:]], "csv: has a row of units"),
        ([TABLE[0], ["-", "-", "-", "-"], *TABLE[1:]], "csv: has a row of units"),
        ([TABLE[0], [0, "#DIV/0!", 1, 2], *TABLE[2:]], "x_1: is no regular table.*#DIV/0!"),
        ([TABLE[0], ["", "", "", "(s)"], *TABLE[1:]], "t: has a row of units"),
    ],
)
def test_the_slips_of_a_spreadsheet_are_named(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_trace(load(model()), write("t.csv", lines(rows)))
