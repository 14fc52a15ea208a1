"""Device tables as R, pandas, MATLAB, spreadsheets and people save them."""

import io
import json
import re
import warnings
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

from models.inputs.draws import draw_network
from models.inputs.loading import load_scenario
from models.inputs.scenario import Scenario
from verify.errors import InputError, InputWarning

TITLES = "channel_gain (dB),sensing_rate (Mbit/s),cycles_per_bit,sensing_energy (pJ/bit),"
TITLES += "reward_energy (pJ/bit)"
VALUES = ["-30,4.5,18,7,2", "-40,3.1,11,6,5", "-47,1.7,13,2,8"]
MEAN, SUM, MEDIAN, MAX = "-39,3.1,14,5,5", "-117,9.3,42,15,15", "-40,3.1,13,6,5", "-30,4.5,18,7,8"
OTHER = "-35,2.2,16,4,3"
GAINS = "name,channel_gain (dB)\na,-30\nb,-40\n"


def table(header=f"name,{TITLES}", labels=("a", "b", "c"), end=""):
    rows = (f"{label},{values}{end}" for label, values in zip(labels, VALUES, strict=True))
    return "\n".join([header, *rows, ""])


@pytest.fixture
def read(write):
    return lambda content: load_scenario(device_table=write("table", content)).device


def workbook(change, edit=lambda name, xml: xml):
    book = openpyxl.Workbook()
    for line in table().splitlines():
        book.active.append([float(c) if c[-1].isdigit() else c for c in line.split(",")])
    change(book.active)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name).decode()))
    return edited.getvalue()


def with_result(value):
    return lambda _, xml: re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{value}</v>", xml)


MATLAB = (
    "Row,ChannelGain_dB_,sensing_rate_Mbit_s_,cycles_per_bit,sensing_energy_pJ_bit_,q_r_pJ_bit_"
)
R = "name,channel_gain..dB.,sensing.rate..Mbit.s.,cycles.per.bit,sensing_energy_p_j_bit,qr..pJ.bit."
SAME = {
    "MATLAB": table(MATLAB),
    "R": table(R),
    "R's row names": table(R, ("1,a", "2,b", "3,c")).replace(",", " "),
    "symbols": table("device,$h_n$ (dB),r [Mbps],C,q^s (pJ/bit),q_r (pJ/bit)"),
    "index": table(f",{TITLES}"),
    "index saved twice": table(f",Unnamed: 0,{TITLES}", ("0,a", "1,b", "2,c")).replace(
        "Unnamed: 0", "label"
    ),
    "remarks": "# channel_gain in dB\n" + table() + "% end\n// a, b\n",
    **{gap: table(f"name,{TITLES},p_max", end=f",{gap}") for gap in ("NA", "NaN", "<NA>", "-")},
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(read, form):
    assert read(SAME[form]) == read(table())


def test_a_symbol_yields_to_the_key(read):
    with pytest.warns(InputWarning, match="not used: 'h'"):
        assert read(table(f"name,{TITLES},h", end=",1.5")) == read(table())


@pytest.mark.parametrize(
    "row",
    [f"{label},{MEAN}" for label in ("", "Avg.", "Mean of all devices", "Mittelwert", "mean (n=3)")]
    + [f"Total (3 devices),{SUM}", f",{SUM}", f"Median,{MEDIAN}", "Avg,-39,,,,", ",-39,9.3,14,5,5"],
)
def test_a_summary_is_refused(read, row):
    with pytest.raises(InputError, match=r"row 5: .* is a summary"):
        read(table() + row)


@pytest.mark.parametrize("row", [f"max,{MAX}", f"Std dev,{OTHER}", f"fleet,{SUM}"])
def test_a_possible_summary_is_queried(read, row):
    with pytest.warns(InputWarning, match="row 5: .* may be a summary"):
        assert len(read(table() + row)) == 4


@pytest.mark.parametrize("name", ["Summit", "Meaning", "Max", "Total Station", "median strip", ""])
def test_a_device_is_not_taken_for_a_summary(read, name):
    assert read(f"{table()}{name},{OTHER}")[3].name == (name or None)


@pytest.mark.parametrize(
    "content",
    [
        table(f",name,{TITLES}", ("0,a", "#1,b", "2,c")),
        table(labels=("a", "# b", "c")),
        table(labels=("a", "%b", "c")),
        table(labels=("1", "#2", "3")),
    ],
)
def test_a_remarked_device_is_skipped(read, content):
    with pytest.warns(InputWarning, match="row 3: is skipped"):
        assert [device.cycles_per_bit for device in read(content)] == [18, 13]


BAD = {
    "squared magnitude": table().replace("-30", "(0.01+2e-3j)"),
    "is complex": table().replace("-30", "0.01 - 0.02i"),
    "Did you mean sensing_energy": table(MATLAB.replace("energy_pJ", "energy__J")),
    "Did you mean sensing_rate": "channel_gain,throughput (Mbit/s)\n1e-4,3",
    "row 3, channel_gain: '#N/A'": "channel_gain\n1e-4\n#N/A\n",
    "row 2, channel_gain: '-'": GAINS.replace("-30", "-"),
    "a row for each quantity": "channel_gain,1e-4,2e-4\nsensing_rate,1e6,2e6",
    "It begins with 'x', 'y'": "x,y\n1,2",
}


@pytest.mark.parametrize("message", BAD)
def test_refusals(read, message):
    with pytest.raises(InputError, match=message):
        read(BAD[message])


def test_a_formula_saved_as_zero(read):
    def change(sheet):
        sheet["E2"] = "=7-7"

    with pytest.raises(InputError, match=r"row 2, sensing_energy: '=7-7'.*never calculated"):
        read(workbook(change, with_result(0)))
    assert read(workbook(change, with_result(7))) == read(table())

    def calculated(name, xml):
        return with_result(0)(name, xml).replace('fullCalcOnLoad="1"', "")

    assert read(workbook(change, calculated))[0].sensing_energy == 0


def test_a_summary_is_known_by_its_formula(read):
    with pytest.raises(InputError, match=r"row 5: .*=STDEV\(B2:B4\)"):
        read(workbook(lambda sheet: sheet.append([None, "=STDEV(B2:B4)"]), with_result(8.5)))
    guessed = workbook(lambda s: s.append(["d", -35, "=AVERAGE(C2:C4)", 9, 1, 1]), with_result(3.1))
    assert len(read(guessed)) == 4


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (4500, '0 "kbit/s"'),
        (4500, r"#,##0\ \k\b\p\s"),
        (4.5e6, '0.0,, "Mbit/s"'),
        (4.5e6, '[<1000000]0,"kbit/s";0.0,,"Mbit/s"'),
        (4.5e6, '0.0,,"M"'),
        (4.5e6, "0.000E+00"),
    ],
)
def test_a_unit_in_the_format(read, value, code):
    def change(sheet):
        sheet["C1"], sheet["C2"], sheet["C3"], sheet["C4"] = "sensing_rate", value, 3.1e6, 1.7e6
        sheet["C2"].number_format = code

    assert read(workbook(change)) == read(table())


