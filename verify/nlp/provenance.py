"""What a stranger needs to repeat a result."""

import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypedDict

from verify import limits
from verify.files.text import decode
from verify.nlp.inputs.sources import digest_of
from verify.version import VERSION
from verify.workers.store import code_fingerprint, library_versions


class InputFile(TypedDict):
    name: str  # without its folder, which is no stranger's business
    sha256: str | None
    bytes: int
    source: str | None  # of a Python file


class Provenance(TypedDict):
    command: list[str]  # the words after the program's name
    versions: dict[str, str]
    files: list[InputFile]  # the model's first
    model_taken: str | None  # completes "the model is taken ..."


def provenance(command: Sequence[str], files: list[InputFile], taken: str | None) -> Provenance:
    ours = f"{VERSION} (code {code_fingerprint()[:12]})"  # which tells one checkout from another
    versions = {"s2fl-verify": ours, "Python": platform.python_version()}
    return {
        "command": list(command),
        "versions": versions | library_versions(),
        "files": files,
        "model_taken": taken,
    }


def described(paths: Iterable[Path]) -> list[InputFile]:
    """As they are now, and each once."""
    distinct = {path.resolve(): path for path in paths}
    return [_described(path) for path in distinct.values() if path.is_file()]


def _described(path: Path) -> InputFile:
    size = path.stat().st_size
    is_listed = path.suffix.lower() == ".py" and size <= limits.MAX_FILE_BYTES
    source = decode(path.read_bytes(), path) if is_listed else None
    return {"name": path.name, "sha256": digest_of(path), "bytes": size, "source": source}
