import math
import random
import struct
import subprocess
import sys
import warnings

import pyomo.environ as pyo
import pytest

from tests.verify.nlp.inputs.values import values
from verify.errors import InputError, InputWarning
from verify.nlp import check_point
from verify.nlp.inputs.loading import load
from verify.nlp.inputs.point import point_vector

pytestmark = pytest.mark.filterwarnings("error::verify.errors.InputWarning")


def text_of(objective, before="", line2="2 0 1 0 0 0", line7="0 0 0 0 0", bounds="3\n3", defined=0):
    """Two variables, laid out as JuMP does. Spaces in the objective stand for line breaks."""
    header = ["g3 1 1 0", line2, "0 1", "0 0", "0 2 0", "0 0 0 1", line7, "0 0", "0 0"]
    body = "O0 0\n" + objective.replace(" ", "\n") if objective else ""
    return "\n ".join(header) + f"\n 0 0 {defined} 0 0\n{before}\n{body}\nx0\nb\n{bounds}\n"


@pytest.fixture
def read(tmp_path):
    def run(*parts, **changes):
        (tmp_path / "m.nl").write_text(text_of(*parts, **changes))
        return load(tmp_path / "m.nl")

    return run


def random_expression(rng, leaves, depth):
    if not depth:
        return rng.choice(leaves) * rng.choice([1, 1, -1, rng.uniform(-2, 2)])
    a, b, c = (random_expression(rng, leaves, rng.randrange(depth)) for _ in range(3))
    positive, small = 1.5 + b**2, pyo.tanh(a) / 2
    return rng.choice(
        [
            *(a + b + c + 0.3, a - b, a * b, a / positive, a**3, abs(a), 2**small, positive**small),
            *(f(a) for f in (pyo.sin, pyo.cos, pyo.atan, pyo.asinh)),
            *(f(small) for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.asin, pyo.acos)),
            *(f(positive) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)),
            pyo.atanh(small),
            *(pyo.Expr_if(test, b, c) for test in (a <= 0.1, a > 0.2, pyo.inequality(-1, a, 0.5))),
        ]
    )


