"""A closed bound that the model's own terms exclude proves as an open one does."""

import pyomo.environ as pyo
import pytest

from verify.nlp import certify, recheck

ITERATIONS = {
    "ln(1/x)": lambda accuracy: pyo.log(1 / accuracy),
    "-ln x": lambda accuracy: -pyo.log(accuracy),
    "log10(1/x)": lambda accuracy: pyo.log10(1 / accuracy),
}
DEADLINES = {
    "divided": lambda accuracy, round_time: 80 / (1 - accuracy) * round_time <= 50,
    "multiplied out": lambda accuracy, round_time: 80 * round_time <= 50 * (1 - accuracy),
}


def learning(build, margin, iterations=ITERATIONS["ln(1/x)"], deadline=DEADLINES["divided"]):
    """One device trains and uploads. Every bound is `margin` inside its natural end."""

    def energy(accuracy, frequency, time, band, power):
        return (2e-21 * iterations(accuracy) * frequency**2 + power * time) / (1 - accuracy)

    def rows(accuracy, frequency, time, band, power):
        round_time = 2e7 * iterations(accuracy) / frequency + time
        bits = time * band * pyo.log(1 + 5e8 * power / band)
        return [deadline(accuracy, round_time), bits >= 3e4]

    bounds = [(margin, high) for high in (1 - margin, 1e9, None, 2e5, 0.1)]
    return build(energy, [0.5, 2e8, 0.1, 1e5, 0.01], rows, bounds)


@pytest.mark.parametrize("iterations", ITERATIONS)
@pytest.mark.parametrize("deadline", DEADLINES)
def test_closed_and_open_bounds_give_the_same_proved_bound(build, iterations, deadline):
    form = ITERATIONS[iterations], DEADLINES[deadline]
    closed, inside = (recheck(certify(learning(build, m, *form), starts=1)) for m in (0, 1e-6))
    assert closed["confirmed"] and closed["kind"] == "log-convex"
    assert closed["bound"] == pytest.approx(inside["objective"], rel=1e-7)


def test_a_proof_does_not_hold_without_its_exclusions(build):
    certificate = certify(learning(build, 0), starts=1)
    box = certificate["proof"]["boxes"][0]
    box[0] = [step for step in box[0] if step[0] != "exclude"]
    assert "may be zero" in recheck(certificate)["reason"]


def test_an_end_that_is_feasible_cannot_be_excluded(build):
    certificate = certify(build(lambda x: x * x - x, [0.5], None, (0, 1)), starts=1)
    certificate["proof"] |= {"cutoff": None, "boxes": [[[["exclude", 0, None, [1.0]]], None, True]]}
    assert "may have that value" in recheck(certificate)["reason"]
