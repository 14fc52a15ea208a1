"""Audits of greedy, rounding, penalty and alternating methods, and of their traces."""

import runpy
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import verify.nlp

SENSORS = runpy.run_path(str(Path(__file__).parents[4] / "examples" / "sensors.py"))
GAIN = np.array([3.0, 20.0, 9.0, 0.5])
BEST = {"on": np.array([0.0, 1, 1, 0])}
BEST["power"] = SENSORS["water_filling"](BEST["on"], GAIN)
OPTIMAL = ("locally-optimal", "globally-optimal")


def audit(*steps, **options):
    data = {"data": {"gain": GAIN}} if steps else {}
    audit = partial(verify.nlp.audit, runs=1, starts=1, time_limit=0.1, **data, **options)
    return audit(SENSORS["build"](GAIN), list(steps) or None)


def checks(result):
    return {c["check"]: c["holds"] if c["applies"] else "left out" for c in result["checks"]}


def test_a_greedy_method_passes():
    result = audit(SENSORS["add_the_best"], start=SENSORS["start"])
    assert result["passed"]
    assert result["runs"][0]["values"]["on[2]"] == 1


def test_a_rounding_that_keeps_too_many_is_refuted_by_a_neighbour():
    result = audit(SENSORS["relax_and_round"])
    run = result["runs"][0]
    assert run["verdict"] == "not-locally-optimal"
    assert run["witnesses"][0]["change"].startswith("change on[0] from 1 to 0")
    assert checks(result)["feasible"]
    assert checks(result)["tangent"] == "left out"


def test_a_relaxation_that_is_never_rounded_is_infeasible():
    def relaxed(point, gain):
        return SENSORS["relax_and_round"](point, gain)[0]

    result = audit(relaxed)
    assert checks(result)["feasible"] is False
    assert result["runs"][0]["verdict"] == "infeasible"
    assert "no whole number. Rounded" in result["runs"][0]["reason"]


def test_a_penalty_is_judged_where_it_ends():
    def start(rng):
        return {"on": [0.2, 0.8, 0.8, 0.2], "power": [0, 0.5, 0.5, 0], "weight": 0.5}

    unclaimed = {"penalised": ["feasible", "descends"]}
    result = audit(SENSORS["penalised"], start=start, unclaimed=unclaimed)
    run = result["runs"][0]
    # The relaxation gives sensor 2 less than a half, so the penalty drives it out.
    assert run["objective"] == pytest.approx(np.log(21) - SENSORS["CIRCUIT"])
    assert run["witnesses"][0]["change"] == "change on[2] from 0 to 1"
    assert run["feasible_from"] > 0


@pytest.mark.parametrize(("factor", "is_tangent"), [(1, True), (2, False)])
def test_a_step_with_the_integers_held_has_its_slopes_checked(factor, is_tangent):
    def powers(point, gain):
        power = cp.Variable(4, nonneg=True, name="power")
        rate = cp.sum(cp.log(1 + cp.multiply(gain * [1, factor, 1, 1], power)))
        return cp.Problem(cp.Maximize(rate), [power <= point["on"], cp.sum(power) <= 1])

    result = audit(powers, start={"on": [0, 1, 1, 0]})
    assert checks(result)["tangent"] is is_tangent
    assert result["passed"] is is_tangent


def test_a_stall_is_laid_to_the_integers():
    def keep(point, gain):
        return {"on": point["on"], "power": SENSORS["water_filling"](point["on"], gain)}

    result = audit(keep, start={"on": [1, 0, 0, 0]})
    assert result["stall"]["cause"] == "integers"


def test_a_trace_is_judged_at_its_end():
    relaxed = {"on": [0, 0.5, 0.5, 0], "power": [0, 0.5, 0.5, 0]}
    result = audit(trace=[relaxed, relaxed, BEST])
    assert result["runs"][0]["verdict"] in OPTIMAL
    assert "not whole at first" in result["checks"][1]["note"]
    assert audit(trace=[BEST, relaxed])["runs"][0]["verdict"] == "infeasible"
