"""A zip archive, such as an xlsx or npz file, that unpacks no more than the limit."""

import io
import zipfile
from pathlib import Path
from typing import Any

from verify.files.text import MAX_UNPACKED_BYTES, too_large_unpacked

ZIP_MARK = b"PK\x03\x04"


class Archive:
    """Stated sizes may lie, so what counts is the bytes that are read."""

    def __init__(self, data: bytes, path: str | Path) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._path = path
        self._bytes_left = MAX_UNPACKED_BYTES

    def namelist(self) -> list[str]:
        return self._zip.namelist()

    def check_size(self, name: str) -> None:
        """Refuse at once a member that is stated to be too large."""
        if name in self.namelist() and self._zip.getinfo(name).file_size > self._bytes_left:
            raise too_large_unpacked(self._path)

    def read(self, name: str) -> bytes:
        return self.stream(name).readall()

    def stream(self, name: str) -> io.RawIOBase:
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("zipfile cannot bound this method of compression")
        member = self._zip.open(name)
        count_toward_limit = self._count_toward_limit

        class Counted(io.RawIOBase):
            def readinto(self, buffer: Any) -> int:
                data = member.read(len(buffer))
                count_toward_limit(len(data))
                buffer[: len(data)] = data
                return len(data)

        return Counted()

    def _count_toward_limit(self, count: int) -> None:
        self._bytes_left -= count
        if self._bytes_left < 0:
            raise too_large_unpacked(self._path)
