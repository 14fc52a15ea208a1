"""Bytes, text, JSON and TOML, within the limits.

Only the standard library is used here, so that `recheck` starts fast.
"""

import codecs
import json
import math
import os
import re
import reprlib
import sys
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from verify.errors import InputError, InputWarning
from verify.limits import MAX_FILE_BYTES, MAX_NESTING

Parsed = Any  # what json, tomllib or another reader of files returned, before it is validated

FORMAT = 1  # of the JSON that we write

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# With no mark, the zero bytes of the first ASCII letters give a wide encoding away.
_ZERO_PATTERNS = {
    "x000": "utf-32-le",
    "000x": "utf-32-be",
    "x0x0": "utf-16-le",
    "0x0x": "utf-16-be",
}
# tomllib needs memory quadratic in the length of a dotted key, so those are found beforehand.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_NESTING}}}")
_TOO_DEEP = f"is nested more than {MAX_NESTING} levels deep. Flatten it."
_TOO_LONG = "holds an integer too large for floating point. Check its digits."
_CONTEXT = 25  # characters quoted on each side of a syntax error
_REPEATED = object()

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 70  # characters, so that a quotation fits on a line


def quoted(value: object) -> str:
    """A user's value, short and safe to put in a message."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "a huge integer"
    return _brief.repr(value)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def read_bytes(path: str | Path, limit: int = MAX_FILE_BYTES) -> bytes:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on an overlong name)
        raise InputError(f"{path}: is a folder. Name a file in it.")
    try:
        with Path(path).open("rb") as file:
            fits = os.fstat(file.fileno()).st_size <= limit
            # Pipes and devices have no size, so the read is bounded too.
            data = file.read(limit + 1) if fits else b""
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if not fits or len(data) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit / 1e6:g} MB. "
            "Save only the data that is needed."
        )
    return data


def read_text(path: str | Path) -> str:
    """The file's text, with no byte-order mark and with newlines as on Unix."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: str | Path) -> str:
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    encoding = next(marked, _ZERO_PATTERNS.get(zeros, "utf-8"))
    not_text = f"{path}: is not text, or is damaged. Save it as UTF-8 text."
    if encoding == "utf-8" and b"\0" in data:
        raise InputError(not_text)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(not_text) from None
        text = data.decode("cp1252", errors="replace")
        line = data.count(b"\n", 0, error.start)
        warn(
            f"{path}: is not UTF-8, so it was read as Windows-1252, in which line {line + 1} is "
            f"{quoted(text.split(chr(10))[line].strip())}. If that is wrong, save it as UTF-8."
        )
    # DOS tools end a file with Ctrl-Z.
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\r"))


def read_json(path: str | Path) -> Parsed:
    return checked(_parse_json(read_text(path), path), path, finite=True)


def read_mapping(path: str | Path, *, finite: bool = True) -> dict[str, Parsed]:
    return parse_mapping(read_bytes(path), path, finite=finite)


def parse_mapping(data: bytes, path: str | Path, *, finite: bool) -> dict[str, Parsed]:
    """A JSON object or a TOML document. Without `finite`, the caller judges NaN and infinity."""
    # Text pasted from a PDF or a web page brings no-break spaces, which neither format allows.
    text = decode(data, path).replace("\xa0", " ")
    # No TOML document begins with a brace, whatever the file is called.
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    content = _parse_json(text, path) if is_json else _parse_toml(text, path)
    if not isinstance(content, dict):
        raise InputError(f'{path}: holds no JSON object. Write {{"key": value, ...}}.')
    return checked(content, path, finite=finite)


def check_format(content: Mapping[str, Parsed], path: str | Path, newest: int = FORMAT) -> None:
    """Refuse a result or a certificate that this version may misread."""
    version = content.get("format", FORMAT)
    if isinstance(version, bool) or version not in range(FORMAT, newest + 1):
        newer = isinstance(version, int) and version > newest
        mend = "Upgrade s2fl-verify." if newer else "Write the file again with s2fl-verify."
        raise InputError(
            f"{path}, format: {quoted(version)} is {'newer than' if newer else 'not'} "
            f"the format {newest} that this version reads. {mend}"
        )


def _parse_json(text: str, path: str | Path) -> Parsed:
    if not text.strip():
        raise InputError(f"{path}: is empty. Check that it was saved.")
    try:
        return json.loads(text, object_pairs_hook=mark_repeats)
    except json.JSONDecodeError as error:
        near = quoted(text[max(error.pos - _CONTEXT, 0) : error.pos + _CONTEXT])
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON near {near}: "
            f"{error.msg}. Use double quotes and decimal points, and no comments or final commas."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path}: {_TOO_LONG}") from None


def mark_repeats(pairs: Iterable[tuple[str, Parsed]]) -> dict[str, Parsed]:
    """Leave the complaint about a repeated key to `checked`, which knows where it stands."""
    content: dict[str, Parsed] = {}
    for key, value in pairs:
        content[key] = _REPEATED if key in content else value
    return content


def _parse_toml(text: str, path: str | Path) -> dict[str, Parsed]:
    if _DEEP_KEY.search(text):
        raise InputError(f"{path}: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().split("\n")[-1]
        mend = (
            "Give each key once."
            if re.search("overwrite|twice|Duplicate", str(error))
            else 'Write key = value, with decimal points, and "straight quotes" around words '
            "and around values that have a unit."
        )
        raise InputError(f"{path}: not valid TOML: {error}: {quoted(line)}. {mend}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path}: {_TOO_LONG}") from None


def checked(
    value: object, path: str | Path, *, finite: bool, trail: tuple[Parsed, ...] = ()
) -> Parsed:
    """The value, unless it holds something that a parser should not have let through."""
    fault = None
    if isinstance(value, dict | list):
        if len(trail) >= MAX_NESTING:
            raise InputError(f"{path}: {_TOO_DEEP}")
        for step, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            checked(item, path, finite=finite, trail=(*trail, step))
    elif value is _REPEATED:
        fault = "is given twice. Keep one."
    elif isinstance(value, int) and abs(value) > sys.float_info.max:
        fault = _TOO_LONG
    elif finite and isinstance(value, float) and not math.isfinite(value):
        fault = (
            f"{'NaN' if math.isnan(value) else 'infinity'} is not allowed. Give a finite number."
        )
    if fault:
        steps = (f"entry {step}" if isinstance(step, int) else quoted(step)[1:-1] for step in trail)
        raise InputError(f"{', '.join([str(path), *steps])}: {fault}")
    return value
