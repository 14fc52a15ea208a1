import json
from dataclasses import replace

import numpy as np
import pytest

import verify
from models import formulas
from models.choices import ACCESSES, SCHEMES, exists
from models.feasibility import obstacle
from sca import accuracy_step, compiled, loop
from sca.start import frugal_start
from tests import known
from verify.errors import InputWarning
from verify.paper.judge import judge

THREE = known.path("three_devices")
POINT = frugal_start(known.problem()).to_json()


def run(start, scenario=THREE, **options):
    options = {"access": "fdma", "methods": "sca"} | options
    return verify.compare(scenario, start=start, **options)["results"][0]["methods"]["sca"]


@pytest.mark.parametrize("name", ["mixed_hardware", "energy_limited", "one_device"])
@pytest.mark.parametrize(
    ("access", "scheme"), [(a, s) for a in ACCESSES for s in SCHEMES if exists(a, s)]
)
def test_the_frugal_start_is_feasible(name, access, scheme):
    problem = known.problem(name, access, scheme)
    violation = judge(problem, frugal_start(problem)).max_violation
    assert (violation <= 1e-12) == (obstacle(problem) is None)


def test_the_frugal_start_is_as_documented():
    problem = known.problem("mixed_hardware")
    network, point = problem.network, frugal_start(problem)
    assert point.eta == 0.5
    assert point.cpu_frequency == pytest.approx(network.min_cpu_frequency)
    assert point.transmit_power == pytest.approx(network.max_transmit_power / 10)
    assert point.beam_power == pytest.approx(network.power_budget / network.size)
    assert point.bandwidth == pytest.approx(network.bandwidth / network.size)
    for phase in ("harvest_time", "sensing_time", "training_time", "upload_time"):
        shorter = replace(point, **{phase: 0.999 * getattr(point, phase)})
        assert judge(problem, shorter).max_violation > 1e-4


def test_a_feasible_given_start_is_used_as_it_is_whatever_the_order_of_the_devices(write_json):
    problem = known.problem("mixed_hardware")
    assert list(problem.network.decoding_order) != sorted(problem.network.decoding_order)
    point = known.certified("mixed_hardware").point
    for start in (point.to_json(), write_json("start.json", point.to_json())):
        found = run(start, known.path("mixed_hardware"))
        assert found["history"][0] == pytest.approx(judge(problem, point).objective, rel=1e-11)
        assert (found["start_repair"], found["verdict"]) == (None, "globally-optimal")


def test_a_rounded_start_is_repaired_and_the_result_says_so():
    exact = known.certified().point.to_json()
    rounded = {k: np.vectorize(lambda x: float(f"{x:.3g}"))(v).tolist() for k, v in exact.items()}
    with pytest.warns(InputWarning, match="infeasible, so it was repaired"):
        found = run(rounded)
    repair = found["start_repair"]
    assert 0 < repair["max_violation"] < 0.02
    assert "eta" not in repair["changed"]
    assert repair["objective"] == pytest.approx(found["history"][0])
    assert found["gap"] < 0.01


def test_a_scheme_s_preset_replaces_the_given_value_and_is_named():
    with pytest.warns(InputWarning, match="changing eta"):
        found = run(POINT, scheme="fla")
    assert found["allocation"]["eta"] == 0.25


@pytest.mark.parametrize(
    ("changes", "words", "named"),
    [
        ({"eta": 1}, [], "start.json, eta"),
        ({"upload_time": -1}, [], "start.json, upload_time"),
        ({"transmit_power": [0, 1e-3, 1e-3]}, [], "start.json, transmit_power"),
        ({"cpu_frequency": [1e8]}, [], "one for each device"),
        ({"bandwidth": None}, [], "--access noma"),
        ({"harvest_time": 1e308}, ["--jobs", 1], "start.json"),
        ({}, ["--start", "fugal"], "random, frugal"),
        ({}, ["--schedule", "slow"], "two-timescale"),
    ],
)
def test_a_start_that_cannot_serve_is_refused(cli, write_json, changes, words, named):
    start = write_json("start.json", POINT | changes)
    status, out, err = cli("compare", THREE, "--methods", "sca", "--start", start, *words)
    assert (status, out) == (2, "")
    assert named in err


