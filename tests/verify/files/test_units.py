import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verify.files.units import restate, to_si


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10 dBm", "W", 0.01), ("−20 dBW", "W", 0.01), ("10mW", "W", 0.01), ("10 MW", "W", 1e7),
        ("3 µW", "W", 3e-6), ("-170 dBm/Hz", "W/Hz", 1e-20), ("-40 DB", "ratio", 1e-4),
        ("0.1 GHz", "Hz", 1e8), ("2 mhz", "Hz", 2e6), ("500\xa0KHZ", "Hz", 5e5),
        ("28.1 Kb", "bit", 28100), ("28.1 kbit", "bit", 28100), ("1 MB", "bit", 8e6),
        ("1 Kib", "bit", 1024), ("2 KiB", "bit", 16384), ("2 mbps", "bit/s", 2e6),
        ("2 MB/s", "bit/s", 16e6), ("7 pJ per bit", "J/bit", 7e-12), ("180 ms", "s", 0.18),
        ("90 %", "", 0.9), ("1/3", "", 1 / 3), ("0,25", "", 0.25), ("0,125", "", 0.125),
        ("1.234", "", 1.234), ("1,234e3", "", 1234), ("1,234,567.5", "", 1234567.5),
        ("1.234.567", "", 1234567), ("1 234,5", "", 1234.5), ("1'000", "", 1000), (".5", "", 0.5),
        ("5×10⁻⁴", "", 5e-4), ("10⁶", "", 1e6), ("10^-28", "", 1e-28), ("١٢.٥", "", 12.5),
    ],
)  # fmt: skip
def test_text_gives_the_exact_float(text, unit, value):
    assert to_si(text, unit) == value


@pytest.mark.parametrize(
    ("value", "unit", "fault"),
    [
        ("10 mw", "W", "ambiguous"), ("5 KB", "bit", "ambiguous"), ("1,234", "", "ambiguous"),
        ("5 mHz", "Hz", "does not fit"), ("5 dBm", "Hz", "kHz"), ("42 dB", "W", "dBm"),
        ("1.2.3", "", "not a finite"), ("1 2", "", "not a finite"), ("1/0", "", "not a finite"),
        ("nan", "", "not a finite"), ("2²", "", "not a finite"), ("1e999", "", "not finite"),
        ("1e9999 dBm", "W", "not finite"), (True, "", "not a number"), ([1], "", "not a number"),
        pytest.param(10**5000, "", "not finite", id="huge"),
    ],
)  # fmt: skip
def test_refusals_say_why(value, unit, fault):
    with pytest.raises(ValueError, match=fault):
        to_si(value, unit)


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_survives_a_table(number):
    assert to_si(restate(number, "", "W"), "W") == number
    assert to_si(restate(repr(number).replace(".", ","), ",", ""), "W") == number
