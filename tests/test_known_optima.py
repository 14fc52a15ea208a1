import numpy as np
import pytest

import verify
from models.inputs.loading import load_scenario
from tests import known


@pytest.mark.parametrize(("name", "access", "scheme", "optimum"), known.OPTIMA)
def test_every_method_against_the_known_optimum(name, access, scheme, optimum):
    (result,) = verify.compare(known.path(name), access=access, scheme=scheme, starts=3)["results"]
    ipopt, sca, joint, convex = result["methods"].values()
    assert ipopt["objective"] == pytest.approx(optimum, rel=1e-6)
    assert [found["count"] for found in ipopt["optima"]] == [3]
    assert convex["objective"] == pytest.approx(optimum, rel=1e-7)
    assert 0 <= convex["gap"] <= 1e-7
    assert abs(joint["limit_gap"]) <= 1e-5
    assert sca["verdict"] == ("globally-optimal" if scheme == "fla" else "not-locally-optimal")
    for run in (ipopt, sca, joint, convex):
        assert run["failure"] is None
        assert run["max_violation"] <= 1e-6
    for run in (sca, joint):
        assert np.all(np.diff(run["history"]) <= 0)
        assert run["history"][-1] == pytest.approx(run["objective"], rel=1e-12)
        assert len(run["history"]) == run["iterations"] + 1


def without_times(record):
    return [
        {**run, "seconds": 0} for result in record["results"] for run in result["methods"].values()
    ]


def test_the_same_seed_gives_the_same_results_whatever_else_runs():
    options = {"scenario": {"devices": 3}, "starts": 2, "seed": 7, "access": "noma"}
    alone = without_times(verify.compare(**options))
    assert without_times(verify.compare(**options, draws=2))[:4] == alone
    assert without_times(verify.compare(**options, methods="sca")) == alone[1:2]
    assert without_times(verify.compare(**options | {"seed": 8}, methods="sca")) != alone[1:2]


@pytest.mark.parametrize("access", ["fdma", "noma"])
def test_shuffling_the_devices_only_shuffles_the_answer(access):
    scenario, order = load_scenario(known.path("mixed_hardware")).to_json(), [4, 2, 5, 0, 3, 1]
    shuffled = scenario | {"device": [scenario["device"][n] for n in order]}
    runs = (without_times(verify.compare(s, access=access, starts=2)) for s in (scenario, shuffled))
    for before, after in zip(*runs, strict=True):
        assert after["objective"] == pytest.approx(before["objective"], rel=1e-7)
        beams = np.array(before["allocation"]["beam_power"])
        assert after["allocation"]["beam_power"] == pytest.approx(beams[order], rel=1e-4)


def test_casadi_s_build_agrees_and_is_named():
    record = verify.compare(
        known.path("three_devices"), methods="ipopt,convex", starts=2, ipopt="casadi"
    )
    assert "CasADi" in record["ipopt"]
    assert [run["objective"] for run in without_times(record)] == pytest.approx(
        [60.2317092] * 2 + [56.0897305] * 2, rel=1e-6
    )
