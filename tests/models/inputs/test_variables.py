"""Allocations in tables and workspaces."""

import io
import warnings
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from models.inputs.allocations import load_allocation
from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from verify.errors import InputError, InputWarning

DEVICE = {"channel_gain": 1e-4, "sensing_rate": 1e6, "cycles_per_bit": 10}
DEVICE |= {"sensing_energy": 0, "reward_energy": 0}
NETWORK = draw_network(Scenario(device=[DEVICE | {"name": name} for name in ("gate", "hall")]))
NOMA = {"eta": 0.35, "tau_h": 0.17, "tau_s": 0.07, "tau_l": 0.18, "tau_c": 0.11}
NOMA |= {"P": [9.0, 6.0], "p": [0.01, 0.004], "f": [1e8, 2e8]}
BANDS = [3e5, 2e5]
FDMA = NOMA | {"b": BANDS}
NAMES, TIMES = ",".join(FDMA), "0.35,0.17,0.07,0.18,0.11"
FIRST, SECOND = "9,0.01,1e8,3e5", "6,0.004,2e8,2e5"
COLUMNS = f"{NAMES}\n{TIMES},{FIRST}\n{TIMES},{SECOND}\n"
ENTRIES = [(k, n, x) for k, v in FDMA.items() for n, x in enumerate(np.ravel(v).tolist(), 1)]


def npz(save=np.savez, **arrays):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


def mat(**variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def entry(key, number, form):
    return form.format(key, number) if len(key) == 1 else key


SAME = {
    "plain.npz": npz(**FDMA),
    "columns.npz": npz(np.savez_compressed, **{k: np.reshape(v, (-1, 1)) for k, v in FDMA.items()}),
    "repeated.csv": COLUMNS,
    "once.csv": f",{NAMES}\n0,{TIMES},{FIRST}\n1,NA,,,NaN,,{SECOND}",
    "german.csv": "Ergebnis\n" + COLUMNS.replace(",", ";").replace(".", ","),
    "savetxt.txt": "# " + COLUMNS.replace(",", " "),
    "sorted.csv": f"device,{NAMES}\nhall,{TIMES},{SECOND}\ngate,{TIMES},{FIRST}",
    "units.csv": COLUMNS.replace("tau_h", "tau_h (ms)").replace("0.17", "170"),
    "wide.csv": ",".join(entry(k, n, "{}_{}") for k, n, _ in ENTRIES)
    + "\n"
    + ",".join(str(x) for *_, x in ENTRIES),
    "rows.csv": "\n".join(f"{k},{str(v).strip('[]')}" for k, v in FDMA.items()),
    "series.csv": ",0\n" + "\n".join(f'{k},"{v}"' for k, v in FDMA.items()),
    "entries.csv": "name,value\n"
    + "\n".join(f"{entry(k, n, '{}[{}]')},{x}" for k, n, x in ENTRIES),
    "melted.csv": ",variable,value\n"
    + "\n".join(f"{n},{k},{np.resize(v, 2)[n]}" for k, v in FDMA.items() for n in (0, 1)),
    "long.csv": "variable,index,value\n" + "\n".join(f"{k},{n},{x}" for k, n, x in ENTRIES[::-1]),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_point(write, name):
    loaded = load_allocation(write(name, SAME[name]), NETWORK)
    assert (list(loaded.allocation.to_json().values()), loaded.access) == ([*FDMA.values()], "fdma")


def test_a_bandwidth_outside_the_struct(write):
    with pytest.warns(InputWarning, match="'b' stands apart"):
        loaded = load_allocation(write("a.mat", mat(sol=NOMA, b=BANDS)), NETWORK)
    assert (loaded.access, loaded.allocation.bandwidth.tolist()) == ("fdma", BANDS)


@pytest.mark.parametrize(
    "variables",
    [
        NOMA | {"b_n": [1e5, 1e5]},
        NOMA | {"W": BANDS},
        NOMA | {"share": [0.6, 0.4]},
        NOMA | {"b": [3e5 + 1j, 2e5]},
        NOMA | {"mode": "FDMA"},
        {"sol": NOMA, "b": [1, 2]},
        {"sol": NOMA, "extra": {"b": BANDS}},
    ],
)
def test_noma_is_not_guessed(write, variables):
    path = write("a.mat", mat(**variables))
    with pytest.raises(InputError, match="--access"):
        load_allocation(path, NETWORK)
    with warnings.catch_warnings(action="ignore"):
        assert load_allocation(path, NETWORK, access="noma").access == "noma"


def test_a_noma_workspace_needs_no_flag(write):
    with pytest.warns(InputWarning, match="not used: 'B', 'h', 'bits', 'g'"):
        content = mat(**NOMA, B=5e5, h=[1e-4, 2e-4], bits=[1e5, 1e5], g=[1j, 2j])
        assert load_allocation(write("a.mat", content), NETWORK).access == "noma"


def test_the_whole_band_in_every_row_is_no_allocation(write):
    text = COLUMNS.replace(",b", ",B").replace("3e5", "5e5").replace("2e5", "5e5")
    with pytest.warns(InputWarning, match="not used: 'B'"):
        assert load_allocation(write("a.csv", text), NETWORK).access == "noma"


def stating(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w") as archive,
        archive.open("x.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, header)
    return file.getvalue()


BAD = {
    "holds 'eta_opt', 'tau_h_opt'": ("a.mat", mat(**{f"{k}_opt": v for k, v in FDMA.items()})),
    "holds 'arr_0'": ("a.npz", npz(arr_0=[1, 2])),
    "limit of 2,000,000": ("a.npz", stating((10**6, 10**6))),
    "damaged": ("a.npz", stating((1000,))),
    "one array and no name": ("a.npy", npz(np.save, arr=[1.0])),
    "eta: differs from row to row": ("a.csv", COLUMNS.replace("0.35", "0.3", 1)),
    "given twice": ("a.csv", COLUMNS.replace("tau_s", "tau_h")),
    "device 1: has no value": ("a.csv", COLUMNS.replace("3e5", "")),
    "ambiguous": ("a.csv", SAME["german.csv"].replace(";9;", ";9.125;")),
    "no device 'door'": ("a.csv", SAME["sorted.csv"].replace("gate", "door")),
    "names no variable": ("a.csv", "1,2\n3,4"),
}


@pytest.mark.parametrize("message", BAD)
def test_refusals(write, message):
    with pytest.raises(InputError, match=message):
        load_allocation(write(*BAD[message]), NETWORK)


def test_nothing_is_unpickled(write, tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    with pytest.warns(InputWarning, match="not used: 'options'"):
        load_allocation(write("a.npz", npz(**FDMA, options=Touches())), NETWORK)
    assert not (tmp_path / "touched").exists()
