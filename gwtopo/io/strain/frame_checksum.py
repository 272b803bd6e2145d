"""Verify the checksum at the end of a GWF file, since the frame library crashes on damage."""

import zlib
from pathlib import Path

from gwtopo.errors import InputError

_HEADER = 40
_BLOCK = 1 << 22
#: A table for `bytes.translate` that reverses the bits of each byte.
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ONES = 0xFFFFFFFF


def verify_frame(path: Path) -> None:
    """Refuse a damaged or truncated file.

    From version 8 of the format on, the last four bytes are the POSIX ``cksum`` of all the others.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if size >= _HEADER + 4:
            version = header[5]
            has_checksum = header[39]
            is_little = header[12] == 0x34
            if version < 8 or not has_checksum:
                return
            file.seek(size - 4)
            stated = int.from_bytes(file.read(4), "little" if is_little else "big")
            if stated == cksum(path, size - 4):
                return
    raise InputError(f"{path}: is damaged or cut short: its GWF checksum does not match")


def cksum(path: Path, length: int) -> int:
    """POSIX's CRC of a file's first `length` bytes: zlib's, with each byte's bits reversed."""
    crc = _ONES
    with path.open("rb") as file:
        for start in range(0, length, _BLOCK):
            crc = zlib.crc32(file.read(min(_BLOCK, length - start)).translate(_MIRRORED), crc)
    suffix = length.to_bytes(8, "little").rstrip(b"\0")
    crc = zlib.crc32(suffix.translate(_MIRRORED), crc)
    return int.from_bytes(crc.to_bytes(4, "little").translate(_MIRRORED), "big")
