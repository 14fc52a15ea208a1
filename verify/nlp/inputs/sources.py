"""What a result rests on: the files that a user's code opens, and where its model was taken."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.util import source_from_cache
from pathlib import Path

from verify.siblings import SIBLINGS, folder_of

_SYSTEM = ("/dev", "/proc", "/sys", "/etc", "/usr/share", "/usr/lib")
_WRITING = os.O_WRONLY | os.O_RDWR


@dataclass(eq=False)
class Sources:
    is_quiet: bool
    opened: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)
    taken: str | None = None  # completes "the model is taken ..."

    def files(self) -> list[Path]:
        """The user's own that were only read: no library's, and none that the code keeps itself."""
        read = {_source_of(path) for path in self.opened - self.written}
        installed = _installed()
        own = (path for path in read if not any(map(path.is_relative_to, installed)))
        return sorted(path for path in own if path.is_file())


_watching: list[Sources] = []


@contextmanager
def watching(*, is_quiet: bool = False) -> Iterator[Sources]:
    """If it `is_quiet`, where the model is taken is not logged, as it would be for every draw."""
    _listen()
    sources = Sources(is_quiet)
    _watching.append(sources)
    try:
        yield sources
    finally:
        _watching.remove(sources)


def note_model(taken: str) -> bool:
    """Returns whether to tell the user."""
    for sources in _watching:
        sources.taken = taken
    return not any(sources.is_quiet for sources in _watching)


def absolute(path: Path) -> Path:
    """Links are not followed, so the path still leads where the user's code looks."""
    return Path(os.path.normpath(path.absolute()))


def digest_of(path: Path) -> str | None:
    """SHA-256, or None if the file is gone."""
    try:
        status = path.stat()
        return _digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None


@lru_cache(maxsize=1024)
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _listen() -> None:
    """Once, since a hook cannot be removed."""
    sys.addaudithook(_hear)


def _hear(event: str, details: tuple[object, ...]) -> None:
    if event != "open" or not _watching or not isinstance(details[0], str | bytes | os.PathLike):
        return
    path = absolute(Path(os.fsdecode(details[0])))
    flags = details[2]
    for sources in _watching:
        sources.opened.add(path)
        if isinstance(flags, int) and flags & _WRITING:
            sources.written.add(path)


def _source_of(path: Path) -> Path:
    """An import that finds compiled code does not open the module itself."""
    with suppress(ValueError):
        return Path(source_from_cache(os.fspath(path))) if path.suffix == ".pyc" else path
    return path


@cache
def _installed() -> list[Path]:
    ours = [Path(__file__).parents[2], *map(folder_of, SIBLINGS)]
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [*ours, *map(Path, [*_SYSTEM, *libraries])]