def test_a_format_that_contradicts_the_title(read):
    with pytest.raises(InputError, match=r"row 2, sensing_rate: its format shows '4.5 kbit/s'"):
        read(workbook(lambda sheet: setattr(sheet["C2"], "number_format", '0.0 "kbit/s"')))


def test_concealed_rows_are_named(read):
    with pytest.warns(InputWarning, match="row 3: hidden"):
        assert len(read(workbook(lambda s: setattr(s.row_dimensions[3], "hidden", True)))) == 3
    with pytest.warns(InputWarning, match="row 4: struck"):
        read(workbook(lambda sheet: setattr(sheet["B4"], "font", Font(strike=True))))


def test_a_merged_number_holds_for_each_row(read):
    def change(sheet):
        sheet["G1"], sheet["G2"] = "max_transmit_power", 0.005
        sheet.merge_cells("G2:G3")

    assert [device.max_transmit_power for device in read(workbook(change))] == [0.005, 0.005, None]


def test_only_the_top_of_an_unrelated_sheet_is_read(read):
    def edit(name, xml):
        rows = "<row><c><v>1</v></c></row>" * 900_000  # past the limit of what is unpacked
        return xml.replace("</sheetData>", rows + "</sheetData>") if "sheet2" in name else xml

    content = workbook(lambda sheet: sheet.parent.create_sheet("log").append(["h", "t"]), edit)
    assert read(content) == read(table())


@pytest.mark.parametrize(
    "content",
    [
        GAINS,
        "name,gain_dB,sensing_rate\n#1,-30,NA\n#2,-40,NA\n",
        "# channel_gain\n1e-3\n1e-4\n",
        "channel_gain\n0,001\n0,0001\n",
    ],
)
def test_what_a_table_leaves_out_is_drawn(write, content):
    with pytest.warns(InputWarning, match=r"drawn.*cycles_per_bit from 30 to 40"):
        scenario = load_scenario(write("g.csv", content), settings=["cycles_per_bit_range=30..40"])
    network = draw_network(scenario, seed=5)
    drawn = draw_network(Scenario(devices=2, cycles_per_bit_range=[30, 40]))
    assert network.channel_gain.tolist() == [1e-3, 1e-4]
    assert network.cycles_per_bit.tolist() == drawn.cycles_per_bit.tolist()


def test_drawn_values_are_stored_and_follow_their_settings(write):
    warnings.filterwarnings("ignore", ".*drawn from the scenario")
    scenario = load_scenario(write("g.csv", GAINS))
    stored = scenario.to_json()
    assert load_scenario(write("s.json", json.dumps(stored))) == scenario
    stored["device"][0]["sensing_rate"] = 2e6
    path = write("s.json", json.dumps(stored))
    assert load_scenario(path).device[0].sensing_rate == 2e6
    assert load_scenario(path, settings=["sensing_rate_range=3e6"]).device[0].sensing_rate == 3e6
    other = scenario.updated({"device_seed": 1}).device[0]
    assert other.channel_gain == 1e-3
    assert other.sensing_rate == draw_network(Scenario(), seed=1).sensing_rate[0]
