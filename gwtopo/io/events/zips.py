"""Bytes from inside a zip file, without unpacking it.

`zipfile` parses the whole directory whenever a file is opened, which takes seconds for Kaggle's
786,000 members. So it is used once, to list them. A `Member` then says where its bytes lie.
"""

import functools
import os
import struct
import threading
import zipfile
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.folder import is_clutter

#: The signature of a member's local header, and the lengths of the name and the extra field that
#: lie between that header and the data (PKWARE's APPNOTE, 4.3.7).
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_LOCAL_SIGNATURE = b"PK\x03\x04"
_ENCRYPTED = 0x1

_BLOCK = 2**18
_BOOKMARK_SPACING = 2**25  # inflated bytes; each bookmark holds about 40 kB


class Member(NamedTuple):
    """One file in a zip archive, as the archive's directory describes it."""

    offset: int  #: of its local header
    packed_size: int
    size: int
    is_deflated: int
    crc: int
    name: str

    def as_text(self) -> str:
        return ":".join(map(str, self))

    @classmethod
    def from_text(cls, text: str) -> "Member":
        *numbers, name = text.split(":", len(cls._fields) - 1)
        return cls._make([*map(int, numbers), name])


def list_members(path: Path) -> list[Member]:
    """The files in an archive, without the hidden ones."""
    status = path.stat()
    return _list_members(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=1)
def _list_members(path: Path, version: tuple[int, ...]) -> list[Member]:
    """Parse the directory. `version` is there to renew the cache when the file changes."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise InputError(f"{path}: the zip file is damaged or incomplete: {error}") from error
    members = []
    for entry in entries:
        name = entry.filename.replace("\\", "/").removeprefix("./")
        if name.endswith("/") or any(map(is_clutter, name.split("/"))):
            continue
        is_deflated = entry.compress_type == zipfile.ZIP_DEFLATED
        if entry.flag_bits & _ENCRYPTED:
            raise InputError(f"{path}: {name} is encrypted; unpack the archive first")
        if not is_deflated and entry.compress_type != zipfile.ZIP_STORED:
            raise InputError(f"{path}: {name} is neither stored nor deflated; unpack it first")
        member = Member(
            offset=entry.header_offset,
            packed_size=entry.compress_size,
            size=entry.file_size,
            is_deflated=int(is_deflated),
            crc=entry.CRC,
            name=name,
        )
        members.append(member)
    return members


def data_start(file: BinaryIO, member: Member) -> int:
    """The byte of the archive at which a member's data begin."""
    file.seek(max(member.offset, 0))
    header = file.read(_LOCAL_HEADER.size)
    if len(header) < _LOCAL_HEADER.size or not header.startswith(_LOCAL_SIGNATURE):
        raise BadEventError("is damaged: it is not where the archive's directory says")
    _, name_length, extra_length = _LOCAL_HEADER.unpack(header)
    return member.offset + _LOCAL_HEADER.size + name_length + extra_length


def read_member(file: BinaryIO, member: Member, limit: int) -> bytes:
    """Read at most the first `limit` bytes. If that is all, the checksum is verified."""
    if member.is_deflated:
        return Inflater(member).read(file, 0, limit)
    file.seek(data_start(file, member))
    raw = file.read(min(member.size, limit))
    if member.size <= limit:
        _require_checksum(zlib.crc32(raw), member)
    return raw


def require_intact(path: Path, member: Member) -> None:
    """Check a member that is not deflated. Reading it in pieces never would.

    That takes a pass over the member, so the jobs that share a cache make only one.
    """

    def checksum() -> np.ndarray:
        crc = 0
        with path.open("rb") as file:
            file.seek(data_start(file, member))
            for start in range(0, member.size, _BLOCK):
                crc = zlib.crc32(file.read(min(_BLOCK, member.size - start)), crc)
        return np.array(crc)

    status = path.stat()
    version = path.resolve(), member, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    try:
        _require_checksum(int(cached(repr(version).encode(), checksum)), member)
    except BadEventError as error:  # there is no telling which event it has spoilt
        raise InputError(f"{path}: {member.name} {error}") from error


def _require_checksum(crc: int, member: Member) -> None:
    if crc != member.crc:
        raise BadEventError("is damaged: its checksum in the archive does not match")


@dataclass
class _Cursor:
    """A place in a deflated stream."""

    state: Any  #: zlib's decompressor
    packed: int = 0  #: bytes of the archive consumed
    position: int = 0  #: bytes inflated
    crc: int = 0  #: of those bytes

    def copy(self) -> "_Cursor":
        return replace(self, state=self.state.copy())


class Inflater:
    """Reads anywhere in a deflated member, although deflate can only be decoded from its start.

    It goes on from where it last stopped, and leaves bookmarks from which to go back.
    """

    def __init__(self, member: Member) -> None:
        self._member = member
        self._cursor = _Cursor(zlib.decompressobj(-zlib.MAX_WBITS))
        self._bookmarks = [self._cursor.copy()]
        self._lock = threading.Lock()

    def read(self, file: BinaryIO, position: int, size: int) -> bytes:
        """`size` bytes from `position` on, or as many as there are."""
        end = min(position + size, self._member.size)
        start = data_start(file, self._member)
        with self._lock:
            nearest = bisect_right(self._bookmarks, position, key=lambda mark: mark.position) - 1
            if not self._bookmarks[nearest].position <= self._cursor.position <= position:
                self._cursor = self._bookmarks[nearest].copy()
            while self._cursor.position < min(position, end):
                self._inflate(file, start, position - self._cursor.position)
            blocks = []
            while position <= self._cursor.position < end:
                blocks.append(self._inflate(file, start, end - self._cursor.position))
            return b"".join(blocks)

    def _inflate(self, file: BinaryIO, start: int, wanted: int) -> bytes:
        """The next bytes, at most `wanted`. The member's data begin at byte `start` of `file`."""
        cursor = self._cursor
        wanted = min(wanted, _BLOCK)
        left = max(self._member.packed_size - cursor.packed, 0)
        packed = os.pread(file.fileno(), min(left, wanted + 1024), start + cursor.packed)
        try:
            block = cursor.state.decompress(packed, wanted)
        except zlib.error as error:
            raise BadEventError(f"is damaged: {error}") from error
        if not block and (cursor.state.eof or not packed):
            raise BadEventError("is damaged: its compressed data end too soon")
        cursor.packed += len(packed) - len(cursor.state.unconsumed_tail)
        cursor.position += len(block)
        cursor.crc = zlib.crc32(block, cursor.crc)
        if cursor.position == self._member.size:
            _require_checksum(cursor.crc, self._member)
        elif cursor.position >= self._bookmarks[-1].position + _BOOKMARK_SPACING:
            self._bookmarks.append(cursor.copy())
        return block
