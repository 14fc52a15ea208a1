"""The user's files, as every worker must see them. A cluster's workers get a copy."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cached_property
from pathlib import Path

from verify.errors import InputError
from verify.nlp.inputs.sources import absolute, digest_of

_MOST_BYTES_SENT = 200_000_000


class StudyFiles:
    def __init__(self, paths: Iterable[Path], *, are_sent: bool) -> None:
        self.folder = Path.cwd()
        self.digests = {absolute(path): digest_of(path) for path in paths}
        self._contents: dict[Path, bytes] | None = None
        if are_sent:
            self._require_small()
            self._contents = {path: path.read_bytes() for path in self.digests}

    def _require_small(self) -> None:
        if sum(path.stat().st_size for path in self.digests) > _MOST_BYTES_SENT:
            largest = max(self.digests, key=lambda path: path.stat().st_size)
            raise InputError(
                f"--scheduler: the study's files pass {_MOST_BYTES_SENT // 10**6} MB, and are not "
                f"sent to the workers. Make {largest} smaller, or run on this machine."
            )

    @contextmanager
    def in_place(self) -> Iterator["Place"]:
        """Inside, relative paths lead to the files as they were when the run began."""
        changed = [path for path, digest in self.digests.items() if digest_of(path) != digest]
        if not changed and self.folder.is_dir():
            with chdir(self.folder):
                yield Place(None)
        elif self._contents is None:
            raise InputError(
                f"{(changed or [self.folder])[0]}: changed while the draws ran, so they would not "
                "be of one study. Run the command again."
            )
        else:
            place = Place(Path(self._copy.name).resolve())
            with chdir(place.of(self.folder)):
                yield place

    @cached_property
    def _copy(self) -> "tempfile.TemporaryDirectory[str]":
        """It mirrors the absolute paths, so that relative ones hold. It goes with this object."""
        copy = tempfile.TemporaryDirectory(prefix="s2fl-verify-")
        place = Place(Path(copy.name))
        place.of(self.folder).mkdir(parents=True, exist_ok=True)
        for path, content in (self._contents or {}).items():
            place.of(path).parent.mkdir(parents=True, exist_ok=True)
            place.of(path).write_bytes(content)
        return copy


class Place:
    """Where the files are for this process: under `root`, or where they were."""

    def __init__(self, root: Path | None) -> None:
        self.root = root

    def of(self, path: Path) -> Path:
        if self.root is None or not path.is_absolute():
            return path
        return self.root / path.relative_to(path.anchor)

    def as_at_home(self, message: str) -> str:
        return message if self.root is None else message.replace(str(self.root), "")
