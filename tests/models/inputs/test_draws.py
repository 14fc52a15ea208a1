from fractions import Fraction

import numpy as np
import pytest

from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from verify.errors import InputError

UNIFORM = ("sensing_rate", "cycles_per_bit", "sensing_energy", "reward_energy")


def table(network):
    return np.array([getattr(network, key) for key in ("channel_gain", *UNIFORM)])


def devices(*rates, **extra):
    common = dict.fromkeys(("sensing_energy", "reward_energy"), 1e-12) | {"cycles_per_bit": 10}
    return [common | {"channel_gain": 1e-4, "sensing_rate": rate} | extra for rate in rates]


def test_a_draw_depends_on_its_seed_and_number_alone():
    first, *others = (table(draw_network(Scenario(), *key)) for key in [(1, 2), (2, 1), (1, 3)])
    assert np.array_equal(first, table(draw_network(Scenario(), 1, 2)))
    assert all((first != other).all() for other in others)
    with pytest.raises(InputError, match="seed"):
        draw_network(Scenario(), -1)


@pytest.mark.parametrize("size", [1, 7])
def test_more_devices_keep_the_earlier_ones(size):
    few, many = (table(draw_network(Scenario(devices=n, antennas=20))) for n in (size, 50))
    assert np.array_equal(few, many[:, :size])


def test_an_antenna_only_adds_to_the_gain():
    scenario = Scenario(devices=200, line_of_sight="unit-modulus")
    four, five = (table(draw_network(scenario.updated({"antennas": n}))) for n in (4, 5))
    assert (five[0] > four[0]).all()
    assert np.array_equal(five[1:], four[1:])


def test_the_rician_factor_changes_no_random_number():
    # (K + 1)·h is a quadratic in √K if the random numbers stay, so its third difference is zero.
    scaled = [
        (root**2 + 1) * draw_network(Scenario(rician_factor=root**2)).channel_gain
        for root in range(4)
    ]
    assert np.diff(scaled, 3, axis=0) == pytest.approx(0, abs=1e-16)


@pytest.mark.parametrize(("line_of_sight", "direct"), [("unit-norm", 3), ("unit-modulus", 12)])
def test_gains_have_the_moments_of_rician_fading(line_of_sight, direct):
    scenario = Scenario(devices=2000, distance_range=2, line_of_sight=line_of_sight)
    gains = np.concatenate([draw_network(scenario, 0, k).channel_gain for k in range(20)])
    # Non-central chi-squared: four antennas, and the direct part's power.
    normalised = gains / (5e-4 / 2**2) * (3 + 1)
    assert normalised.mean() == pytest.approx(4 + direct, rel=0.01)
    assert normalised.var() == pytest.approx(4 + 2 * direct, rel=0.04)


def test_quantities_are_uniform_and_independent():
    scenario = Scenario(devices=2000, rician_factor=1e30)
    values = table(draw_network(scenario))
    values[0] = np.sqrt(5e-4 / values[0])
    for key, row in zip(("distance", *UNIFORM), values, strict=True):
        low, high = getattr(scenario, f"{key}_range")
        assert (np.sort(row) - low) / (high - low) == pytest.approx(
            np.linspace(0, 1, 2000), abs=0.04
        )
    assert np.corrcoef(values) == pytest.approx(np.eye(5), abs=0.08)


def test_given_devices_keep_their_order_and_take_the_defaults():
    given = devices(3e6, name="b", max_transmit_power="1 mW") + devices(2e6)
    network = draw_network(Scenario(device=given, max_transmit_power=0.02), seed=5, draw=9)
    assert network.names == ("b", "2")
    assert network.sensing_rate.tolist() == [3e6, 2e6]
    assert network.max_transmit_power.tolist() == [0.001, 0.02]


def test_the_preset_follows_the_slower_of_the_range_and_the_devices():
    for values, preset in [
        ({}, 0.1),
        ({"device": devices(2e6)}, 0.1),
        ({"device": devices(4e5)}, 0.25),
    ]:
        network = draw_network(Scenario(**values))
        assert (network.ftd_sensing_time, network.ftd_follows_data) == (preset, True)


@pytest.mark.parametrize("shortfall", [None, 0, 5e-13])
def test_rounding_never_leaves_the_preset_short(shortfall):
    for rate in np.random.default_rng(0).uniform(1e4, 1e6, 30):
        given = None if shortfall is None else 1e5 / rate * (1 - shortfall)
        network = draw_network(Scenario(device=devices(rate), ftd_sensing_time=given))
        assert 0 <= Fraction(network.ftd_sensing_time) * Fraction(rate) - 100_000 < 1e-10


def test_a_preset_that_is_really_short_stays():
    network = draw_network(Scenario(device=devices(1e6), ftd_sensing_time=0.0999999999))
    assert (network.ftd_sensing_time, network.ftd_follows_data) == (0.0999999999, False)
