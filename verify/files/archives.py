"""A zip archive, such as an xlsx or npz file, that unpacks no more than the limit."""

import io
import zipfile
from typing import Any

from verify.files.sizes import SizeCounter

ZIP_MARK = b"PK\x03\x04"


class Archive:
    """Stated sizes may lie, so what counts is the bytes that are read."""

    def __init__(self, data: bytes, sizes: SizeCounter) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._sizes = sizes

    def namelist(self) -> list[str]:
        return self._zip.namelist()

    def check_size(self, name: str) -> None:
        """Refuse at once a member that is stated to be too large."""
        if name in self.namelist():
            self._sizes.check_bytes(self._zip.getinfo(name).file_size)

    def read(self, name: str) -> bytes:
        return self.stream(name).readall()

    def stream(self, name: str) -> io.RawIOBase:
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("zipfile cannot bound this method of compression")
        member = self._zip.open(name)
        sizes = self._sizes

        class Counted(io.RawIOBase):
            def readinto(self, buffer: Any) -> int:
                data = member.read(len(buffer))
                sizes.count_bytes(len(data))
                buffer[: len(data)] = data
                return len(data)

        return Counted()
