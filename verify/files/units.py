"""Numbers as people type them, with or without a unit, converted to SI.

Each function raises ValueError with the fault and its mend; the caller adds the place.
"""

import math
import numbers
import re
import unicodedata
from decimal import Context, Decimal
from functools import lru_cache

from verify.files.text import Parsed, quoted

# Decimal arithmetic makes "28.1 kbit" the very float that 28100 is. Overflow gives infinity.
_EXACT = Context(prec=34, traps=[])
_POWERS = {
    "a": -18, "f": -15, "p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2,
    "k": 3, "M": 6, "G": 9, "T": 12,
}  # fmt: skip


def _prefixed(bases: str, prefixes: str, factor: int = 1) -> dict[str, Decimal]:
    """The size of each spelling in `bases`, alone and with each letter of `prefixes`."""
    powers = {"": 0} | {prefix: _POWERS[prefix] for prefix in prefixes}
    return {
        prefix + base: Decimal(factor).scaleb(power)
        for base in bases.split()
        for prefix, power in powers.items()
    }


_DATA = _prefixed("bit bits b", "kMGT") | _prefixed("B byte bytes", "kMGT", 8)
_DATA |= {
    "Kib": Decimal(2**10),
    "Mib": Decimal(2**20),
    "KiB": Decimal(2**13),
    "MiB": Decimal(2**23),
}
_RATES = {name + per: size for name, size in _DATA.items() for per in ("/s", "/sec", "ps")}
# For each SI unit, the size of every unit in which it may be written.
_SCALES: dict[str, dict[str, Decimal]] = {
    "": {"%": Decimal("0.01")},
    "ratio": _prefixed("linear lin W/W", ""),
    "W": _prefixed("W watt watts", "pnμumkM"),
    "Hz": _prefixed("Hz cycles/s", "kMGT"),
    "W/Hz": _prefixed("W/Hz", "afpnμum"),
    "bit": _DATA,
    "bit/s": _RATES,
    "J": _prefixed("J", "pnμumkM") | _prefixed("Wh", "mk", 3600),
    "J/bit": _prefixed("J/bit J/b", "fpnμum"),
    "cycle/bit": _prefixed("cycle/bit cycles/bit cycles", "k"),
    "s": _prefixed("s sec", "nμum") | _prefixed("second seconds", "") | {"min": Decimal(60)},
    "m": _prefixed("m", "mck"),
}
# Each decibel unit with its reference level, in dB over the SI unit.
_DECIBELS = {"ratio": {"dB": 0}, "W": {"dBm": -30, "dBW": 0}, "W/Hz": {"dBm/Hz": -30, "dBW/Hz": 0}}
# What a message suggests for each SI unit.
_USUAL = {
    "": "a bare number",
    "ratio": "dB, or a bare number for the linear ratio",
    "W": "W, mW, dBm or dBW",
    "Hz": "Hz, kHz, MHz or GHz",
    "W/Hz": "W/Hz or dBm/Hz",
    "bit": "bit, kbit, Mbit or kB",
    "bit/s": "bit/s, kbit/s or Mbit/s",
    "J": "J, mJ or kJ",
    "J/bit": "J/bit, nJ/bit or pJ/bit",
    "s": "s or ms",
}

