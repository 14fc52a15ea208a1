"""Warnings for values that are possible but look like a slip of the unit."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from models.allocation import Allocation
from models.network import Network
from verify.files.text import Parsed, warn
from verify.files.units import written_unit


class Usual(NamedTuple):
    """The range of a quantity in real systems, and the unit that was likely meant outside it."""

    unit: str
    low: float = 0.0
    meant_below: str = ""
    high: float = math.inf
    meant_above: str = ""


class WrittenValue(NamedTuple):
    """One value: where it stands, what was written, and what that is in SI units."""

    source: str
    written: Parsed
    value: float


_FREQUENCY = Usual("Hz", 1e4, "GHz", 1e12)
_ENERGY_PER_BIT = Usual("J/bit", high=1e-3, meant_above="pJ/bit")
_DATA = Usual("bit", 500, "kbit")
_GAIN = Usual("", high=1, meant_above="dB")
_USUAL = {
    "power_budget": Usual("W", high=1e4, meant_above="mW"),
    "max_transmit_power": Usual("W", high=4, meant_above="dBm"),
    "bandwidth": Usual("Hz", 1e3, "kHz", 1e12),
    "noise_density": Usual("W/Hz", high=1e-6),
    "min_cpu_frequency": _FREQUENCY,
    "max_cpu_frequency": _FREQUENCY,
    "cpu_coefficient": Usual("", high=1e-18),
    "model_size": _DATA,
    "required_data": _DATA,
    "ftd_sensing_time": Usual("s", high=50, meant_above="ms"),
    "reference_gain": _GAIN,
    "channel_gain": _GAIN,
    "sensing_rate": Usual("bit/s", 100, "Mbit/s"),
    "sensing_energy": _ENERGY_PER_BIT,
    "reward_energy": _ENERGY_PER_BIT,
}
# Who writes a unit has thought about it, so only a gross value is queried, such as MW for mW.
_BENEFIT_OF_A_UNIT = 100.0


def warn_of_slips(key: str, readings: Iterable[WrittenValue]) -> None:
    """Warn once for a key, however many devices share the slip."""
    usual = _USUAL.get(key.removesuffix("_range"))
    if usual is None:
        return
    doubts = [(reading, doubt) for reading in readings if (doubt := _doubt(key, reading, usual))]
    if doubts:
        reading, doubt = doubts[0]
        others = f" The same holds for {len(doubts) - 1} more." if len(doubts) > 1 else ""
        warn(f"{reading.source}, {key}: {doubt}{others}")


def _doubt(key: str, reading: WrittenValue, usual: Usual) -> str | None:
    value, has_unit = reading.value, bool(written_unit(reading.written))
    amount = f"{value:g} {usual.unit}".strip()
    # 42 W is an ordinary budget, but it is also the paper's figure without its unit.
    if key == "power_budget" and value == 42 and not has_unit:
        return 'a bare 42 means 42 W. For the paper\'s value, write "42 dBm".'
    if key == "channel_gain" and value == 1:
        return "0 dB means no loss at all. Check that the value was filled in and calculated."
    # No unit makes a gain above 1 ordinary: "40 dB" is a loss that has lost its sign.
    slack = _BENEFIT_OF_A_UNIT if has_unit and usual is not _GAIN else 1.0
    if usual.low / slack <= value <= usual.high * slack:
        return None
    side, meant = ("low", usual.meant_below) if value < usual.low else ("high", usual.meant_above)
    if usual is _GAIN:
        mend = 'A gain is a linear ratio; write a loss of 40 dB as "-40 dB".'
    elif has_unit:
        mend = "Check the unit and its letter case: m is milli and M is mega."
    elif meant:
        mend = f'A bare number is in SI units; if you meant {meant}, write "{value:g} {meant}".'
    else:
        mend = "A bare number is in SI units; check its unit and its exponent."
    return f"{amount} is unusually {side}. {mend}"


def warn_of_allocation_slips(allocation: Allocation, network: Network, source: str) -> None:
    """Warn where a whole list misses its range by about the factor between two units."""
    frequency, band = allocation.cpu_frequency, allocation.bandwidth
    power = allocation.transmit_power
    doubts = {
        "cpu_frequency: is far below every device's range. If it is in GHz or MHz": (
            (frequency > 0) & (frequency < network.min_cpu_frequency / 40)
        ).all(),
        "bandwidth: uses almost none of the band. If it is in kHz, MHz or shares": (
            band is not None and ((band > 0) & (band < network.bandwidth / 500 / len(band))).all()
        ),
        "transmit_power: is far outside every device's range. If it is in mW or dBm": (
            abs(power) > 40 * network.max_transmit_power
        ).all(),
    }
    for doubt, holds in doubts.items():
        if holds:
            warn(f"{source}, {doubt}, convert it: a bare number is in SI units.")
