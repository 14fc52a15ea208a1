"""Strict JSON, and files that are written whole or not at all."""

import json
import math
import os
import secrets
import stat
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from verify import interrupts
from verify.errors import InputError, InputWarning
from verify.files.text import Parsed


def strict(value: object) -> Parsed:
    """What reading its JSON back would give: plain data, with None for NaN and the infinities."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(record: object, indent: int | None = 1) -> str:
    return json.dumps(strict(record), indent=indent, allow_nan=False) + "\n"


def require_writable(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.is_dir():
        raise InputError(f"--output {path}: this is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"--output {path}: there is no folder {path.parent}. Create it first.")
    places = [path] if path.exists() else []
    if path.is_file() or not places:  # a file is replaced, which needs its folder too
        places.append(path.resolve().parent)
    if not all(os.access(place, os.W_OK) for place in places):
        raise InputError(f"--output {path}: it cannot be written. Choose another place.")


def spare_inputs(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """By the files' identity, which sees through links and a file system that ignores case."""
    existing = [output for output in outputs if output.is_file()]
    for source in filter(Path.is_file, inputs):
        if any(map(source.samefile, existing)):
            raise InputError(
                f"{source}: this is an input, and the output would replace it. "
                "Choose another --output."
            )


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a folder that can be written.") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"{path}: Permission denied. Name a folder that can be written.")


def keep_earlier(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """If writing `contents` would change a file, copy all that it replaces to a new subfolder."""
    earlier = {name: (folder / name).read_bytes() for name in contents if (folder / name).is_file()}
    if all(data == _encoded(contents[name]) for name, data in earlier.items()):
        return
    kept = next(place for n in count(1) if not os.path.lexists(place := folder / f"earlier-{n}"))
    for name, data in earlier.items():
        make_folder((kept / name).parent)
        _replace(kept / name, data, like=folder / name)
    message = f"{folder}: held the results of another run. They are kept in {kept}."
    warnings.warn(message, InputWarning, stacklevel=2)


def write_folder(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Each file whole, after keeping what an earlier run left. A name may hold a subfolder."""
    keep_earlier(folder, contents)
    for name, content in contents.items():
        make_folder((folder / name).parent)
        write_whole(folder / name, content)


def _encoded(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def write_whole(path: Path, content: str | bytes) -> None:
    data = _encoded(content)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or a device must not be replaced
        else:
            _replace(path.resolve(), data, like=path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place to write.") from None


@interrupts.postponed()
def _replace(path: Path, data: bytes, like: Path) -> None:
    """The new file gets the mode of `like` before it holds anything, and its owner if it may."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("wb") as file:
            with suppress(OSError):  # there is none yet, or the file system knows no modes
                before = like.stat()
                partial.chmod(stat.S_IMODE(before.st_mode))
                if hasattr(os, "chown"):
                    os.chown(partial, -1, before.st_gid)
                    os.chown(partial, before.st_uid, -1)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
