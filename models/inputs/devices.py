"""Devices that the user gives, whether as [[device]] tables or as rows of a device table."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from models.errors import InputError
from models.inputs import fields, units
from models.inputs.fields import Quantity, fold
from models.inputs.files import quoted
from models.inputs.sheets import Sheet, read_sheet
from models.inputs.slips import Reading, warn, warn_of_slips
from models.limits import MAX_DEVICES

MEASURED = ("channel_gain", "sensing_rate", "cycles_per_bit", "sensing_energy", "reward_energy")
# A device that leaves one of these out takes the scenario's.
HARDWARE = ("max_transmit_power", "min_cpu_frequency", "max_cpu_frequency", "cpu_coefficient")
MAX_NAME_LENGTH = 200


def _read_name(value: Any) -> str | None:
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


_UNITS = {
    key: kind.unit
    for key in Device.model_fields
    if isinstance(kind := fields.kind_of(Device, key), Quantity)
}
# A title is a key and perhaps a unit: "Channel gain (dB)", "sensing_rate_Mbps", "… in pJ/bit".
_TITLE = re.compile(
    f"#? ?(?P<key>{'|'.join(key.replace('_', '[ _-]*') for key in Device.model_fields)})"
    r"(?: ?[(\[] ?(?:in )?(?P<enclosed>.*?) ?[)\]]|[ _,/]+(?:in )?(?P<bare>.*))?",
    re.IGNORECASE | re.ASCII,
)
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average")


class Row(NamedTuple):
    """A device as it was written, and where, such as "devices.csv, row 3"."""

    source: str
    values: Mapping[str, Any]


def parse_devices(entries: Any, source: str) -> dict[str, Device]:
    """Each device in order, under the place where it was written."""
    entries = fields.as_list(entries)
    _check_count(len(entries), source)
    rows = [_row(entry, f"{source}, device {number}") for number, entry in enumerate(entries, 1)]
    devices = {row.source: _device(row) for row in rows}
    _check_names(devices)
    for key in (*MEASURED, *HARDWARE):
        readings = (
            Reading(row.source, row.values[key], getattr(device, key))
            for row, device in zip(rows, devices.values(), strict=True)
            if getattr(device, key) is not None
        )
        warn_of_slips(key, readings)
    return devices


def _check_count(count: int, source: str) -> None:
    if count == 0:
        raise InputError(f"{source}: lists no device. Add one, or leave the list out to draw them.")
    if count > MAX_DEVICES:
        raise InputError(
            f"{source}: has more than the limit of {MAX_DEVICES:,} devices. Use fewer."
        )


def _row(entry: Any, source: str) -> Row:
    if isinstance(entry, Row):
        return entry
    if isinstance(entry, Device):
        return Row(source, dict(entry))
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{source}: {quoted(entry)} is not a device. Write a [[device]] table with "
            f"{', '.join(MEASURED)}; the number of devices to draw is the key devices."
        )
    keys = Device.model_fields
    return Row(source, fields.rekey(entry, lambda key: fields.match_key(key, keys, source), source))


def _device(row: Row) -> Device:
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


def read_device_table(path: str | Path) -> list[Row]:
    """A table's rows, with the header's units and the table's decimal mark applied to each cell."""
    sheet = read_sheet(path, MEASURED, lambda title: _read_title(title)[0])
    (_, header), *lines = sheet.lines
    columns = _columns(sheet)
    records = {
        f"{sheet.source}, row {number}": {key: cells[at] for key, at in columns.items()}
        for number, cells in lines
        if cells != header
    }
    implied = {key: _read_title(header[at])[1] for key, at in columns.items()}
    first = next(iter(records), None)
    if first and (beneath := _units_beneath(records[first])):
        implied = {key: beneath.get(key) or unit for key, unit in implied.items()}
        del records[first]
    _check_count(len(records), sheet.source)
    mark = _decimal_mark(records, sheet.delimiter)
    return [_table_row(source, record, implied, mark) for source, record in records.items()]


