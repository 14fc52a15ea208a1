"""Which of the things in someone's file are the variables of an allocation."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from models.allocation import PER_DEVICE, PHASES
from models.choices import ACCESSES, Access
from models.inputs.fields import as_list, fold, nearest, rekey
from models.network import Network
from verify.errors import InputError
from verify.files.text import Parsed, quoted, warn
from verify.files.units import fits, tidy, to_si
from verify.files.variables import Workspace, entries_as_arrays, listing, single, without_labels

UNITS = {"eta": ""} | dict.fromkeys(PHASES, "s")
UNITS |= dict(zip(PER_DEVICE, ("W", "W", "Hz", "Hz"), strict=True))
SYMBOLS = dict(zip(UNITS, ["η", "tau_h", "tau_s", "tau_l", "tau_c", *"Ppfb"], strict=True))
POINT_KEYS = ("allocation", "point")
_SPELLINGS = {
    fold(spelling): name
    for name, symbol in SYMBOLS.items()
    for spelling in (name, symbol, symbol.replace("tau", "τ"))
}
_WITH_UNIT = re.compile(r"(.+?) ?[(\[] ?([^][()]+?) ?[)\]]|(.+?)[_.]+([^\W_]+)[_.]*")
_LIKE_BANDWIDTH = re.compile(
    r"band|(?:^|[\W_])(?:b|bw)(?:[\W_\d]|$|n$|k$|i$|s$|opt|star|vec|best|sol|alloc)|^(?:opt|best)b",
    re.IGNORECASE,
)
_LIKE_ACCESS = re.compile("access|mode|scheme|protocol|type|^ma$", re.IGNORECASE)


class Written(NamedTuple):
    value: Parsed
    unit: str  # of its bare numbers, as its key gives it


class FoundVariables(NamedTuple):
    variables: dict[str, Written]
    unused: dict[str, Parsed]  # beside the variables
    outside: dict[str, Parsed]  # the rest of the file, if the variables are in a struct


def read_key(key: object) -> tuple[str | None, str]:
    """The variable that a key such as "tau_h (ms)" names, if any, and the unit that it gives."""
    text, unit = tidy(str(key)[:100]), ""
    if fold(text) not in _SPELLINGS and (match := _WITH_UNIT.fullmatch(text)):
        text, unit = match[1] or match[3], match[2] or match[4]
    name = "beam_power" if text == "P" else _SPELLINGS.get(fold(text))
    return (name, unit) if name and (not unit or fits(unit, UNITS[name])) else (None, "")


def find_variables(content: Mapping[str, Parsed], network: Network, source: str) -> FoundVariables:
    size = network.size
    point = _point(content, source)
    outside = {} if point is content else {k: v for k, v in content.items() if v is not point}
    named = {read_key(key)[0] for key in point if tidy(str(key)) not in ("B", "F")}
    point = entries_as_arrays(
        point, lambda name, key: read_key(name)[0] in UNITS.keys() - named and not read_key(key)[0]
    )
    names = {key: read_key(key)[0] for key in point}
    bare = {name for key, name in names.items() if not read_key(key)[1]}
    for key, name in names.items():
        letter, count = tidy(str(key)), len(as_list(point[key]))
        # In a workspace, B is the whole band, F may be anything, and p_dBm is a copy of p.
        if letter in ("B", "F"):
            if letter.lower() in point or count != size or _is_whole_band(point[key], network):
                names[key] = None
        elif name in bare and read_key(key)[1]:
            names[key] = None
        if point[key] is None and isinstance(content, Workspace):  # there, but not readable
            names[key] = None
    given = {key: Written(value, read_key(key)[1]) for key, value in point.items() if names[key]}
    written = rekey(given, lambda key: names[key] or key, source)
    absent = [word for name in UNITS if name not in written for word in (name, SYMBOLS[name])]
    unused = {key: value for key, value in point.items() if not names[key]}
    for key, value in unused.items():
        if _is_label(key) or value is None or _is_whole_band(value, network):
            continue
        guess = nearest(str(key), absent, cutoff=0.75)
        # A mistyped bandwidth must not turn the point into NOMA's, but a lone number is not one.
        if guess and (guess != "bandwidth" or len(as_list(value)) == size):
            raise InputError(
                f"{source}: the key {quoted(key)} is unknown. Did you mean {guess}? "
                f"It holds {listing(point)}."
            )
    # Under NOMA, scripts tend to write an empty bandwidth rather than none.
    filled = {
        name: each for name, each in written.items() if as_list(each.value) not in ([], [None])
    }
    return FoundVariables(filled, unused, outside)


def _is_label(key: object) -> bool:
    return fold(str(key)) in ("access", "format")


def warn_of_unused(found: FoundVariables, source: str) -> None:
    unused = {k: v for k, v in without_labels(found.unused).items() if not _is_label(k)}
    if unused:
        warn(f"{source}: these keys are not used: {listing(unused)}.")


def _point(content: Mapping[str, Parsed], source: str) -> Mapping[str, Parsed]:
    """The variables: under "allocation" or "point", at the top, or in the only struct with any."""
    for key, value in content.items():
        if fold(str(key)) in POINT_KEYS:
            if not isinstance(value, Mapping):
                raise InputError(
                    f"{source}, {key}: holds no point. Give one that has its variables."
                )
            return value
    holders = {
        key: value
        for key, value in {"the top level": content, **content}.items()
        if isinstance(value, Mapping) and "eta" in {read_key(each)[0] for each in value}
    }
    if len(holders) > 1:
        raise InputError(f"{source}: holds a point in each of {', '.join(holders)}. Keep one.")
    return next(iter(holders.values()), content)


def settle_access(
    found: FoundVariables, said: Access | None, network: Network, source: str
) -> Access:
    """The access, from the bandwidths unless it is said. Where the file leaves doubt, refuse."""
    if "bandwidth" not in found.variables and said != "noma":
        for key, value in found.outside.items():
            name, unit = read_key(key)
            fits_devices = name == "bandwidth" and len(_numbers(value)) == network.size
            if fits_devices and (said or _fills_band(value, network)):
                found.variables["bandwidth"] = Written(value, unit)
                warn(f"{source}: {quoted(key)} stands apart, and is read as the point's bandwidth.")
                break
    if said:
        return said
    access: Access = "fdma" if "bandwidth" in found.variables else "noma"
    for key, value in _leaves(found.outside | found.unused):
        word = single(value)
        names_other = isinstance(word, str) and fold(word) in {*ACCESSES} - {access}
        if names_other and _LIKE_ACCESS.search(key):
            raise InputError(
                f"{source}, {key}: says {quoted(word)}, but the point has "
                f"{'no ' * (access == 'noma')}bandwidths. Choose with --access fdma|noma."
            )
        if access == "noma" and _may_be_bandwidths(key, value, network):
            if value is None:
                raise InputError(
                    f"{source}, {key}: holds no real numbers. Save the bandwidths as plain "
                    "numbers or, if the point is for NOMA, say --access noma."
                )
            raise InputError(
                f"{source}: has no bandwidth (or b) among its variables, but {quoted(key)} may be "
                "it. If so, save it as b beside the others, as real numbers. If the point is for "
                "NOMA, say --access noma."
            )
    return access


def _leaves(values: Mapping[Parsed, Parsed], prefix: str = "") -> Iterator[tuple[str, Parsed]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and prefix.count(".") < 4:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _may_be_bandwidths(key: str, value: object, network: Network) -> bool:
    numbers = _numbers(value)
    if _LIKE_BANDWIDTH.search(key):
        is_nested = any(isinstance(item, list) for item in as_list(value))
        if value is None or is_nested or (len(numbers) > 1 and not _is_whole_band(value, network)):
            return True
    return len(numbers) == network.size > 1 and _fills_band(value, network)


def _is_whole_band(value: object, network: Network) -> bool:
    """A table repeats the setting B in every row."""
    return network.size > 1 and set(_numbers(value)) == {network.bandwidth}


def _fills_band(value: object, network: Network) -> bool:
    """Whether the values add up to the band, in Hz, kHz, MHz or shares, as FDMA's optimum does."""
    numbers, band = _numbers(value), network.bandwidth
    return min(numbers) > 0 and any(
        abs(sum(numbers) / whole - 1) < 0.02 for whole in (band, band / 1e3, band / 1e6, 1)
    )


def _numbers(value: object) -> list[float]:
    try:
        return [to_si(item, "Hz") for item in as_list(value)]
    except ValueError:
        return []
