import socket
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from verify.errors import InputError, InputWarning
from verify.nlp.inputs.loading import is_model_file, load
from verify.nlp.inputs.model_file import running, split_reference

BOWL = """import pyomo.environ as pyo
def build(centre=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=centre)
    m.cost = pyo.Objective(expr=(m.x - centre) ** 2)
    return m
"""
SOLVE = "pyo.SolverFactory('absent').solve"
MAIN = "if __name__ == '__main__':"
ABSTRACT = """del build
a = pyo.AbstractModel()
a.goal = pyo.Param()
a.x = pyo.Var(initialize=lambda m: m.goal)
a.cost = pyo.Objective(rule=lambda m: (m.x - m.goal) ** 2)
"""

pytestmark = pytest.mark.filterwarnings("error::verify.errors.InputWarning")


@pytest.fixture
def centre(tmp_path):
    """Which bowl a file gives."""

    def run(source, name="", data=None):
        (tmp_path / "m.py").write_text(BOWL + source)
        return load(f"{tmp_path / 'm.py'}{name}", data).variables[0].initial

    return run


@pytest.mark.parametrize("marker", ["__init__.py", "other.py"])
def test_the_file_may_have_a_package_called_models(centre, tmp_path, marker):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / marker).touch()
    (tmp_path / "models" / "errors.py").write_text("CENTRE = 7.5")
    ours = sys.modules.get("models")
    assert centre("from models.errors import CENTRE\nm = build(CENTRE)") == 7.5
    assert sys.modules.get("models") is ours


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("1 / 0", "", "m.py, line 7: ZeroDivisionError"),
        ("def (", "", "m.py, line 7: SyntaxError"),
        ("import sys\nsys.exit(0)", "", "m.py, line 8: the file exits"),
        (
            "def a(): return build(2)\ndef b(): return build(3)\ndel build",
            "",
            "several functions build a model: a, b",
        ),
        ("del build", "", "holds no model"),
        ("build.__defaults__ = None", "", "build needs arguments"),
        (f"{SOLVE}(build())\nlate = build()", ":late", "line 7: the file does not get past"),
        (f"{SOLVE}(3)", "", "line 7: TypeError: solve"),
        (
            "from multiprocessing.pool import ThreadPool\n"
            f"with ThreadPool(1) as pool: pool.map({SOLVE}, [build()])",
            "",
            "another thread or process",
        ),
        ("assert len('ab') == 3", "", r"line 7: AssertionError at `assert len\('ab'\) == 3`"),
        (f"import pyomo.kernel as k\n{SOLVE}(k.block())", "", "pyomo.kernel cannot be read"),
        ("import pyomo.kernel as k\nm = k.block()", "", "pyomo.kernel cannot be read"),
        (
            "m = build()\nm.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)\nm.sosno[m.x] = 1",
            "",
            "sosno: this suffix declares special ordered sets",
        ),
        ("open('absent.csv')", "", "line 7: FileNotFoundError"),
        ("", ":biuld", "Did you mean build"),
        ("a, b = build(), build()", "", "several models: a, b"),
        ("size = 3", ":size", "not a model"),
        (ABSTRACT, "", "m.py: an AbstractModel has no data.*--data"),
        ("m = pyo.ConcreteModel()", "", "m.py: the model needs one active objective"),
        ("m = build()\nm.x.domain = pyo.RangeSet(0, 6, 2)", "", "neither an interval nor"),
    ],
)
def test_bad_files(centre, source, name, message):
    with pytest.raises(InputError, match=message):
        centre(source, name)


def test_a_drive_letter_is_no_name():
    assert split_reference(r"C:\work\m.py") == (Path(r"C:\work\m.py"), None)
    assert split_reference(r"C:\work\m.py:build") == (Path(r"C:\work\m.py"), "build")
    assert split_reference("C:m.py") == (Path("C:m.py"), None)


