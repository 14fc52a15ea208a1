import io
import zipfile

import openpyxl
import pytest

from models.inputs.devices import Device
from models.inputs.loading import load_scenario
from verify.errors import InputError, InputWarning

HEADER = "name,channel_gain (dB),sensing_rate (Mbit/s),cycles_per_bit,sensing_energy,reward_energy"
CLEAN = f"{HEADER}\nTür,-40,2.5,17.125,1e-12,0\n#2,-30,800 kbit/s,12,2e-12,3e-12\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
KEYS = list(Device.model_fields)[:6]
ROWS = [["Tür", 1e-4, 2.5e6, 17.125, 1e-12, 0], ["#2", 1e-3, 8e5, 12, 2e-12, 3e-12]]
DEVICES = tuple(Device(**dict(zip(KEYS, row, strict=True))) for row in ROWS)


@pytest.fixture
def read(write):
    return lambda content: load_scenario(device_table=write("table", content)).device


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SAME = {
    "clean": CLEAN,
    "tabs in UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": "\ufeffsep=;\n" + GERMAN,
    "title and gaps": "Devices, 2024; draft\n\n" + CLEAN.replace("\n", "\n,,,\n") + "# end",
    "capitals": CLEAN.replace(HEADER, HEADER.upper().replace("_", " ")),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "final commas": CLEAN.replace("\n", ",\n"),
    "suffixes": CLEAN.replace(" (dB)", "_dB").replace(" (Mbit/s)", " in Mbps"),
    "units beneath": CLEAN.replace(" (dB)", "").replace("\nTür", "\n,[dB],,-,J/bit,\nTür"),
    "header twice": CLEAN.replace("#2", f"{HEADER}\n#2"),
    "workbook": workbook(notes=[["hello"]], data=[["Title"], [], KEYS, *ROWS]),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(read, form):
    assert read(SAME[form]) == DEVICES


def test_extra_columns_are_named(read):
    with pytest.warns(InputWarning, match="not used: 'channel_gain_std'"):
        assert read(CLEAN.replace(HEADER, f"{HEADER},channel_gain_std")) == DEVICES


def test_an_empty_optional_cell_takes_the_default(read):
    text = CLEAN.replace(HEADER, f"{HEADER},max_transmit_power [mW]").replace(",0\n", ",0,5\n")
    assert [device.max_transmit_power for device in read(text)] == [0.005, None]


def test_a_name_that_looks_like_a_formula_stays_text(read):
    assert read(workbook(a=[KEYS, ["=1+1", *ROWS[0][1:]]]))[0].name == "=1+1"


BAD = {
    "row 2, cycles_per_bit: '17.125' is ambiguous": GERMAN.replace("17,125", "17.125"),
    "row 2, cycles_per_bit: '17,125' is ambiguous": GERMAN.replace("2,5", "2"),
    "row 2: has 7 cells under 6": CLEAN.replace("2.5", "2,5"),
    "row 2: has 8 cells under 7": f"{HEADER},cpu_coefficient\na,-40,2,5,17,0,0,",
    "row 2: a quotation mark": CLEAN.replace("Tür", '"Tür'),
    "row 3, channel_gain: 'NaN'": CLEAN.replace("-30", "NaN"),
    "row 3, cycles_per_bit: is missing": CLEAN.replace(",12,", ",,"),
    "row 3, name: 'Tür' is a duplicate.*row 2": CLEAN.replace("#2", "Tu\u0308r"),
    "row 3: 'Total' is a summary": CLEAN.replace("#2", "Total"),
    "row 4: holds only 'Source: lab'": CLEAN + "Source: lab",
    'row 2, channel_gain.*"-40 dB"': CLEAN.replace(" (dB)", ""),
    "the unit 'dBm' does not fit": CLEAN.replace("(dB)", "(dBm)"),
    "Did you mean max_transmit_power": CLEAN.replace(HEADER, f"{HEADER},max_transmit_pwr"),
    "Did you mean max_cpu_frequency": CLEAN.replace(HEADER, f"{HEADER},max_cpu_freq (GHz)"),
    "milliwatts or megawatts": CLEAN.replace(HEADER, f"{HEADER},MAX_TRANSMIT_POWER (MW)"),
    "two columns": CLEAN.replace(HEADER, f"{HEADER},Channel Gain"),
    "no column cycles_per_bit": CLEAN.replace("cycles_per_bit", "load"),
    "no header": CLEAN.replace(HEADER, ""),
    "no device": HEADER,
    "limit of 2,000 devices": HEADER + "\n,-40,2,10,0,0" * 50_000,
    "limit of 1,000,000 cells": HEADER + "," * 1_000_000,
    "each holds a table": workbook(a=[KEYS, *ROWS], b=[KEYS, *ROWS]),
    "cpu_coefficient: '=1E-28'": workbook(a=[[*KEYS, "cpu_coefficient"], [*ROWS[0], "=1E-28"]]),
    "row 2, reward_energy: True": workbook(a=[KEYS, [*ROWS[0][:5], True]]),
    "not a readable workbook": SAME["workbook"][:500],
    "old or encrypted": b"\xd0\xcf\x11\xe0\0",
}


@pytest.mark.parametrize("message", BAD)
def test_refusals_name_the_row_and_the_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(BAD[message])


def test_a_workbook_that_unpacks_past_the_limit(read):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(21_000_000), compresslevel=1)
    with pytest.raises(InputError, match="unpacks to more"):
        read(saved.getvalue())
