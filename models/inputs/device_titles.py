"""Which column of a device table holds what."""

import re
from typing import NamedTuple

from models.inputs import fields
from models.inputs.devices import MAX_NAME_LENGTH, MEASURED, UNITS
from models.inputs.fields import fold
from verify.errors import InputError
from verify.files import units
from verify.files.cells import Line, is_missing, is_number
from verify.files.text import Parsed, quoted, warn

_KEYS = {key: key.replace("_", "[ _.-]*") for key in ("name", *UNITS)}
# The paper's symbols, and short names. Each counts only if no column has the key itself.
_SYMBOLS = {
    "channel_gain": r"\|\|?[hg]\|\|?\^2|channel[ _.-]*power[ _.-]*gain|(?:channel[ _.-]*)?gains?|h",
    "sensing_rate": "r",
    "cycles_per_bit": "c",
    "sensing_energy": "q(?:_n)?[_^. ]?s",
    "reward_energy": "q(?:_n)?[_^. ]?r",
    "max_transmit_power": "p(?:_n)?[_^. ]?max",
    "min_cpu_frequency": "f(?:_n)?[_^. ]?min",
    "max_cpu_frequency": "f(?:_n)?[_^. ]?max",
    "cpu_coefficient": "zeta|ζ",
}
# Where pandas, R, MATLAB and people keep a row's name or its number.
_INDEX = re.compile(r"|unnamed:?0|index|rows?|rownames?|x|v1|var1|\.\.\.1|#|no\.?")
_LABEL = re.compile(r"(?:device|node|user|sensor|client|ue)s?\.?(?:name|id)?|id|label|names")


def _title(names: dict[str, str], subscript: str = "") -> re.Pattern[str]:
    """A key and perhaps a unit: "Channel gain (dB)", "sensing_rate_Mbps", "… in pJ/bit"."""
    keys = "|".join(f"(?P<{key}>{pattern})" for key, pattern in names.items())
    return re.compile(
        f"[#%]? ?(?:{keys}){subscript}"
        r"(?: ?[(\[] ?(?:in )?(?P<enclosed>.*?) ?[)\]]|(?P<gap>[ _.,/]+)(?:in[ _.])?(?P<bare>.*))?",
        re.IGNORECASE | re.ASCII,
    )


_BY_KEY, _BY_SYMBOL = _title(_KEYS), _title(_SYMBOLS, "(?:_?[nki])?")


class Title(NamedTuple):
    key: str
    unit: str
    is_symbol: bool


class Columns(NamedTuple):
    positions: dict[str, int]  # of the name and of each quantity
    units: dict[str, str]  # as the titles give them
    labels: list[int]  # where a row may say what it is


def read_title(title: object) -> Title | None:
    text = units.tidy(title[:MAX_NAME_LENGTH]) if isinstance(title, str) else ""
    match = _BY_KEY.fullmatch(text) or _BY_SYMBOL.fullmatch(re.sub(r"[$\\{}]", "", text))
    if not match:
        return None
    key = next(key for key, found in match.groupdict().items() if found)
    unit, is_symbol = match["enclosed"] or "", match.re is _BY_SYMBOL
    if (match["bare"] or "").strip("_."):
        unit = _unmangled(match["gap"], match["bare"], UNITS.get(key, ""))
        if not unit:
            return None  # another column, such as channel_gain_std
    unit = "" if fold(unit) in ("", "1", "si") else unit
    if is_symbol and unit and not units.fits(unit, UNITS[key]):
        return None  # such as r (m)
    return Title(key, unit, is_symbol)


def _unmangled(gap: str, written: str, unit: str) -> str:
    """The unit in a title, where MATLAB and R turn "(Mbit/s)" into _Mbit_s_ and ..Mbit.s."""
    *parts, last = re.split(r"[_.]+(?:per[_.]+)?", written.strip("_."))
    spellings = ["".join(parts) + "/" + last, "".join(parts) + last] if parts else [last]
    found = next((spelling for spelling in spellings if units.fits(spelling, unit)), "")
    # They do the same to a μ, and then only a wider gap is left of it.
    lost_micro = gap in ("__", "___", "...") and written[-1] in "_."
    return "" if lost_micro and units.fits(f"μ{found}", unit) else found


def header_score(cells: list[Parsed]) -> tuple[int, int, int]:
    """How surely the row heads a device table, its required columns, and all its known ones."""
    titles = [title for title in map(read_title, cells) if title]
    named = {title.key for title in titles}
    in_full = {title.key for title in titles if not title.is_symbol}
    signs = [wanted <= keys for wanted in ({*MEASURED}, {MEASURED[0]}) for keys in (in_full, named)]
    required = len(named.intersection(MEASURED))
    return sum(signs), required, len(named) if required else 0


