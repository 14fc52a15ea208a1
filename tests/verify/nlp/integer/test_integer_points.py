"""The verdict on one point of a model with integers."""

import json
import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.errors import InputError
from verify.nlp import certify, check_point, find_optima
from verify.nlp.integer import verdict


def channels(gains=(1.0, 4.0, 2.0), most=1, big=1.0):
    """At most `most` channels are on, and they share one unit of power."""
    m = pyo.ConcreteModel()
    each = range(len(gains))
    m.on = pyo.Var(each, within=pyo.Binary)
    m.p = pyo.Var(each, bounds=(0, None))
    m.few = pyo.Constraint(expr=sum(m.on.values()) <= most)
    m.only_if_on = pyo.Constraint(each, rule=lambda m, k: m.p[k] <= big * m.on[k])
    m.budget = pyo.Constraint(expr=sum(m.p.values()) <= 1)
    rate = sum(pyo.log(1 + gains[k] * m.p[k]) for k in each)
    m.rate = pyo.Objective(expr=rate, sense=pyo.maximize)
    return m


def test_the_optimum_is_confirmed_and_its_neighbours_are_counted():
    judged = check_point(channels(), {"on": [0, 1, 0], "p": [0, 1, 0]})
    assert judged["verdict"] == "locally-optimal"
    # Three changes of one integer, of which two break `few`, and two exchanges.
    assert judged["neighbours"] == {"count": 5, "tried": 5, "feasible": 3, "unsolved": 0}


def test_a_better_neighbour_is_a_witness_in_words():
    judged = check_point(channels(), {"on": [0, 0, 1], "p": [0, 0, 1]})
    [witness] = judged["witnesses"]
    assert judged["verdict"] == "not-locally-optimal"
    assert witness["change"] == "change on[2] from 1 to 0 and on[1] from 0 to 1"
    assert witness["change"] in judged["reason"]
    assert witness["objective"] == pytest.approx(math.log(5))
    assert check_point(channels(), witness["values"])["verdict"] == "locally-optimal"


def test_witnesses_with_the_integers_held_name_every_variable():
    judged = check_point(channels(), {"on": [0, 1, 0], "p": [0, 0.5, 0]})
    assert judged["verdict"] == "not-locally-optimal"
    assert len(judged["witnesses"]) == 3
    for witness in judged["witnesses"]:
        assert witness["values"].keys() == judged["values"].keys() == judged["sizes"].keys()
        assert witness["values"]["on[1]"] == 1
        assert witness["values"]["p[1]"] > 0.5


def test_an_equally_good_neighbour_refutes_no_rounded_optimum():
    point = {"on": [1, 0, 0], "p": [0.9999996, 0, 0]}
    assert check_point(channels((2.0, 2.0, 2.0)), point)["verdict"] == "locally-optimal"


def test_a_relaxed_point_is_infeasible_by_name_and_its_rounding_is_valued():
    judged = check_point(channels(), {"on": [0, 0.7, 0.3], "p": [0, 0.7, 0.3]})
    assert judged["verdict"] == "infeasible"
    assert "no whole number" in judged["reason"]
    assert judged["max_violation"] == pytest.approx(0.3)
    assert {c["name"] for c in judged["constraints"] if c["kind"] == "integer"} == {
        "on[1]",
        "on[2]",
    }
    assert judged["nearest_whole"]["objective"] is None
    assert judged["nearest_whole"]["optimised"] == pytest.approx(math.log(5))
    assert not judged["rounding"]["explains"]


def test_a_value_within_the_tolerance_counts_as_whole():
    judged = check_point(channels(), {"on": [1e-8, 1 - 1e-8, 0], "p": [1e-12, 1 - 1e-12, 0]})
    assert judged["verdict"] == "locally-optimal"
    assert judged["values"]["on[1]"] == 1


def test_no_tolerance_leaks_through_a_big_m():
    leaking = {"on": [0, 1, 1e-7], "p": [0, 0.6, 0.4]}
    judged = check_point(channels(big=1e7), leaking)
    assert judged["verdict"] == "infeasible"
    assert "only_if_on[2]" in judged["reason"]


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_big_m_lends_its_size_to_no_violation(domain):
    m = pyo.ConcreteModel()
    m.on = pyo.Var(within=pyo.Binary)
    m.y = pyo.Var(within=domain, bounds=(0, 9))
    m.cap = pyo.Constraint(expr=m.y <= 5 + 1e8 * (1 - m.on))
    m.gain = pyo.Objective(expr=m.y + 10 * m.on, sense=pyo.maximize)
    assert check_point(m, {"on": 1, "y": 6})["verdict"] == "infeasible"
    assert check_point(m, {"on": 1, "y": 5})["verdict"] == "locally-optimal"


