import json

import pytest
from scipy.io import savemat

from models.inputs.allocations import load_allocation, parse_allocation
from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from verify.errors import InputError, InputWarning

NETWORK = draw_network(Scenario(devices=2))
SYMBOLS = {"eta": 0.35, "tau_h": 0.17, "tau_s": 0.07, "tau_l": 0.18, "tau_c": 0.11}
SYMBOLS |= {"P": [9.0, 6.0], "p": [0.01, 0.004], "f": [1e8, 2e8], "b": [3e5, 2e5]}
POINT = {
    "eta": 0.35, "harvest_time": 0.17, "sensing_time": 0.07, "training_time": 0.18,
    "upload_time": 0.11, "beam_power": [9.0, 6.0], "transmit_power": [0.01, 0.004],
    "cpu_frequency": [1e8, 2e8], "bandwidth": [3e5, 2e5],
}  # fmt: skip


def without(point, *keys):
    return {key: value for key, value in point.items() if key not in keys}


@pytest.mark.parametrize(
    "content",
    [
        POINT,
        SYMBOLS,
        {key.upper().replace("_", " "): value for key, value in POINT.items()},
        SYMBOLS | {"tau_l": "180 ms", "p": ["10 dBm", "4 mW"], "P": [[9], [6]], "f": [[1e8, 2e8]]},
        {"distance": 1e-3, "objective": 90.0, "allocation": POINT},
        {"solution": SYMBOLS, "solver": "fmincon"},
    ],
)
def test_spellings_of_one_point(content):
    loaded = parse_allocation(content, NETWORK)
    assert loaded.allocation.to_json() == POINT
    assert (loaded.access, loaded.scheme, loaded.draw, loaded.seed) == ("fdma", None, None, None)


def test_toml_and_a_matlab_workspace(write, tmp_path):
    toml = write("a.toml", "\n".join(f"{key} = {value}" for key, value in SYMBOLS.items()))
    assert load_allocation(toml, NETWORK).allocation.to_json() == POINT
    extras = {"B": 5e5, "Emax": float("inf"), "seed": 3, "scheme": "proposed"}
    savemat(mat := tmp_path / "a.mat", SYMBOLS | extras, oned_as="column")
    with pytest.warns(InputWarning, match="not used: 'B', 'Emax'"):
        loaded = load_allocation(mat, NETWORK)
    assert (loaded.allocation.to_json(), loaded.seed) == (POINT, None)


def test_access():
    for content in (without(POINT, "bandwidth"), POINT | {"bandwidth": []}):
        assert parse_allocation(content, NETWORK).access == "noma"
        with pytest.raises(InputError, match=r"bandwidth.*missing.*--access noma"):
            parse_allocation(content, NETWORK, access="fdma")
    with pytest.warns(InputWarning, match="ignored"):
        loaded = parse_allocation({"access": "fdma", "allocation": POINT}, NETWORK, access="noma")
    assert (loaded.access, loaded.allocation.bandwidth) == ("noma", None)


def test_one_device_needs_no_lists():
    scalars = SYMBOLS | {"P": 9, "p": "1 mW", "f": 1e8, "b": 5e5}
    loaded = parse_allocation(scalars, draw_network(Scenario(devices=1)))
    assert loaded.allocation.transmit_power.tolist() == [0.001]


def test_infeasible_values_are_left_to_the_judge():
    point = POINT | {"eta": 1.5, "upload_time": 0.0, "beam_power": [-1.0, 1e300]}
    assert parse_allocation(point, NETWORK).allocation.to_json() == point


@pytest.mark.parametrize(("key", "values"), [("f", [0.1, 2]), ("b", [300, 200]), ("p", [10, -3])])
def test_a_list_in_another_unit_warns(key, values):
    with pytest.warns(InputWarning, match="SI units"):
        parse_allocation(SYMBOLS | {key: values}, NETWORK)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (without(SYMBOLS, "p"), "transmit_power.*P and p are different"),
        (SYMBOLS | {"beam_power": [1, 2]}, "beam_power: is given twice"),
        (without(POINT, "bandwidth") | {"bandwith": [1, 2]}, "Did you mean bandwidth"),
        (SYMBOLS | {"f": [1e8]}, "cpu_frequency: has 1 value.*Give 2"),
        (SYMBOLS | {"eta": [0.1, 0.2]}, "eta: has 2 value"),
        (SYMBOLS | {"p": [0.01, float("nan")]}, "transmit_power, device 2: nan"),
        (SYMBOLS | {"eta": True}, "eta: True is not a number"),
        ({"allocation": None}, "holds no point"),
        ({"first": POINT, "second": POINT}, "each of first, second"),
        ({"format": 2, "point": POINT}, "newer.*Upgrade"),
        ({"scheme": "best", "point": POINT}, "scheme: 'best' is unknown"),
        ({"results": [3]}, "not what compare writes"),
        ({"results": [{"status": "infeasible", "methods": {}}]}, "holds no allocation"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        parse_allocation(content, NETWORK)


def test_a_certificate_says_what_it_is_about():
    content = {"format": 1, "access": "fdma", "scheme": "fla", "network": {}, "point": POINT}
    loaded = parse_allocation(content, NETWORK)
    assert (loaded.allocation.to_json(), loaded.scheme) == (POINT, "fla")


def test_choosing_from_a_comparison(write):
    def entry(draw):
        runs = {"ipopt": POINT | {"eta": draw / 10}, "sca": None if draw else POINT}
        methods = {name: {"allocation": point} for name, point in runs.items()}
        return {"draw": draw, "access": "fdma", "scheme": "ppt", "methods": methods}

    path = write("r.json", json.dumps({"format": 1, "seed": 7, "results": [entry(0), entry(1)]}))
    with pytest.raises(InputError, match=r"3 allocations.*--draw 0\|1, --method ipopt\|sca\.$"):
        load_allocation(path, NETWORK)
    with pytest.raises(InputError, match=r"no allocations for --access noma.*--access fdma"):
        load_allocation(path, NETWORK, access="noma")
    loaded = load_allocation(path, NETWORK, draw=1)
    assert (loaded.allocation.eta, loaded.scheme, loaded.draw, loaded.seed) == (0.1, "ppt", 1, 7)
    assert load_allocation(path, NETWORK, method="sca").draw == 0