def _read_title(title: Any) -> tuple[str | None, str]:
    """The key that a column's title names, if any, and the unit that it gives."""
    match = _TITLE.fullmatch(units.tidy(str(title)[:MAX_NAME_LENGTH]))
    if not match:
        return None, ""
    key = fields.match_key(match["key"], Device.model_fields, "header")
    if match["bare"] and not units.fits(match["bare"], _UNITS.get(key, "")):
        return None, ""  # another column, such as channel_gain_std
    unit = match["enclosed"] or match["bare"] or ""
    return key, "" if fold(unit) in ("", "1", "si") else unit


def _columns(sheet: Sheet) -> dict[str, int]:
    number, header = sheet.lines[0]
    source = f"{sheet.source}, row {number}"
    columns: dict[str, int] = {}
    others = []
    for position, title in enumerate(header):
        key = _read_title(title)[0]
        if key is None:
            others += [str(title)] if title != "" else []
        elif re.search(r"M ?W\W*$", title) and not title.lstrip()[:1].islower():
            raise InputError(
                f"{source}, {key}: in a title in capitals, MW may be milliwatts or megawatts. "
                "Write mW or W."
            )
        elif columns.setdefault(key, position) != position:
            raise InputError(f"{source}, {key}: two columns have this title. Keep one.")
    # Ignoring a mistyped optional column would silently put the default in its place.
    absent = [key for key in _UNITS if key not in columns]
    for title in others:
        stem = re.split(r"[(\[]", title)[0]
        begun = (key for key in absent if fold(stem).startswith(fold(key)))
        if guess := next(begun, None) or fields.nearest(stem, absent, cutoff=0.8):
            raise InputError(
                f"{source}: the column {quoted(title)} is unknown. Did you mean {guess}? "
                "A unit goes in brackets after the title; an unrelated column needs another title."
            )
    if missing := [key for key in MEASURED if key in absent]:
        raise InputError(f"{source}: has no column {', '.join(missing)}. Add it to the header.")
    if others:
        warn(f"{source}: these columns are not used: {quoted(others)[1:-1]}.")
    return columns


def _units_beneath(record: Mapping[str, Any]) -> dict[str, str]:
    """The units in a second header row. A row that holds anything else gives none."""
    filled = [key for key in record if key in _UNITS and record[key] != ""]
    given = {key: str(record[key]).strip("()[]-–") for key in filled}
    fitting = all(not unit or units.fits(unit, _UNITS[key]) for key, unit in given.items())
    return given if fitting else {}


def _decimal_mark(records: Mapping[str, Mapping[str, Any]], delimiter: str) -> str:
    """The mark that the table's own numbers prove, or "" if they prove none or both."""
    marks = {
        units.decimal_mark_of(cell)
        for record in records.values()
        for key, cell in record.items()
        if key in _UNITS and isinstance(cell, str)
    }
    proven = "".join(mark for mark in marks if mark)
    if not proven and delimiter == ",":  # who writes decimal commas separates by something else
        return "."
    return proven if len(proven) == 1 else ""


def _table_row(
    source: str, record: Mapping[str, Any], implied: Mapping[str, str], mark: str
) -> Row:
    values = {key: cell for key, cell in record.items() if cell != ""}
    if len(values) == 1:
        raise InputError(
            f"{source}: holds only {quoted(*values.values())}, which is not a device. "
            "Complete or remove the row, or begin it with # if it is a remark."
        )
    name = str(values.get("name", ""))
    if fold(name).rstrip(":") in _SUMMARIES:
        raise InputError(f"{source}: {quoted(name)} is a summary, not a device. Remove the row.")
    if re.match(r"# ?[^\d ]", name):
        warn(f"{source}: {quoted(name)} is read as a device. To leave it out, delete the row.")
    for key, cell in values.items():
        if key in _UNITS and not fields.is_none(cell):
            try:
                values[key] = units.restate(cell, mark, implied[key])
            except ValueError as error:
                raise InputError(f"{source}, {key}: {error}") from None
    return Row(source, values)