def test_a_tolerated_value_with_no_room_may_not_buy_the_objective():
    m = channels()
    m.q = pyo.Var(bounds=(1, 2))
    m.q_only_if_on = pyo.Constraint(expr=m.q <= 1 + m.on[0])
    m.rate.expr -= 1e6 * (1 - m.q) * m.on[1]
    point = {"on": [0, 1, 0], "p": [0, 1, 0]}
    assert check_point(m, point | {"q": 1})["verdict"] == "locally-optimal"
    assert check_point(m, point | {"q": 1 + 1e-7})["verdict"] == "inconclusive"


def served():
    """A user who is not served has a term that is undefined, and a variable with no role."""
    m = pyo.ConcreteModel()
    m.on = pyo.Var([0, 1], within=pyo.Binary)
    m.p = pyo.Var([0, 1], bounds=(0, 2))
    m.one = pyo.Constraint(expr=m.on[0] + m.on[1] == 1)
    m.heat = pyo.Constraint(expr=m.p[0] ** 3 + m.p[1] ** 3 <= 100)
    rate = sum(m.on[k] * pyo.log((k + 1) * m.p[k] / m.on[k]) for k in (0, 1))
    m.rate = pyo.Objective(expr=rate, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("idle", [0, 0.7])
def test_a_zero_switches_off_an_undefined_term(idle):
    best = check_point(served(), {"on": [0, 1], "p": [idle, 2]})
    assert (best["verdict"], best["objective"]) == ("locally-optimal", pytest.approx(math.log(4)))
    other = check_point(served(), {"on": [1, 0], "p": [2, idle]})
    assert other["witnesses"][0]["objective"] == pytest.approx(math.log(4))


def test_a_term_that_is_on_keeps_its_domain_and_an_idle_variable_its_bounds():
    assert check_point(served(), {"on": [0, 1], "p": [1, 0]})["verdict"] == "infeasible"
    assert check_point(served(), {"on": [0, 1], "p": [3, 2]})["verdict"] == "infeasible"


def test_no_bound_is_claimed_that_leaves_out_the_points_with_a_term_off():
    result = find_optima(served(), starts=2, prove=True, time_limit=1)
    assert result["optima"][0]["objective"] == pytest.approx(math.log(4))
    assert result["proof"]["bound"] is None
    with pytest.raises(InputError, match="rate: a zero may switch off"):
        certify(served(), starts=1)


def test_a_band_with_no_room_switches_off_its_rate():
    on = cp.Variable(2, boolean=True, name="on")
    band = cp.Variable(2, nonneg=True, name="band")
    rate = cp.sum(-cp.rel_entr(band, band + np.array([1, 3])))
    problem = cp.Problem(cp.Maximize(rate), [band <= on, cp.sum(on) <= 1])
    assert check_point(problem, {"on": [0, 1], "band": [0, 1]})["verdict"] == "locally-optimal"
    assert check_point(problem, {"on": [1, 0], "band": [1, 0]})["verdict"] == "not-locally-optimal"


def test_too_many_neighbours_leave_the_verdict_open(monkeypatch):
    monkeypatch.setattr(verdict, "MOST_SOLVES", 1)
    judged = check_point(channels(), {"on": [0, 1, 0], "p": [0, 1, 0]})
    assert judged["verdict"] == "inconclusive"
    assert "too many neighbours" in judged["reason"]
    assert judged["neighbours"]["tried"] < judged["neighbours"]["count"]


def test_the_digits_of_an_optimum_are_those_of_its_continuous_part():
    model = channels((1.0, 7.0, 3.0), most=2)
    judged = check_point(model, {"on": [0, 1, 1], "p": [0, 0.595, 0.405]})
    assert judged["verdict"] != "locally-optimal"
    assert judged["rounding"]["repaired"]["values"]["p[1]"] == pytest.approx(25 / 42)
    worse = check_point(model, {"on": [1, 1, 0], "p": [0.0714, 0.929, 0]})
    assert not worse["rounding"]["explains"]


def test_an_integer_needs_bounds_of_its_own_or_implied_ones():
    n = cp.Variable(integer=True, name="n")
    with pytest.raises(InputError, match="n: this integer variable has no upper bound"):
        check_point(cp.Problem(cp.Minimize(n), [n >= 0]), {"n": 0})
    implied = cp.Problem(cp.Minimize(n), [cp.square(n) <= 10])
    assert check_point(implied, {"n": -3})["verdict"] == "locally-optimal"


def test_a_point_may_give_true_and_false():
    point = json.loads('{"on": [false, true, false], "p": [0, 1, 0]}')
    assert check_point(channels(), point)["verdict"] == "locally-optimal"