_DASHES = str.maketrans("−–‐", "---", "\u200b\ufeff")
_QUANTITY = re.compile(
    r"(?P<sign>[+-]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ _'’](?=\d{3}(?!\d)))*+)"  # 2.5, 0,25 or 1 000 000
    r"(?:(?:[eE]| ?[x×*·] ?10(?:\^|\*\*))(?P<exponent>[+-]?\d{1,4}))?"  # e-3 or ×10^-3
    r"(?: ?/ ?(?P<divisor>[1-9]\d{0,15}))?"  # the /3 of 1/3
    r" ?(?P<unit>(?:[^\W\d_]|%).*)?"  # whatever begins with a letter or %
)
_LONGEST_COMPLEX = 100  # characters that `_COMPLEX` sees, since it is slow on a very long cell
_REAL = r"[\d.,]+(?:e[+-]?\d+)?"
_IMAGINARY = rf"(?:{_REAL}\*?(?:[ij]|im)|[ij]\*?{_REAL})"
_COMPLEX = re.compile(rf"\(?[+-]?(?:{_REAL}[+-]{{1,2}})?{_IMAGINARY}\)?", re.IGNORECASE)
# In 1.234 and 1,234, the mark may part decimals or thousands.
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNGROUPED = re.compile(r"\d*[.,]?\d*")
# One mark between all the thousands, and perhaps another before the decimals: 1,234,567.8.
_GROUPED = re.compile(r"[1-9]\d{0,2}([., _'’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def tidy(text: str) -> str:
    """Text with plain spaces, digits and minus signs."""
    if not text.isascii():
        # Normalising alone would turn 10⁶ into 106.
        text = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(text.split())


def to_si(value: object, unit: str) -> float:
    """A finite float in `unit`, from a number or from text such as "42 dBm"."""
    if isinstance(value, str):
        number, written = split_quantity(value)
        result = _convert(number, written, unit)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
    elif isinstance(value, complex):
        raise _not_real(value)
    else:
        raise ValueError(f"{quoted(value)} is not a number. Give one number.")
    if not math.isfinite(result):
        raise ValueError(f"{quoted(value)} is not finite. Give a finite number.")
    return result


def split_quantity(text: str, decimal_mark: str = ".") -> tuple[Decimal, str]:
    """The number and the unit as written. 1.234 and 1,234 need their mark to be `decimal_mark`."""
    if text.startswith("="):
        raise ValueError(
            f"{quoted(text)} is a formula that was never calculated. Write its value, or "
            "recalculate the workbook in a spreadsheet program and save it."
        )
    match = _match(text)
    if not match and _COMPLEX.fullmatch(tidy(text[:_LONGEST_COMPLEX]).replace(" ", "")):
        raise _not_real(text)
    if not match or not any(form.fullmatch(match["digits"]) for form in (_UNGROUPED, _GROUPED)):
        raise ValueError(f"{quoted(text)} is not a finite number. Write one like 2.5 or 1e-3.")
    digits = match["digits"]
    mark = _evident_mark(match)
    if mark == "":
        mark = digits[-4]  # three digits follow it
        if mark != decimal_mark:
            raise ValueError(
                f"{quoted(text)} is ambiguous: {mark!r} may mark thousands or decimals. "
                f"Write {digits.replace(mark, '')} or {digits}0."
            )
    whole, _, fraction = digits.partition(mark) if mark else (digits, "", "")
    whole = re.sub(r"\D", "", whole)
    number = Decimal(f"{match['sign']}{whole}.{fraction}e{match['exponent'] or 0}")
    return _EXACT.divide(number, int(match["divisor"] or 1)), match["unit"] or ""


def _not_real(value: complex | str) -> ValueError:
    return ValueError(
        f"{quoted(value)} is complex. Give a real number: for a channel, its squared magnitude "
        "abs(h)^2, summed over the antennas."
    )


def restate(cell: object, decimal_mark: str, implied_unit: str) -> str:
    """A table's cell as text that means the same with no table around it."""
    if isinstance(cell, str):
        number, written = split_quantity(cell, decimal_mark)
    else:
        number = Decimal(repr(to_si(cell, "")))
        written = ""
    # A fourth decimal shows that the point of 1.234 does not part thousands.
    padding = "0" if _EITHER_MARK.fullmatch(str(number).lstrip("-")) else ""
    return f"{number}{padding} {written or implied_unit}".strip()


def is_quantity(text: str) -> bool:
    """Whether the text is a number, alone or with a unit that is known."""
    match = _match(text)
    return match is not None and (not match["unit"] or is_unit(match["unit"]))


def is_unit(written: str) -> bool:
    return any(fits(written, unit) for unit in _SCALES)


def written_unit(value: object) -> str:
    """The unit that a value carries, or "" if it has none."""
    match = _match(value) if isinstance(value, str) else None
    return (match["unit"] or "") if match else ""


def decimal_mark_of(text: str) -> str | None:
    """The decimal mark that this one number proves its writer to use, if it proves any."""
    match = _match(text)
    return (_evident_mark(match) or None) if match else None


def _match(text: str) -> re.Match[str] | None:
    text = tidy(text)
    if text.startswith(("10^", "10**")):
        text = f"1×{text}"
    return _QUANTITY.fullmatch(text)


def _evident_mark(match: re.Match[str]) -> str | None:
    """The decimal mark: None if the digits have no mark, and "" if they read both ways."""
    digits = match["digits"]
    marks = re.findall("[.,]", digits)
    if not marks:
        return None
    if _EITHER_MARK.fullmatch(digits) and not match["exponent"]:
        return ""
    if marks.count(marks[-1]) > 1:  # only a thousands mark repeats
        return "," if marks[-1] == "." else "."
    return marks[-1]


@lru_cache
def resolve_unit(written: str, unit: str) -> str:
    """The known spelling of a unit. Letter case is free wherever it cannot change the meaning."""
    sizes: dict[str, Parsed] = _SCALES[unit] | _DECIBELS.get(unit, {})
    name = tidy(written).replace(" per ", "/").replace(" ", "")
    if name in sizes:
        return name
    alike = [known for known in sizes if known.casefold() == name.casefold()]
    if len({sizes[known] for known in alike}) > 1:
        # A small b, as in the paper's Kb, is a bit. A capital may be a byte or just a capital.
        bits = [known for known in alike if "b" in known and "b" in name]
        if not bits:
            raise ValueError(
                f"the unit {quoted(written)} is ambiguous. Write {alike[0]} or {alike[1]}."
            )
        alike = bits
    if not alike or name == "mHz":  # a well-formed millihertz is not a megahertz
        raise ValueError(f"the unit {quoted(written)} does not fit. Use {_USUAL.get(unit, unit)}.")
    return alike[0]


def fits(written: str, unit: str) -> bool:
    try:
        resolve_unit(written, unit)
    except ValueError:
        return False
    return True


def _convert(number: Decimal, written: str, unit: str) -> float:
    if not written:
        return float(number)
    if written in ("i", "j") and unit != "J":
        raise _not_real(f"{number}{written}")
    name = resolve_unit(written, unit)
    if name in _SCALES[unit]:
        return float(_EXACT.multiply(number, _SCALES[unit][name]))
    bels = _EXACT.divide(_EXACT.add(number, _DECIBELS[unit][name]), 10)
    return float(_EXACT.power(10, bels))


def si_symbol(unit: str) -> str:
    """A unit as it is printed. A power ratio may be given in dB but has no symbol."""
    return "" if unit == "ratio" else unit
