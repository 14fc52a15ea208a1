"""The devices in the rows of a table."""

import contextlib
import math
import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

from models.inputs.device_titles import Columns, find_columns, header_score
from models.inputs.devices import DRAWABLE, MEASURED, UNITS, DeviceRow, check_count
from models.inputs.fields import LARGEST
from verify.errors import InputError
from verify.files import units
from verify.files.cells import Line, Look, decimal_mark, is_missing, is_number
from verify.files.sheets import read_sheet
from verify.files.summaries import Entry, find_summaries, sums_up_column
from verify.files.text import Parsed, quoted, warn
from verify.limits import MAX_DEVICES

_NO_HEADER = (
    "Above the devices, name the column channel_gain (a power gain: the channel's squared "
    f"magnitude) and any of name, {', '.join(DRAWABLE)}."
)


def read_device_table(path: str | Path) -> list[DeviceRow]:
    """A table's rows, with the header's units and the table's decimal mark applied to each cell."""
    # Twice the limit leaves room for repeated headers.
    sheet = read_sheet(path, header_score, _NO_HEADER, enough=2 * MAX_DEVICES)
    source, (header, *lines) = sheet.source, sheet.lines
    if sum(not line.is_marked for line in lines) >= 2 * MAX_DEVICES:
        check_count(len(lines), source)
    lines = [line for line in lines if line.cells != header.cells]
    lines = _without_remarks(lines, header, source)
    columns = find_columns(header, lines, source)
    # R writes an empty row as NA throughout, under its number.
    lines = [
        line
        for line in lines
        if not all(is_missing(line.cells[at]) for at in columns.positions.values())
        or not any(line.cells[at] for at in columns.positions.values())
    ]
    if lines and (beneath := _units_beneath(lines[0], columns)):
        columns.units.update(beneath)
        del lines[0]
    check_count(len(lines), source)

    quantities = {key: at for key, at in columns.positions.items() if key in UNITS}
    cells = (line.cells[at] for line in lines for at in quantities.values())
    mark = decimal_mark(cells, "," if sheet.delimiter == " " else sheet.delimiter)
    _check_summaries(lines, columns, mark, source)
    _warn_of_concealed(lines, quantities["channel_gain"], source)
    drawn = tuple(
        key
        for key in DRAWABLE
        if key not in quantities or all(is_missing(line.cells[quantities[key]]) for line in lines)
    )
    rows = [_row(line, columns, mark, drawn, f"{source}, row {line.number}") for line in lines]
    # One device may be called NA. Several have no name.
    names = Counter(row.values.get("name") for row in rows)
    return [
        row._replace(values={**row.values, "name": None})
        if is_missing(name := row.values.get("name")) and names[name] > 1
        else row
        for row in rows
    ]


def _without_remarks(lines: list[Line], header: Line, source: str) -> list[Line]:
    """A row that begins with # is a remark, unless that is how the table labels its devices."""

    def has_values(line: Line) -> bool:
        numbers = line.filled[1:] + [str(line.filled[0]).lstrip("#%/ ")] * (len(header.cells) == 1)
        return len(line.filled) >= min(4, len(header.filled)) and any(map(is_number, numbers))

    lines = [line for line in lines if not line.is_marked or has_values(line)]
    plain = [str(line.cells[0]) for line in lines if not line.is_marked and has_values(line)]
    # Beside "gate", "#2" is a name. Beside "1" and "3", or beside numbers, it is a remark.
    counted = all(re.match(r"[-+.]?\d", label) for label in plain)
    kept = []
    for line in lines:
        first = str(line.filled[0])
        if line.is_marked and plain and (counted or not re.match(r"# ?\d", first)):
            warn(
                f"{source}, row {line.number}: is skipped as a remark, since it begins with "
                f"{quoted(first)}. If it is a device, remove the {first[0]}."
            )
        else:
            kept.append(line)
    return kept


