"""What the audit says of steps whose fault, or whose soundness, is easy to miss."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.nlp import audit
from verify.nlp.auditing import evidence
from verify.nlp.auditing.step.conic import with_rows
from verify.nlp.views.audit_conclusion import conclusion


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(evidence, "_POINTS", (4, 4))


def audited(model, step, **options):
    return audit(model, [step], runs=1, starts=1, max_iterations=4, time_limit=0.1, **options)


def outcomes(result):
    return {check["check"]: check["holds"] for check in result["checks"]}


def plane(cost, low=0.0, high=2.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(low, high))
    m.cost = pyo.Objective(expr=cost(m.x))
    return m


@pytest.mark.parametrize("has_floor", [True, False])
def test_slack_in_the_trace_of_a_hermitian_matrix_is_no_violation(has_floor):
    m = plane(lambda x: (x[0] - 1) ** 2 + (x[1] - 0.7) ** 2)
    m.budget = pyo.Constraint(expr=pyo.inequality(0.9, m.x[0] + m.x[1], 2))

    def step(_):
        w = cp.Variable((2, 2), hermitian=True)
        x = cp.real(cp.diag(w))
        limits = [w >> 0, cp.trace(w) <= 2]
        if has_floor:
            limits.append(cp.trace(w) >= 0.9)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([1, 0.7]))), limits), {"x": x}

    result = audited(m, step)
    assert result["runs"][0]["error"] is None
    assert outcomes(result)["feasible"] is has_floor and result["passed"] is has_floor


@pytest.mark.parametrize(("unit", "is_warned"), [(1e-6, True), (1e-9, False), (1, False)])
def test_a_small_channel_keeps_its_real_part_and_the_user_is_warned(unit, is_warned):
    m = plane(lambda x: 12 * x[1] - 5 * x[0], -1, 1)
    m.power = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)

    def step(_):
        w = cp.Variable(complex=True)
        problem = cp.Problem(cp.Maximize(cp.real(unit * (5 + 12j) * w)), [cp.abs(w) <= 1])
        return problem, {"x": [cp.real(w), cp.imag(w)]}

    result = audited(m, step)
    assert result["passed"] and result["runs"][0]["objective"] == pytest.approx(-13)
    assert any("your own runs" in note for note in result["notes"]) is is_warned


@pytest.mark.parametrize(
    ("cost", "limits", "said"),
    [
        (lambda x: 0, lambda x: [cp.sqrt(x[0] - 1) >= 0], "sqrt in constraints[2]"),
        (lambda x: 1e-12 * cp.power(x[0] - 1, 3), lambda x: [], "the power 3 in the objective"),
    ],
)
def test_a_domain_that_cuts_the_point_off_fails_touches(cost, limits, said):
    def step(_):
        x = cp.Variable(2, name="x")
        return cp.Problem(cp.Minimize(cp.sum(x) + cost(x)), [x >= 0, x <= 2, *limits(x)])

    result = audited(plane(lambda x: x[0] + x[1]), step, start={"x": [0.5, 0.5]})
    assert f"the domain of {said}" in result["checks"][0]["counterexample"]["finding"]


@pytest.mark.parametrize("slope", [1, 1.5])
def test_a_step_that_cancels_eight_digits_is_judged_by_its_slopes(slope):
    gain = 1e8
    m = plane(lambda x: x[0] + x[1] + sum(pyo.log(1 + gain / x[k]) for k in x), 0.2, 3)

    def step(_):
        x, t = cp.Variable(2, name="x"), cp.Variable(2)
        cost = slope * cp.sum(x) - cp.sum(cp.log(1 - gain * cp.inv_pos(t + gain)))
        return cp.Problem(cp.Minimize(cost), [t <= x, x >= 0.2, x <= 3])

    result = audited(m, step)
    assert result["runs"][0]["values"]["x[0]"] == pytest.approx(1 / slope, rel=1e-3)
    assert outcomes(result)["descends"] is (slope == 1)
    assert outcomes(result)["tangent"] is (slope == 1)


def test_a_run_that_gets_worse_is_reported():
    def overshoot(point):
        x = cp.Variable(2, name="x")
        return cp.Problem(cp.Minimize((point["x"] - 1) @ x), [x >= 0, x <= 2])

    m = plane(lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2)
    result = audited(m, overshoot, start={"x": [0.5, 0.5]})
    assert result["runs"][0]["worsening"] == pytest.approx(
        {"iteration": 1, "step": "overshoot", "before": 0.5, "after": 2}
    )
    assert "in iteration 1 of run 1, overshoot takes it from 0.5 to 2." in conclusion(result)


def test_untested_checks_are_the_headline():
    def step(_):
        return cp.Problem(cp.Minimize(np.nan * cp.sum(cp.Variable(2, name="x"))))

    said = conclusion(audited(plane(lambda x: x[0] + x[1]), step))
    assert said.startswith("The audit is incomplete") and "No fault" not in said


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nothing_that_is_not_finite_reaches_clarabel(bad, monkeypatch):
    monkeypatch.delattr("clarabel.DefaultSolver")
    for entry, cost, limit in np.where(np.eye(3), bad, 1.0):
        cones = with_rows([], np.zeros((0, 1)), np.array([[entry]]))
        assert not cones.solve(np.array([cost]), np.array([limit])).has_point
