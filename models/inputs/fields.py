"""The kinds of field that input has, and how a key that someone typed finds its field."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, core_schema

from verify.errors import InputError
from verify.files.text import Parsed, quoted
from verify.files.units import tidy, to_si, written_unit

# A product of seven such numbers still fits in a float.
SMALLEST, LARGEST = 1e-40, 1e40

_SEPARATORS = str.maketrans("", "", " _-")
_DECIBEL_UNITS = {"ratio": "dB", "W": "dBm", "W/Hz": "dBm/Hz"}
# Symbols and short names are too far from their keys for difflib. They are only ever suggested.
_HINTS = {
    "n": "devices", "na": "antennas", "p0": "power_budget", "pmax": "max_transmit_power",
    "b": "bandwidth", "n0": "noise_density", "fmin": "min_cpu_frequency",
    "fmax": "max_cpu_frequency", "zeta": "cpu_coefficient", "phi": "harvest_efficiency",
    "s": "model_size", "d0": "required_data", "l": "smoothness", "gamma": "strong_convexity",
    "delta": "step_size", "epsilon0": "global_accuracy", "k": "rician_factor",
    "emax": "source_energy_limit", "h": "channel_gain", "gain": "channel_gain",
    "r": "sensing_rate", "c": "cycles_per_bit", "qs": "sensing_energy", "qr": "reward_energy",
}  # fmt: skip


@dataclass(frozen=True)
class Kind:
    """Marks a pydantic field, and reads its value before pydantic checks the type."""

    def read(self, value: object) -> Parsed:
        raise NotImplementedError

    def __get_pydantic_core_schema__(
        self, type_: object, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(type_))


@dataclass(frozen=True)
class Quantity(Kind):
    """A positive number in an SI unit."""

    unit: str = ""
    zero: bool = False  # may be 0
    optional: bool = False  # may be "none"

    def read(self, value: object) -> Parsed:
        if self.optional and is_none(value):
            return None
        number = to_si(value, self.unit)
        if number == 0 and self.zero:
            return 0.0
        if number <= 0:
            mend = f"Give a value {'of at least' if self.zero else 'above'} 0."
            if self.unit in _DECIBEL_UNITS and not written_unit(value):
                mend += f' If it is in decibels, write "{number:g} {_DECIBEL_UNITS[self.unit]}".'
            raise ValueError(f"{quoted(value)} is not positive. {mend}")
        if not SMALLEST <= number <= LARGEST:
            raise ValueError(
                f"{quoted(value)} is outside {SMALLEST:g} to {LARGEST:g} in SI units. "
                "Check its exponent and its unit."
            )
        return number


@dataclass(frozen=True)
class OptionalLimit(Quantity):
    """A quantity for which infinity, like "none", means that there is no limit."""

    optional: bool = True

    def read(self, value: object) -> Parsed:
        if isinstance(value, str):
            unlimited = fold(value) in ("inf", "+inf", "infinity", "∞", "unlimited", "nolimit")
            unlimited &= not tidy(value).startswith("-")
        else:
            unlimited = isinstance(value, float) and value == math.inf
        return None if unlimited else super().read(value)


@dataclass(frozen=True)
class Share(Quantity):
    """A number in (0, 1), or in (0, 1] if it may be whole."""

    whole: bool = False

    def read(self, value: object) -> Parsed:
        number = super().read(value)
        if number > 1 or (number == 1 and not self.whole):
            interval = "(0, 1]" if self.whole else "(0, 1)"
            percent = f' If it is a percentage, write "{number:g} %".' if 1 < number <= 100 else ""
            raise ValueError(f"{quoted(value)} is too large. Give a value in {interval}.{percent}")
        return number


@dataclass(frozen=True)
class Range(Quantity):
    """[low, high], also as text such as "1..5 Mbit/s". One value is a range of no width."""

    def read(self, value: object) -> Parsed:
        ends = self.ends(value)
        if len(ends) not in (1, 2):
            raise ValueError(f"{quoted(value)} is not a range. Write [low, high].")
        low, high = super().read(ends[0]), super().read(ends[-1])
        if low > high:
            raise ValueError(f"{quoted(value)} runs backwards. Put the lower end first.")
        return low, high

    @staticmethod
    def ends(value: object) -> list[Parsed]:
        if not isinstance(value, str):
            return as_list(value)
        text = re.sub(r"""[][()"']""", " ", value)
        ends = re.split(r"\.\.|[:;]| to ", text)
        ends = ends if len(ends) > 1 else text.split(",")
        # In "1..5 Mbit/s" the unit belongs to both ends.
        return [end if written_unit(end) else f"{end} {written_unit(ends[-1])}" for end in ends]