def _units_beneath(line: Line, columns: Columns) -> dict[str, str]:
    """The units in a second header row. A row that holds anything else gives none."""
    cells = {key: str(line.cells[at]) for key, at in columns.positions.items() if key in UNITS}
    given = {key: unit for key, cell in cells.items() if (unit := cell.strip("()[]-–"))}
    return given if all(units.fits(unit, UNITS[key]) for key, unit in given.items()) else {}


def _check_summaries(lines: list[Line], columns: Columns, mark: str, source: str) -> None:
    entries = []
    for line in lines:
        numbers, formulas = {}, {}
        for key in columns.positions.keys() & UNITS.keys():
            at = columns.positions[key]
            with contextlib.suppress(ValueError):  # reported when the row is read
                number = units.split_quantity(units.restate(line.cells[at], mark, ""))[0]
                if not number or 1 / LARGEST <= abs(number) <= LARGEST:
                    numbers[key] = number
            if (formula := line.look(at).formula) and sums_up_column(formula, at):
                formulas[key] = formula
        labels = [
            str(cell)
            for at in columns.labels
            if not is_missing(cell := line.cells[at])
            and (at == columns.positions.get("name") or not is_number(cell))
        ]
        entries.append(Entry(labels, numbers, dict(sorted(formulas.items()))))
    findings = sorted(find_summaries(entries))
    for place, reason, is_sure in sorted(findings, key=lambda finding: not finding.is_sure):
        labels = list(entries[place].labels)
        row = f"{source}, row {lines[place].number}: {quoted(labels[0]) if labels else 'this'}"
        if is_sure:
            raise InputError(
                f"{row} is a summary, not a device: {reason}. "
                "Remove the row or, if it is a device, give it another name."
            )
        warn(f"{row} is read as a device, but may be a summary: {reason}. If so, remove the row.")


def _warn_of_concealed(lines: list[Line], position: int, source: str) -> None:
    for how in sorted({line.look(position).concealed for line in lines} - {""}):
        numbers = [line.number for line in lines if line.look(position).concealed == how]
        rows = f"row{'s' * (len(numbers) > 1)} {quoted(numbers)[1:-1]}"
        warn(f"{source}, {rows}: {how}, but used. To leave a device out, delete its row.")


def _row(line: Line, columns: Columns, mark: str, drawn: tuple[str, ...], source: str) -> DeviceRow:
    values: dict[str, Parsed] = {}
    for key, at in columns.positions.items():
        cell, optional = line.cells[at], key in drawn or key not in ("name", *MEASURED)
        if cell != "" and not (optional and is_missing(cell)):
            values[key] = cell
    if len(values) == 1 and (len(drawn) < len(DRAWABLE) or "name" in values):
        raise InputError(
            f"{source}: holds only {quoted(*values.values())}, which is not a device. "
            "Complete or remove the row, or begin it with # if it is a remark."
        )
    for key in [key for key in values if key in UNITS]:
        try:
            text = units.restate(values[key], mark, columns.units[key])
            look = line.look(columns.positions[key])
            values[key] = _as_shown(values[key], text, look, key, source) if look.unit else text
        except ValueError as error:
            raise InputError(f"{source}, {key}: {error}") from None
    return DeviceRow(source, values | ({"drawn": drawn} if drawn else {}))


def _as_shown(number: float, text: str, look: Look, key: str, source: str) -> str:
    """A cell whose format shows a unit. `text` is what it would mean without that format."""
    scaled = Decimal(repr(number)).scaleb(-3 * look.thousands)
    shown = units.restate(float(scaled), ".", look.unit)
    if not units.fits(look.unit, UNITS[key]):
        if not look.thousands and not units.written_unit(text):
            warn(
                f"{source}, {key}: its format shows {quoted(look.unit)}, which is no unit of "
                f"{key}. It is read as {text}, in SI units."
            )
        elif not look.thousands and units.is_unit(look.unit):
            units.resolve_unit(look.unit, UNITS[key])
        return text
    meanings = (units.to_si(each, UNITS[key]) for each in (text, shown))
    if units.written_unit(text) and not math.isclose(*meanings):
        raise ValueError(
            f"its format shows {quoted(shown)}, but by its title it is {quoted(text)}. "
            "Correct one of the two."
        )
    return shown