@pytest.mark.parametrize(
    "source",
    [
        f"m = build(2)\nresult = {SOLVE}(m, tee=True)\nprint(result.solver.status)",
        f"def go():\n    {SOLVE}(build(2))\ngo()",
        f"{MAIN}\n    {SOLVE}(build(2))",
        f"import sys\ndef main():\n    {SOLVE}(build(2))\n{MAIN} sys.exit(main())",
        f"try:\n    {SOLVE}(build(2))\nexcept Exception:\n    ran.touch()",
        f"try:\n    {SOLVE}(build(2))\nexcept:\n    ran.touch()",
        f"try:\n    r = {SOLVE}(build(2))\nfinally:\n    print(r)",
        "from pyomo.opt import SolverFactory as F\ns = F('ipopt', executable='absent')\n"
        "assert s.available()\ns.options['tol'] = s.options.max_iter = 1\ns.solve(build(2))",
        "with pyo.SolverFactory('gurobi_persistent') as s:\n"
        "    s.set_instance(build(2))\n    s.solve()",
        "from pyomo.contrib.appsi.solvers import Ipopt\ns = Ipopt()\n"
        "s.config.stream_solver = True\nassert s.available()\ns.solve(build(2))",
        "from pyomo.contrib.solver.common.factory import SolverFactory\n"
        "SolverFactory('ipopt').solve(model=build(2))",
        f"import shutil\nassert shutil.which('couenne')\n{SOLVE}(build(2))",
        "s = pyo.SolverFactory('ipopt')\nassert s.version() >= (3, 13)\ns.solve(build(2))",
        f"m = build(2)\nm.sosno = pyo.Suffix()\nm.sosno[m.x] = 1\n{SOLVE}(m)",
        "pyo.SolverManagerFactory('neos').solve(build(2), opt='knitro')",
    ],
)
def test_the_file_ends_at_its_solve_call(centre, tmp_path, source):
    ran = tmp_path / "ran"
    assert (
        centre(
            f"import pathlib\nran = pathlib.Path({str(ran)!r})\n{source}\nran.touch()"
            if MAIN not in source
            else source
        )
        == 2
    )
    assert not ran.exists()
    assert not pyo.SolverFactory("ipopt_v2").solve.__qualname__.startswith("Solvers")


@pytest.mark.parametrize(
    "source",
    [
        f"{SOLVE}(build(2))\n{SOLVE}(build(3))",
        f"for c in (2, 3):\n    {SOLVE}(build(c))",
        f"m = build(2)\n{SOLVE}(m)\nm.x.value = 3",
        "m = build(2)\npyo.SolverManagerFactory('neos').solve(m)\nm.x.value = 3",
    ],
)
def test_of_several_solve_calls_the_first_is_taken_and_named(centre, source, monkeypatch):
    reached = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address: reached.append(address) or [])
    with pytest.warns(InputWarning, match="m.py, line [78]: the model is taken"):
        assert centre(source) == 2
    assert not reached


@pytest.mark.parametrize(
    ("source", "name", "expected"),
    [
        ("", "", 1),
        (f"def rule(m): return m.x\n{MAIN} 1 / 0", "", 1),
        (f"m = build(2)\n{MAIN} {SOLVE}(build(3))", "", 2),
        (f"{SOLVE}(build(3))", ":build", 1),
        (f"def go(): {SOLVE}(build(3))", ":go", 3),
        (f"build.__defaults__ = None\n{MAIN} m = build(4)", "", 4),
    ],
)
def test_which_model_is_taken(centre, source, name, expected):
    assert centre(source, name) == expected


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "absent"])
@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("m = build(2)\nsolve(m)\nm.x.value = 5", ""),
        ("m = build(2)\nsolve(m)\nm.x.value = 5", ":m"),
        ("m = build(2)\ntry: solve(m)\nfinally: m.x.value = 5", ""),
        ("m = build(2)\ntry: solve(m)\nexcept Exception: pass\nm.x.value = 5\nbuild()", ""),
        ("def go():\n    solve(m := build(2))\n    m.x.value = build(5).x()\n    return m", ":go"),
    ],
)
def test_a_change_after_the_last_solve_is_left_out(centre, solver, source, name):
    with pytest.warns(InputWarning, match="line 8: the model is taken as it is at this solve call"):
        assert centre(source.replace("solve(", _solve(solver)), name) == 2


def _solve(solver):
    return f"pyo.SolverFactory({solver!r}).solve("


LEAST = """def least():
    lp = pyo.ConcreteModel()
    lp.y = pyo.Var(bounds=(7, 9), initialize=8)
    lp.cost = pyo.Objective(expr=lp.y)
    pyo.SolverFactory({!r}).solve(lp)
    return lp.y.value
m = build(least())
"""


