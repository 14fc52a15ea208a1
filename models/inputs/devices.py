"""Devices that the user gives, whether as [[device]] tables or as rows of a device table."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from models.inputs import fields
from models.inputs.fields import Quantity
from models.inputs.slips import WrittenValue, warn_of_slips
from verify.errors import InputError
from verify.files.text import Parsed, quoted
from verify.limits import MAX_DEVICES

MEASURED = ("channel_gain", "sensing_rate", "cycles_per_bit", "sensing_energy", "reward_energy")
# A table may leave these out, and they are then drawn from the scenario's ranges.
DRAWABLE = MEASURED[1:]
# A device that leaves one of these out takes the scenario's.
HARDWARE = ("max_transmit_power", "min_cpu_frequency", "max_cpu_frequency", "cpu_coefficient")
MAX_NAME_LENGTH = 200


def _read_name(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"{quoted(value)} is not text. Put the name in quotes.")
    # One line, and one spelling of each accent, so that names that look equal are equal.
    name = " ".join(unicodedata.normalize("NFC", str(value)).split())
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"{quoted(name)} is too long. Use at most {MAX_NAME_LENGTH} characters.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError(f"{quoted(name)} holds a control character. Remove it.")
    return name or None


def _read_drawn(value: object) -> tuple[str, ...] | None:
    keys = [] if value is None else fields.as_list(value)
    return tuple(map(fields.Choice(DRAWABLE).read, keys)) or None


class Device(BaseModel):
    """One given device, in SI units."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: Annotated[str | None, BeforeValidator(_read_name)] = None
    channel_gain: Annotated[float, Quantity("ratio")]  # h
    sensing_rate: Annotated[float, Quantity("bit/s")]  # r
    cycles_per_bit: Annotated[float, Quantity("cycle/bit")]  # C
    sensing_energy: Annotated[float, Quantity("J/bit", zero=True)]  # qˢ
    reward_energy: Annotated[float, Quantity("J/bit", zero=True)]  # qʳ
    max_transmit_power: Annotated[float | None, Quantity("W", optional=True)] = None
    min_cpu_frequency: Annotated[float | None, Quantity("Hz", optional=True)] = None
    max_cpu_frequency: Annotated[float | None, Quantity("Hz", optional=True)] = None
    cpu_coefficient: Annotated[float | None, Quantity(optional=True)] = None
    drawn: Annotated[tuple[str, ...] | None, BeforeValidator(_read_drawn)] = None  # not measured


UNITS = {
    key: kind.unit
    for key in Device.model_fields
    if isinstance(kind := fields.kind_of(Device, key), Quantity)
}


class DeviceRow(NamedTuple):
    """A device as it was written, and where, such as "devices.csv, row 3"."""

    source: str
    values: Mapping[str, Parsed]


def parse_devices(
    entries: Parsed, source: str, draw: Callable[[str, int], Sequence[float]]
) -> dict[str, Device]:
    """Each device in order, under the place where it was written.

    `draw` gives a quantity for so many devices. It serves those that list it as drawn and lack it.
    """
    entries = fields.as_list(entries)
    check_count(len(entries), source)
    rows = [_row(entry, f"{source}, device {number}") for number, entry in enumerate(entries, 1)]
    for key in DRAWABLE:
        for at, value in enumerate(draw(key, len(rows))):
            place, values = rows[at]
            if key not in values and key in fields.as_list(values.get("drawn")):
                rows[at] = DeviceRow(place, {**values, key: value})
    devices = {row.source: _device(row) for row in rows}
    _check_names(devices)
    for key in (*MEASURED, *HARDWARE):
        readings = (
            WrittenValue(row.source, row.values[key], getattr(device, key))
            for row, device in zip(rows, devices.values(), strict=True)
            if getattr(device, key) is not None and key not in (device.drawn or ())
        )
        warn_of_slips(key, readings)
    return devices


def check_count(count: int, source: str) -> None:
    if count == 0:
        raise InputError(f"{source}: lists no device. Add one, or leave the list out to draw them.")
    if count > MAX_DEVICES:
        raise InputError(
            f"{source}: has more than the limit of {MAX_DEVICES:,} devices. Use fewer."
        )


def _row(entry: object, source: str) -> DeviceRow:
    if isinstance(entry, DeviceRow):
        return entry
    if isinstance(entry, Device):
        return DeviceRow(source, dict(entry))
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{source}: {quoted(entry)} is not a device. Write a [[device]] table with "
            f"{', '.join(MEASURED)}; the number of devices to draw is the key devices."
        )
    keys = Device.model_fields
    return DeviceRow(
        source, fields.rekey(entry, lambda key: fields.match_key(key, keys, source), source)
    )


def _device(row: DeviceRow) -> Device:
    try:
        return Device.model_validate(row.values)
    except ValidationError as error:
        raise fields.explain(error, lambda _: row.source) from None


def _check_names(devices: Mapping[str, Device]) -> None:
    owners: dict[str, str] = {}
    for number, (source, device) in enumerate(devices.items(), 1):
        name = device.name or str(number)
        if owners.setdefault(name, source) != source:
            raise InputError(
                f"{source}, name: {quoted(name)} is a duplicate of the name at {owners[name]}. "
                "Rename or remove one of the two."
            )