def find_columns(header: Line, rows: list[Line], source: str) -> Columns:
    source = f"{source}, row {header.number}"
    read = {at: title for at, cell in enumerate(header.cells) if (title := read_title(cell))}
    in_full = {title.key for title in read.values() if not title.is_symbol}
    titles = {at: t for at, t in read.items() if not (t.is_symbol and t.key in in_full)}
    positions: dict[str, int] = {}
    for at, (key, _, _) in titles.items():
        text = header.cells[at]
        if re.search(r"M ?W[\W_]*$", text) and not text.lstrip()[:1].islower():
            raise InputError(
                f"{source}, {key}: in a title in capitals, MW may be milliwatts or megawatts. "
                "Write mW or W."
            )
        if positions.setdefault(key, at) != at:
            raise InputError(f"{source}, {key}: two columns have this title. Keep one.")
    first_column = [header.cells[0], *(row.cells[0] for row in rows)]
    if positions.get("name") != 0 and header_score(first_column)[1] > max(len(positions), 1):
        raise InputError(f"{source}: has a row for each quantity. Give each device a row instead.")

    others = {at: str(cell) for at, cell in enumerate(header.cells) if at not in titles}
    labels = [
        at
        for at, title in others.items()
        if at == 0 or _LABEL.fullmatch(fold(title)) or (not title and at < min(titles))
    ]
    if "name" in positions:
        labels.insert(0, positions["name"])
    elif holders := [at for at in labels if _holds_names(others[at], [r.cells[at] for r in rows])]:
        positions["name"] = holders[0]
        del others[holders[0]]
    unused = {at: title for at, title in others.items() if title}
    numeric = [
        title
        for at, title in unused.items()
        if at not in labels and any(is_number(row.cells[at]) for row in rows)
    ]
    _check_absent([key for key in UNITS if key not in positions], unused, numeric, source)
    if unused:
        warn(f"{source}: these columns are not used: {quoted([*unused.values()])[1:-1]}.")
    # Together the five symbols are the paper's. On its own, r may as well be a radius.
    if not positions.keys() >= {*MEASURED}:
        for at, title in titles.items():
            if title.is_symbol and "gain" not in fold(header.cells[at]):
                warn(f"{source}: the column {quoted(header.cells[at])} is read as {title.key}.")
    return Columns(positions, {title.key: title.unit for title in titles.values()}, labels)


def _holds_names(title: str, cells: list[Parsed]) -> bool:
    names = [str(cell) for cell in cells if not is_missing(cell)]
    if not names or len({*names}) < len(names) or max(map(len, names)) > MAX_NAME_LENGTH:
        return False
    if _LABEL.fullmatch(fold(title)):
        return True
    is_count = all(re.fullmatch(r"[-#%/ \d.,]+", name) for name in names)
    return bool(_INDEX.fullmatch(fold(title))) and not is_count


def _check_absent(
    absent: list[str], unused: dict[int, str], numeric: list[str], source: str
) -> None:
    """To ignore a mistyped column would put a default or a drawn value in its place."""
    missing = [key for key in MEASURED if key in absent]
    for title in unused.values():
        stem, *unit = re.split(r"[(\[]", title.rstrip(")] "))
        guesses = [key for key in absent if fold(stem).startswith(fold(key))]
        guesses += filter(None, [fields.nearest(stem, absent, cutoff=0.8)])
        guesses += [
            key
            for key in missing[MEASURED[0] in missing :]
            if title in numeric
            and (fold(stem) in key.split("_") or (unit and units.fits(unit[0], UNITS[key])))
        ]
        if guesses and not (unit and len(fold(stem)) == 1):
            raise InputError(
                f"{source}: the column {quoted(title)} is unknown. Did you mean {guesses[0]}? "
                "A unit goes in brackets after the title; an unrelated column needs another title."
            )
    if MEASURED[0] in missing:
        raise InputError(f"{source}: has no column {MEASURED[0]}. Add it to the header.")
    if 0 < len(missing) <= len(numeric) and len(missing) < len(MEASURED) - 1:
        raise InputError(
            f"{source}: has no column {', '.join(missing)}, but has {quoted(numeric)[1:-1]}. "
            "Correct the title, or remove that column to have the missing quantity drawn."
        )