@pytest.mark.parametrize(
    ("rest", "where"),
    [
        ("", "from the top-level name m"),
        (f"{SOLVE}(m)", "at the solve call on line 14"),
        (f"{_solve('highs')}m)\nm.x.value = 5", "at the solve call on line 14"),
    ],
)
def test_the_part_of_the_installed_solvers_is_said(centre, rest, where):
    with pytest.warns(InputWarning, match=f"installed here, and the model is taken {where}"):
        assert centre(LEAST.format("highs") + rest) == 7
    with pytest.warns(InputWarning, match="line 11: the model is taken.*breaks off.*line 11"):
        assert centre(LEAST.format("absent") + rest) == 8


def test_a_test_for_a_solver_does_not_change_the_model_in_silence(centre):
    source = (
        "s = pyo.SolverFactory('absent')\nif s.available(False): s.solve(build(2))\n"
        f"m = build(3)\n{_solve('highs')}m)"
    )
    with pytest.warns(InputWarning, match="installed here.*at the solve call on line 10"):
        assert centre(source) == 3


@pytest.mark.parametrize(
    ("source", "where"),
    [
        ("", "from what build() returns"),
        ("m = build()", "from the top-level name m"),
        (f"def go():\n    {SOLVE}(build())\n{MAIN} go()", "at the solve call on line 8"),
    ],
)
def test_a_command_says_where_the_model_was_taken(cli, write, source, where):
    write("m.py", BOWL + source)
    status, _, err = cli("nlp", "m.py", "--starts", 1, "--jobs", 1, "--format", "json")
    assert (status, err) == (0, f"note: m.py: the model is taken {where}.\n")


@pytest.mark.parametrize(
    "source",
    [
        "m = build(float(open('goal.dat').read().split()[-2]))",
        ABSTRACT + "m = a.create_instance('goal.dat')",
        ABSTRACT + f"{MAIN} {SOLVE}(a.create_instance('goal.dat'))",
    ],
)
def test_data_is_sought_in_the_working_folder_and_then_beside(
    centre, tmp_path, monkeypatch, source
):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    (tmp_path / "goal.dat").write_text("param goal := 2 ;")
    assert (centre(source), Path.cwd()) == (2, elsewhere)
    (elsewhere / "goal.dat").write_text("param goal := 3 ;")
    assert centre(source) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_data_for_an_abstract_model(centre, tmp_path, encoding):
    (data := tmp_path / "d.dat").write_text("param goal := 4;\r\n", encoding=encoding)
    assert centre(ABSTRACT, data=data) == 4
    assert centre(ABSTRACT + "m = a.create_instance({None: {'goal': {None: 1}}})", data=data) == 4
    names = {"pyo": pyo, "build": None}
    exec(ABSTRACT, names)
    assert load(names["a"], str(data)).variables[0].initial == 4


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        (ABSTRACT, None, r"d\.dat: no such file"),
        (ABSTRACT, "", r"d\.dat: does not fit .*m\.py.*goal"),
        (ABSTRACT, "param goal 4 := ;;", r"d\.dat: does not fit"),
        ("m = build()", "param goal := 4;", "has its data already"),
    ],
)
def test_bad_data(centre, tmp_path, source, text, message):
    if text is not None:
        (tmp_path / "d.dat").write_text(text)
    with pytest.raises(InputError, match=message):
        centre(source, data=tmp_path / "d.dat")


def test_a_set_without_data_is_named(centre, tmp_path):
    (tmp_path / "d.dat").write_text("param goal := 4;")
    with pytest.warns(InputWarning, match="nothing for the set links"):
        centre(ABSTRACT + "a.links = pyo.Set()", data=tmp_path / "d.dat")


def test_a_caller_may_use_the_files_functions(tmp_path):
    (tmp_path / "beside.py").write_text("marks = []")
    source = "import beside\nbeside.marks.append(1)\ndef step():\n    import beside\n"
    (tmp_path / "m.py").write_text(f"{BOWL}{source}    return beside.marks\ndef bad(): 1 / 0")
    with running(tmp_path / "m.py", "build") as script:
        assert (script.namespace["step"](), script.model.variables[0].initial) == ([1], 1)
        with pytest.raises(InputError, match=r"line 12: Zero.*Mend it"), script.blaming("Mend it."):
            script.namespace["bad"]()
    assert "beside" not in sys.modules


def test_a_notebook_is_pointed_to_the_python_functions():
    with pytest.raises(InputError, match="find_optima"):
        load("study.ipynb")


def test_what_names_a_model():
    assert all(map(is_model_file, ["a.py", "a.py:build", Path("A.NL"), "a.ipynb"]))
    assert not any(map(is_model_file, ["paper", "a.toml", "a.py/s.json", "a.nl.json"]))
