import json
import re
from pathlib import Path

import numpy as np
import pytest

from models.inputs.draws import draw_network
from models.inputs.loading import load_scenario
from models.inputs.scenario import Scenario
from verify.errors import InputError, InputWarning

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/cases/*.toml")), ids=lambda p: p.stem)
def test_reference_cases_load_without_a_warning(path):
    assert load_scenario(path).devices == path.read_text().count("[[device]]")


def test_the_paper_example_states_the_defaults(write):
    text = (EXAMPLES / "paper.toml").read_text(encoding="utf-8")
    uncommented = write("all.toml", re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert load_scenario(EXAMPLES / "paper.toml") == load_scenario(uncommented) == Scenario()
    assert Scenario().power_budget == pytest.approx(15.8489319246)


def test_the_tight_example_has_half_as_much_again_as_it_needs():
    net = draw_network(load_scenario(EXAMPLES / "tight_energy.toml"))
    data = net.sensing_rate * net.required_data / net.sensing_rate.min()
    upload = net.noise_density * net.model_size * np.log(2) / net.channel_gain
    spent = (net.reward_energy + net.sensing_energy) * data + upload
    threshold = np.sum(spent / (net.harvest_efficiency * net.channel_gain))
    assert net.source_energy_limit / threshold == pytest.approx(1.5, abs=0.01)


def test_only_the_merged_scenario_is_checked(write):
    path = write("s.toml", "smoothness = 10\nbandwidth = -1\nsource_energy_limit = inf")
    mends = ["BANDWIDTH = '1 MHz'", "xi=0.9", "xi=0.1"]
    with pytest.raises(InputError, match=r"0.3 \(--set\).*smoothness = 10 \(.*s.toml\)"):
        load_scenario(path, settings=[*mends, "step_size=0.3"])
    scenario = load_scenario(path, settings=[*mends, "step_size=0.1"])
    assert (scenario.bandwidth, scenario.xi, scenario.source_energy_limit) == (1e6, 0.1, None)


def test_each_error_names_its_own_source(write):
    with pytest.raises(InputError, match=r"s.json, bandwidth: nan.*\n--set, xi: 'x'"):
        load_scenario(write("s.json", '{"bandwidth": NaN}'), settings={"xi": "x"})
    with pytest.raises(InputError, match="KEY=VALUE"):
        load_scenario(settings=["bandwidth"])
    with pytest.raises(InputError, match=r"devices.csv, row 8: min_cpu_frequency.*--set"):
        load_scenario(EXAMPLES / "devices.csv", settings=["min_cpu_frequency=0.9 GHz"])


def test_a_table_replaces_the_devices_of_the_file():
    with pytest.warns(InputWarning, match="replace"):
        merged = load_scenario(
            EXAMPLES / "tight_energy.toml", device_table=EXAMPLES / "devices.csv"
        )
    assert (merged.devices, merged.device[0].name, merged.source_energy_limit) == (8, "gate", 0.53)


def test_a_result_stands_for_its_scenario(write):
    scenario = load_scenario(EXAMPLES / "tight_energy.toml")
    result = {"format": 1, "scenario": scenario.to_json(), "results": []}
    assert load_scenario(write("result.json", json.dumps(result))) == scenario


def test_an_empty_file_does_not_pass_in_silence(write):
    with pytest.warns(InputWarning, match="sets nothing"):
        assert load_scenario(write("s.toml", "")) == Scenario()


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")
    assert [key for key in Scenario.model_fields if f"`{key}`" not in manual] == []