@pytest.mark.parametrize("seed", range(40))
def test_values_agree_with_the_model_that_pyomo_wrote(written, seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b c"], [1, 2], bounds=lambda *_: (rng.choice([None, -3]), 4))
    leaves = list(m.x.values())
    m.shared, m.rows = pyo.Expression(range(3)), pyo.ConstraintList()
    for named in m.shared.values():
        named.expr = random_expression(rng, leaves, 2) + 2 * rng.choice(leaves)
        leaves.append(named)
    sense = rng.choice([pyo.minimize, pyo.maximize])
    m.cost = pyo.Objective(expr=random_expression(rng, leaves, 3), sense=sense)
    for limits in ((None, 1), (-1, None), (2, 2), (-1, 3)):
        body = random_expression(rng, leaves, rng.randrange(1, 4)) + m.x["a", 1]
        m.rows.add((limits[0], body, limits[1]))
    model = load(written(m))
    assert (model.objective.sense, len(model.constraints)) == (int(sense), 4)
    for variable in model.variables:
        assert variable[1:3] == (m.find_component(variable.name).lb or -math.inf, 4)
    for _ in range(3):
        for variable in m.x.values():
            variable.value = rng.uniform(-2, 2)
        cost, *bodies = values(model, {v.name: v.value for v in m.x.values()})
        assert cost == pytest.approx(m.cost(), abs=1e-9)
        for row, body in zip(model.constraints, bodies, strict=True):
            own = m.find_component(row.name)  # the writer moves constants into the limits
            slacks = (body - row.lower, row.upper - body)
            assert slacks == pytest.approx((own.lslack(), own.uslack()), abs=1e-9)


@pytest.mark.parametrize(
    ("expression", "formula"),
    [
        ("o1 v0 o1 v1 o1 l3 s2", lambda x, y: x - y + 1),
        ("o11 3 v0 v1 n0.5", lambda x, y: min(x, y, 0.5)),
        ("o12 2 v0 o12 1 v1", max),
        ("o6 v0 v1", lambda x, y: max(x - y, 0)),
        ("o54 3 o76 v0 n3 o77 v1 o78 n2 v0", lambda x, y: x**3 + y**2 + 2**x),
        ("o5 v0 o0 n1 n1", lambda x, y: x * x),
        ("o2 o22 v0 v1 v1", lambda x, y: (x < y) * y),
        ("o35 o24 v0 v1 n1 o35 o28 v0 v1 n2 n3", lambda x, y: 1 if x == y else 2 + (x < y)),
        ("o35 o21 o29 v0 n0 o30 v1 n1 v0 n7", lambda x, y: x if x > 0 and y != 1 else 7),
        ("o35 o20 o23 v0 n0 o34 o22 v1 n1 v0 n7", lambda x, y: x if x <= 0 or y >= 1 else 7),
        ("o70 3 v0 v1 o22 v0 v1", lambda x, y: bool(x and y and x < y)),
        ("o71 3 n0 o22 v0 n0 o22 v1 n0", lambda x, y: x < 0 or y < 0),
        ("o73 o22 v0 n0 o22 v1 n0", lambda x, y: (x < 0) == (y < 0)),
        ("o72 o22 v0 n0 o22 v1 n0 n1", lambda x, y: x >= 0 or y < 0),
        ("o64 3 n-1 n-1 n0.5 n1 n3 v0", lambda x, y: {-2: 0.5, 0: 0, 1: 0.5, 3: 6.5}[x]),
    ],
)
def test_operators_that_pyomo_does_not_write(read, expression, formula):
    model = read(expression)
    for x in (-2, 0, 1, 3):
        for y in (-2, 0, 1, 3):
            assert values(model, {"v0": x, "v1": y}) == [pytest.approx(float(formula(x, y)))]


@pytest.mark.parametrize(
    ("start", "end", "value", "nodes"),
    [("o0 v0 ", "", 5001, 2), ("o1 ", " v0", -4999, 2), ("o34 ", "", 1, None)],
)
def test_deep_nesting(read, start, end, value, nodes):
    model = read(start * 5000 + "v0" + end * 5000)
    assert values(model, {"v0": 1}) == [value]
    assert nodes in (None, len(model.tape.nodes))


def test_what_is_not_used_leaves_no_domain_behind(read):
    before = "V2 1 0\n1 2\no43\nv0\nO1 0\no39\nv0"
    with pytest.warns(InputWarning, match="2 objectives.*only o0"):
        model = read("o35 o22 n1 n2 o77 o0 v0 n1 o43 v1", before, "2 0 2 0 0", defined=1)
    assert [v.name for v in model.variables] == ["v0"]
    assert check_point(model, {"v0": -1})["verdict"] == "locally-optimal"


def test_no_objective(read):
    assert values(read("", line2="2 0 0 0 0"), {}) == [0]


def test_an_integer_with_equal_bounds_is_a_constant(written, sample):
    sample.n, sample.k = pyo.Var(domain=pyo.Integers, bounds=(2, 2)), pyo.Var(domain=pyo.Binary)
    sample.k.setlb(1)
    sample.cost.expr += sample.n**3 + sample.k
    point = {"x[1]": 0, "x[2]": 2, "x[3]": 3, "y": 0}
    assert values(load(written(sample)), point)[0] == 9
    for free in (sample.k, sample.n):
        free.setlb(0)
        assert [v.name for v in load(written(sample)).variables if v.is_integer] == [free.name]
        free.setlb(free.ub)


@pytest.mark.parametrize(
    ("objective", "changes", "message"),
    [
        ("o13 v0", {}, "line 13: the operator floor"),
        ("o48 v0 v1", {}, "atan2"),
        ("o99 v0", {}, "operator o99"),
        ("v0", {"before": "F0 1 -1 bessel"}, "'bessel' is an imported function"),
        ("v0", {"before": "S0 1 sosno\n0 1"}, "special ordered sets"),
        ("v0", {"before": "r\n5 1 1", "line2": "2 1 1 0 0"}, "complementarity"),
        ("v0", {"line2": "2 0 1 0 0 1"}, "logical constraints"),
        ("v0", {"line2": "99999999999 0 1 0 0"}, "limit of 20,000 variables"),
        ("o54 99999999999 v0", {}, "damaged"),
        ("v2", {"defined": 1}, "variable 2 is not defined"),
        ("v0", {"before": "V2 0 0\nv2", "defined": 1}, "variable 2 is not defined"),
        ("v0", {"before": "O0 1\nv1"}, "O0 is given twice"),
        ("v0", {"bounds": "3\n2 nan"}, "no bounds"),
        ("n1,5", {}, "'n1,5'"),
        ("o0 v0 o43 n0", {}, "o0: a constant part cannot be evaluated"),
        ("o3 v0 n0", {}, "division by zero"),
    ],
)
def test_refusals(read, objective, changes, message):
    with pytest.raises(InputError, match=f"m.nl.*{message}"):
        read(objective, **changes)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_encodings_and_line_ends(written, sample, encoding, end):
    plain = load(path := written(sample))
    for file in path.parent.iterdir():
        file.write_text(file.read_text(), encoding=encoding, newline=end)
    again = load(path)
    assert (again.tape.nodes, again.columns) == (plain.tape.nodes, plain.columns)


@pytest.mark.parametrize("names", ["a\nb\nc\n", "a\nb\nc\nd\ne\n", "a\nb\nc\na\n"])
def test_names_that_do_not_fit_are_not_used(written, sample, names):
    (path := written(sample)).with_suffix(".col").write_text(names)
    with pytest.warns(InputWarning, match=r"m\.col: has"):
        assert load(path).columns == ("v0", "v1", "v2", "v3")


def test_a_list_follows_the_indices_and_not_the_files_order(written, sample):
    model = load(written(sample))
    assert model.columns[0] != "x[1]"
    assert check_point(model, {"x": [1, 2, 3], "y": 0})["verdict"] == "locally-optimal"


def test_the_order_of_words_is_a_guess(read, tmp_path):
    (tmp_path / "m.col").write_text("x['b,c',2]\nx['a',1]\n")
    with pytest.warns(InputWarning, match="does not keep the order"):
        x, _ = point_vector(read("o0 v0 v1"), {"x": [[1, 2], [3, 4]]}, "p")
    assert list(x) == [2, 3]


def as_binary(text, order):
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    lines[0], lines[5] = "b" + lines[0][1:], f"0 0 {1 if order == '<' else 2} 1"
    data, segment = "\n".join([*lines[:10], ""]).encode(), ""
    for line in lines[10:]:
        has_letter = line[0].isalpha() or segment in ("r", "b")
        words = line[has_letter:].split()
        segment = line[0] if line[0].isalpha() else segment
        kinds = "dd" if segment in "nrb" else "iii" if has_letter else "id"
        data += line[:has_letter].encode()
        for kind, word in zip(kinds, words, strict=False):
            if word.isalpha():
                data += struct.pack(order + "i", len(word)) + word.encode()
            else:
                data += struct.pack(order + kind, float(word) if kind == "d" else int(word))
    return data


@pytest.mark.parametrize("order", "<>")
def test_the_binary_form_in_either_byte_order(written, sample, order):
    plain = load(path := written(sample))
    path.write_bytes(as_binary(path.read_text(), order))
    binary = load(path)
    assert (binary.tape.nodes, binary.constraints) == (plain.tape.nodes, plain.constraints)


def test_the_binary_form_as_ampls_own_library_writes_it(tmp_path):
    scip = pytest.importorskip("pyscipopt")
    m = scip.Model()
    if "reading/nlreader/binary" not in m.getParams():
        pytest.skip("this SCIP writes no binary .nl file")
    x, y = m.addVar("x", lb=0.5, ub=4), m.addVar("y")
    m.addCons(scip.exp(x) * y + 70000 * x**3 - 2 * y <= 5)
    m.setObjective(x + 2.5 * y, "maximize")
    m.setParam("reading/nlreader/binary", True)
    m.writeProblem(str(tmp_path / "m.nl"), verbose=False)
    assert (tmp_path / "m.nl").read_bytes()[:1] == b"b"
    found = values(load(tmp_path / "m.nl"), {"x": 1, "y": 2})
    assert found == pytest.approx([6, 2 * math.e + 69996])


def both_forms(path):
    return path.read_bytes(), as_binary(path.read_text(), "<")


def test_a_file_cut_anywhere_is_an_error(written, sample):
    for data in both_forms(path := written(sample, labels=False)):
        for end in range(len(data)):
            path.write_bytes(data[:end])
            with pytest.raises(InputError, match=r"m\.nl"):
                load(path)


def damaged(data, rng):
    pieces = data.splitlines(keepends=True) if rng.random() < 0.5 else [bytes([b]) for b in data]
    oddities = [b"-1", b"9" * 30, b"1e999", b"nan", b"\0", b"\xff", b"\n", b" ", b"#", b"0", b"7"]
    for _ in range(rng.randint(1, 3)):
        at, record = rng.randrange(len(pieces)), f"{rng.choice('ovn')}{rng.randrange(80)}\n"
        new = [[], [rng.choice(pieces)], [rng.choice(oddities)], [record.encode()]]
        pieces[at : at + rng.randrange(2)] = rng.choice(new)
    return b"".join(pieces)


def test_a_damaged_file_gives_a_model_or_a_message(written, sample):
    rng, refused = random.Random(0), 0
    for data in both_forms(path := written(sample, labels=False)) * 400:
        path.write_bytes(damaged(data, rng))
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                load(path)
        except InputError as error:
            refused += 1
            assert "m.nl" in str(error) and len(str(error)) < 500
    assert 400 < refused < 800


def test_neither_pyomo_nor_numpy_is_imported(written, sample):
    code = "import sys; from verify.nlp.inputs.loading import load; load(sys.argv[1])"
    check = "; assert not {'pyomo', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check, written(sample)], check=True)
