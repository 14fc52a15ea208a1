import importlib.util
import subprocess

import pyomo.environ as pyo
import pytest

from verify.errors import InputError
from verify.nlp import find_optima
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.scip import bound, gaps
from verify.nlp.scip.bound import GlobalBound, global_bound

needs_scip = pytest.mark.skipif(not importlib.util.find_spec("pyscipopt"), reason="no PySCIPOpt")


def well(build, factor=1, constant=0):
    sense = pyo.minimize if factor > 0 else pyo.maximize
    return build(lambda x: factor * ((x**2 - 1) ** 2 + 0.1 * x) + constant, 1, None, (-2, 2), sense)


@needs_scip
@pytest.mark.parametrize(("factor", "constant"), [(1e-9, 1e3), (-1e8, 0)])
def test_only_the_better_well_is_global(build, factor, constant):
    result = find_optima(well(build, factor, constant), starts=6, global_bound=True)
    assert [o["verdict"] for o in result["optima"]] == ["globally-optimal", "locally-optimal"]
    assert result["global_bound"]["bound"] == pytest.approx(constant - 0.1006174 * factor, rel=1e-5)


@needs_scip
def test_a_bound_that_a_feasible_point_beats_is_not_used(build, monkeypatch):
    false = GlobalBound(0.0995, None, "optimal", 0.1, cost_bound=0.0995)
    monkeypatch.setattr(gaps, "global_bound", lambda *_, **__: false)
    result = find_optima(well(build), starts=6, global_bound=True)
    assert not result["global_bound"]["trusted"]
    assert {o["verdict"] for o in result["optima"]} == {"locally-optimal"}


@needs_scip
def test_a_violation_does_not_make_the_worse_well_global(build):
    def cost(x, y):
        return 1e3 * x + 2 - y**2 + 2.5e-4 * y

    model = build(cost, 2, lambda x, y: [x + y**2 <= 3], [(0, 2), (-1, 1)])
    result = find_optima(model, point={"x": [-5e-7, 1]}, starts=4, global_bound=True)
    assert result["point"]["verdict"] == "inconclusive"
    assert "only by breaking a limit" in result["point"]["reason"]


@needs_scip
def test_a_child_that_overruns_is_killed(build, monkeypatch):
    run = subprocess.Popen

    def hang(command, **options):
        return run([command[0], "-c", "import time; time.sleep(600)"], **options)

    monkeypatch.setattr(subprocess, "Popen", hang)
    monkeypatch.setattr("verify.nlp.scip.bound.GRACE_SECONDS", 0)
    found = global_bound(StandardForm(load(well(build))), 0.1)
    assert (found.status, found.bound) == ("killed", None)


def test_a_missing_extra_names_the_mend(build, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r'pip install "\.\[scip\]"'):
        global_bound(StandardForm(load(well(build))), 1)


@needs_scip
@pytest.mark.parametrize(
    ("cost", "bounds", "why"),
    [
        (lambda x: 30 * (x - 1) ** 2 + pyo.log(x), (1e-16, 2), "logarithm"),
        (lambda x: 30 * (x - 1) ** 2 - 1e-10 / x, (1e-13, 2), "divisor"),
        (lambda x: (x - 1) ** 2 + pyo.tanh(900 * x), (-1, 2), "infinite"),
        (lambda x: pyo.sin(9 * x), (1e9, 1e9 + 1), "narrow"),
    ],
)
def test_a_bound_is_not_used_where_scips_rules_change_the_model(build, cost, bounds, why):
    result = find_optima(build(cost, [1], None, bounds), starts=1, global_bound=True, time_limit=1)
    assert not result["global_bound"]["trusted"]
    assert why in result["global_bound"]["reason"]
    assert "globally-optimal" not in {optimum["verdict"] for optimum in result["optima"]}


@needs_scip
def test_a_logarithm_that_good_points_keep_from_zero_is_trusted(build):
    model = build(lambda x: x - pyo.log(x), 1, None, (0, 9))
    best = find_optima(model, starts=1, global_bound=True)["optima"][0]
    assert best["verdict"] == "globally-optimal"


@needs_scip
def test_names_that_scip_misreads_give_no_point(build, monkeypatch):
    def with_carriage_returns(model, path):
        write(model, path)
        names = path.with_suffix(".col")
        assert b"\r" not in names.read_bytes()
        names.write_bytes(names.read_bytes().replace(b"\n", b"\r\n"))

    write = bound._write
    assert global_bound(StandardForm(load(well(build))), 5).values["x[0]"] == pytest.approx(
        -1.012, abs=1e-2
    )
    monkeypatch.setattr(bound, "_write", with_carriage_returns)
    values = global_bound(StandardForm(load(well(build))), 5).values
    assert values is None or values["x[0]"] == pytest.approx(-1.012, abs=1e-2)