@dataclass(frozen=True)
class Count(Kind):
    most: int
    least: int = 1

    def read(self, value: object) -> int:
        number = to_si(value, "")
        if not number.is_integer() or not self.least <= number <= self.most:
            raise ValueError(
                f"{quoted(value)} is not possible. "
                f"Give a whole number from {self.least} to the limit of {self.most:,}."
            )
        return int(number)


class Choice(Kind):
    """One of a few words, in any case, or another spelling of one."""

    def __init__(self, words: Collection[str], spellings: Mapping[str, str] | None = None) -> None:
        self.words = words
        self.meanings = {fold(word): word for word in words} | dict(spellings or {})

    def read(self, value: object) -> str:
        if isinstance(value, str) and fold(value) in self.meanings:
            return self.meanings[fold(value)]
        raise ValueError(f"{quoted(value)} is unknown. Use one of: {', '.join(self.words)}.")


def kind_of(model: type[BaseModel], key: str) -> Kind | None:
    return next((kind for kind in model.model_fields[key].metadata if isinstance(kind, Kind)), None)


def is_none(value: object) -> bool:
    return value is None or (isinstance(value, str) and fold(value) in ("none", "null"))


def as_list(value: object) -> list[Parsed]:
    """A list, a tuple or an array as a list, and anything else as a list of one."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if isinstance(value, list | tuple) else [value]


def fold(text: str) -> str:
    """What is left of a key or a word without its case, spaces, hyphens and underscores."""
    return tidy(text).translate(_SEPARATORS).casefold()


def nearest(key: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    if _HINTS.get(fold(key)) in known:
        return _HINTS[fold(key)]
    names = {fold(name): name for name in known}
    close = difflib.get_close_matches(fold(key[:100]), names, n=1, cutoff=cutoff)
    return names[close[0]] if close else None


def match_key(key: Parsed, known: Collection[str], source: str) -> str:
    if key in known:
        return key
    for name in known:
        if fold(name) == fold(str(key)):
            return name
    guess = nearest(str(key), known)
    mend = f"Did you mean {guess}?" if guess else f"Use one of: {', '.join(known)}."
    raise InputError(f"{source}: the key {quoted(key)} is unknown. {mend}")


def rekey(
    values: Mapping[Parsed, Parsed], match: Callable[[Parsed], str], source: str
) -> dict[str, Parsed]:
    """The values under their proper keys. Two spellings of one key are an error."""
    typed: dict[str, Parsed] = {}
    for key in values:
        name = match(key)
        if name in typed:
            raise InputError(
                f"{source}, {name}: is given twice, as {quoted(typed[name])} and {quoted(key)}. "
                "Keep one."
            )
        typed[name] = key
    return {name: values[key] for name, key in typed.items()}


def explain(error: ValidationError, source_of: Callable[[str], str]) -> InputError:
    """Pydantic's findings, a line each, in the form "source, field: fault. Mend."."""
    lines = []
    for finding in error.errors():
        key = str(finding["loc"][0])
        fault = finding.get("ctx", {}).get("error", finding["msg"])
        fault = "is missing. Add it." if finding["type"] == "missing" else fault
        lines.append(f"{source_of(key)}, {key}: {fault}")
    return InputError("\n".join(lines))