def test_a_sweep_keys_its_stored_work_by_the_start_s_values(cli, write_json):
    def swept(*words):
        status, out, _ = cli(
            *("sweep", "power_budget", "42dBm", "--scenario", THREE, "--scheme", "s2fl"),
            *("--methods", "sca", "--format", "json", *words),
        )
        assert status == 0
        return json.loads(out)

    first = swept("--start", write_json("start.json", POINT))
    second = swept("--start", write_json("start.json", POINT | {"eta": 0.9}))
    frugal = swept("--start", "frugal", "--schedule", "two-timescale")
    assert second["rows"][0]["history"][0] == pytest.approx(5 * first["rows"][0]["history"][0])
    assert (first["start"], frugal["start"]) == ("given", "frugal")
    assert "start.json" in " ".join(first["assumptions"])
    assert "frugal start, on two timescales" in " ".join(frugal["assumptions"])


def test_one_start_cannot_serve_a_sweep_over_the_devices(cli, write_json):
    status, _, err = cli("sweep", "devices", 3, 4, "--start", write_json("start.json", POINT))
    assert status == 2
    assert "several numbers of devices" in err


def test_two_timescales_repeat_the_resource_step_and_count_every_repeat():
    problem, solved = known.problem(), []

    def solve(build, *rest):
        if not rest[-1].get("equilibrate_enable", True):  # a first attempt
            solved.append("a" if build is accuracy_step.build else "r")
        return compiled.solve(build, *rest)

    generator = np.random.default_rng(0)
    (path,) = loop.follow(problem, "sca", generator, (1e-3,), 1000, solve, two_timescale=True)
    assert (path.iterations, path.accuracy_steps) == (solved.count("r"), solved.count("a"))
    assert 1 < path.accuracy_steps < path.iterations
    changes = -np.diff(path.history) / path.history[:-1]
    had_accuracy_step = [part == "a" for part in "".join(solved).split("r")[:-1]]
    assert had_accuracy_step == [True, *(changes[:-1] <= 1e-3)]
    assert had_accuracy_step[-1]
    assert changes[-1] <= 1e-3
    assert path.history[-1] == pytest.approx(
        formulas.completion_time(problem.network, path.allocation)
    )


def test_the_schedule_changes_nothing_where_there_is_one_step():
    both = [run("random", scheme="fla", schedule=s) for s in ("alternating", "two-timescale")]
    assert both[0]["history"] == both[1]["history"]


def test_no_row_of_compare_sets_a_verdict_beside_another_point_s_gap(cli):
    out = cli("compare", THREE, "--methods", "sca,joint-sca", "--access", "fdma")[1]
    rows = [line.split() for line in out.splitlines() if line.startswith("joint-sca (ours)  ")]
    (stop, limit), joint = rows, verify.compare(THREE, access="fdma", methods="joint-sca")
    found = joint["results"][0]["methods"]["joint-sca"]
    assert float(stop[4]) == pytest.approx(100 * found["gap"], abs=0.005)
    assert "globally-optimal" not in stop
    assert (float(limit[4]) < 0.01, limit[-1]) == (True, "globally-optimal")
    assert "sca (the paper's)" in out


def test_check_shows_violated_and_active_constraints_and_counts_the_others(cli, write_json):
    point = POINT | {"upload_time": POINT["upload_time"] / 2}
    rows = verify.check(THREE, point)["constraints"]
    violated, active = (sum(row[key] for row in rows) for key in ("violated", "active"))
    out = cli("check", THREE, write_json("point.json", point))[1]
    assert out.startswith("Verdict: infeasible")
    assert f"{violated} violated, {active} active, and {len(rows) - violated - active} in" in out
    assert sum(line.startswith("upload  ") for line in out.splitlines()) == violated > 0
    assert "min_cpu_frequency" in out
    assert "max_cpu_frequency" not in out
