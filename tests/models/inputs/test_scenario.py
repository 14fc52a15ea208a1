import json
import math
import pickle

import pytest

from models.inputs.scenario import Scenario, canonical_key, setting_unit
from verify.errors import InputError, InputWarning

DEVICE = {
    "channel_gain": 1e-4,
    "sensing_rate": 2e6,
    "cycles_per_bit": 15,
    "sensing_energy": 0,
    "reward_energy": "2 pJ/bit",
}


def test_update_converts_clears_and_remembers_what_was_set():
    limited = Scenario().updated({"Source-Energy-Limit": "20 mJ", "PPT rule": "H", "devices": "3"})
    assert (limited.source_energy_limit, limited.ppt_rule, limited.devices) == (0.02, "gain", 3)
    assert limited.model_fields_set == {"source_energy_limit", "ppt_rule", "devices"}
    for unlimited in ("none", "Inf", math.inf, None):
        assert limited.updated({"source_energy_limit": unlimited}).source_energy_limit is None


def test_given_devices_are_counted_but_the_count_is_not_a_setting():
    scenario = Scenario(device=[DEVICE, DEVICE]).updated({"xi": "1/4"})
    assert (scenario.devices, scenario.model_fields_set) == (2, {"device", "xi"})
    assert scenario.updated({"device": [DEVICE]}).devices == 1
    assert scenario.updated({"device": "none"}).devices == 10
    assert Scenario(devices=[DEVICE]).devices == 1


@pytest.mark.parametrize("values", [{}, {"device": [DEVICE | {"name": "=1+1"}, DEVICE]}])
def test_round_trips(values):
    scenario = Scenario(**values)
    assert Scenario(**json.loads(json.dumps(scenario.to_json(), allow_nan=False))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    "written", [[2e6, "3 Mbit/s"], "2..3 Mbit/s", "[2e6, 3e6]", "2 to 3 Mbps", "2,0;3,0 Mbps"]
)
def test_ranges(written):
    assert Scenario(sensing_rate_range=written).sensing_rate_range == (2e6, 3e6)


def test_the_edges_that_are_valid():
    edges = {"harvest_efficiency": 1, "rician_factor": 0, "strong_convexity": 4}
    scenario = Scenario(**edges, min_cpu_frequency="2 GHz", distance_range=3)
    assert scenario.min_cpu_frequency == scenario.max_cpu_frequency
    assert scenario.distance_range == (3, 3)
    own = DEVICE | {"max_cpu_frequency": 4e9}
    assert Scenario(min_cpu_frequency=3e9, device=[own]).min_cpu_frequency == 3e9


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"bandwith": 1e6}, "Did you mean bandwidth"),
        ({"P0": 1}, "Did you mean power_budget"),
        ({"xi": 0.1, "XI": 0.2}, "xi: is given twice"),
        ({"step_size": 0.5}, r"step_size = 0.5 \(--set\).*smoothness = 4 \(default\).*below 0.5"),
        ({"strong_convexity": 5}, "γ ≤ L"),
        ({"xi": 0.5}, "ξ < γ/L"),
        ({"min_cpu_frequency": "3 GHz"}, "f_min ≤ f_max"),
        ({"global_accuracy": 1}, r"global_accuracy.*\(0, 1\)"),
        ({"harvest_efficiency": 90}, '"90 %"'),
        ({"noise_density": -174}, '"-174 dBm/Hz"'),
        ({"bandwidth": 0}, "bandwidth: 0 is not positive"),
        ({"bandwidth": "none"}, "bandwidth.*not a finite number"),
        ({"bandwidth": 1e41}, "outside"),
        ({"source_energy_limit": "-inf"}, "not a finite number"),
        ({"path_loss_exponent": 500}, "gain at 5 m"),
        ({"devices": True}, "devices: True is not a number"),
        ({"devices": 2.5}, "whole number"),
        ({"devices": 2001}, "2,000"),
        ({"distance_range": [5, 1]}, "backwards"),
        ({"distance_range": [1, 2, 3]}, "not a range"),
        ({"ppt_rule": "fair"}, "inverse-gain, gain, equal"),
        ({"device": []}, "no device"),
        ({"device": 3}, "not a device"),
        ({"device": [DEVICE] * 2001}, "2,000"),
        ({"device": [DEVICE], "devices": 2}, "contradicts the 1 given"),
        ({"device": [DEVICE, DEVICE | {"channel_gain": -40}]}, 'device 2, channel_gain.*"-40 dB"'),
        ({"device": [{"channel_gain": 1e-4}]}, "device 1, sensing_rate: is missing"),
        ({"device": [DEVICE | {"max_cpu_frequency": 1e7}]}, r"device 1: min_cpu.*\(default\)"),
        ({"device": [DEVICE | {"name": "2"}, DEVICE]}, "device 2, name: '2' is a duplicate"),
        ({"device": [DEVICE | {"name": "\x1b[2J"}]}, "control character"),
    ],
)
def test_refusals_name_the_field_and_the_mend(values, message):
    with pytest.raises(InputError, match=message):
        Scenario().updated(values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"bandwidth": 500}, '"500 kHz"'),
        ({"power_budget": 42}, '"42 dBm"'),
        ({"max_transmit_power": 10}, '"10 dBm"'),
        ({"max_transmit_power": "10 MW"}, "M is mega"),
        ({"model_size": 28.1}, '"28.1 kbit"'),
        ({"sensing_rate_range": [1, 5]}, '"1 Mbit/s"'),
        ({"device": [DEVICE | {"channel_gain": "40 dB"}] * 3}, "device 1.*-40 dB.*2 more"),
        ({"device": [DEVICE], "antennas": 8}, "antennas: has no effect"),
    ],
)
def test_slips_warn_once(values, message):
    with pytest.warns(InputWarning, match=message) as caught:
        scenario = Scenario(**values)
    assert len(caught) == 1
    scenario.updated({"xi": 0.1})


def test_a_written_unit_is_believed():
    assert Scenario(bandwidth="500 Hz", power_budget="42 W").bandwidth == 500


def test_keys_and_their_units():
    assert canonical_key(" Power-Budget", "sweep") == "power_budget"
    keys = ("power_budget", "required_data", "rician_factor", "devices", "source_energy_limit")
    assert [setting_unit(key) for key in keys] == ["W", "bit", "", "", "J"]
