"""Keep finished work, so that an interrupted run resumes."""

import hashlib
import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from verify.errors import InputError, InputWarning
from verify.output.files import to_json
from verify.siblings import SIBLINGS, folder_of

LIBRARIES = (
    "numpy",
    "scipy",
    "pyomo",
    "casadi",
    "cyipopt-wheels",
    "cyipopt",
    "cvxpy",
    "clarabel",
    "python-flint",
)


@cache
def library_versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


@cache
def code_fingerprint() -> str:
    """Changes with any source file of the three packages, or any numerical library."""
    folders = {name: folder_of(name) for name in SIBLINGS} | {"verify": Path(__file__).parents[1]}
    # In a wheel the siblings lie inside verify. Named as in a clone, they give the same digest.
    names: dict[Path, str] = {}
    for package, folder in folders.items():
        for path in folder.rglob("*.py"):
            names.setdefault(path, f"{package}/{path.relative_to(folder).as_posix()}")
    fingerprint = hashlib.sha256(json.dumps(library_versions()).encode())
    for path in sorted(names, key=names.__getitem__):
        source = path.read_bytes().replace(b"\r\n", b"\n")
        fingerprint.update(names[path].encode() + source)
    return fingerprint.hexdigest()


def key_of(description: str) -> str:
    return hashlib.sha256((code_fingerprint() + description).encode()).hexdigest()


class Store:
    """Records by key in SQLite, whose commits survive a killed process."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._open()
        except sqlite3.OperationalError as error:
            raise self._unusable(error) from None
        except sqlite3.DatabaseError:
            self.close()
            path.replace(path.with_suffix(".damaged"))
            self._warn("the stored work is damaged. It was set aside and is done again.")
            self._open()

    def _open(self) -> None:
        self._database = sqlite3.connect(self._path, timeout=60, isolation_level=None)
        self._database.text_factory = bytes  # damaged text need not be UTF-8
        self._database.execute("PRAGMA synchronous = OFF")
        self._database.execute(
            "CREATE TABLE IF NOT EXISTS work (key TEXT PRIMARY KEY, record TEXT)"
        )
        columns = [row[1] for row in self._database.execute("PRAGMA table_info(work)")]
        check = self._database.execute("PRAGMA quick_check").fetchone()
        if (columns, check) != ([b"key", b"record"], (b"ok",)):
            raise sqlite3.DatabaseError

    def get(self, key: str) -> Any:
        """None if the record is missing or damaged, even in one digit."""
        try:
            row = self._database.execute("SELECT record FROM work WHERE key = ?", (key,)).fetchone()
            if row is None:
                return None
            digest, record = json.loads(row[0])
            if digest == _digest(key, record):
                return record
        except (sqlite3.DatabaseError, ValueError, TypeError, RecursionError):
            pass
        self._warn("a stored record is damaged. Its case is done again.")
        return None

    def put(self, key: str, record: Any) -> None:
        text = to_json([_digest(key, record), record], None)
        self._execute("REPLACE INTO work VALUES (?, ?)", key, text)

    def close(self) -> None:
        self._database.close()

    @classmethod
    @contextmanager
    def locked(cls, path: Path) -> Iterator[None]:
        """One run at a time writes its results beside a store. A killed run leaves no lock."""
        with closing(cls(path)) as store:
            store._execute("BEGIN IMMEDIATE")
            yield

    def _execute(self, statement: str, *values: str) -> None:
        try:
            self._database.execute(statement, values)
        except sqlite3.DatabaseError as error:
            raise self._unusable(error) from None

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._path}: {message}", InputWarning, stacklevel=3)

    def _unusable(self, error: Exception) -> InputError:
        return InputError(f"{self._path}: {error}. Make room, or choose another --output.")


def _digest(key: str, record: object) -> str:
    return hashlib.sha256((key + to_json(record, None)).encode()).hexdigest()
