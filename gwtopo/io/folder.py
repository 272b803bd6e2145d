"""A folder of ``.npy`` events at any depth, as Kaggle's is. An id is a file's name."""

import functools
import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.source import Listing, Shape, is_transposed, stamp

_MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 4096


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def printable(name: str) -> str:
    """A file name that is valid Unicode even if its bytes are not."""
    return name if name.isascii() else os.fsencode(name).decode("utf-8", "backslashreplace")


@dataclass(frozen=True)
class Folder:
    path: Path

    def holds(self, location: str) -> bool:
        return location[-4:].lower() == ".npy"

    def list_events(self) -> Listing:
        found = sorted(self._walk())
        if twins := [f"{a[1]} and {b[1]}" for a, b in pairwise(found) if a[0] == b[0]]:
            raise InputError(f"{self.path}: these files share an id: {some(twins)}")
        stamps = np.array([event[2] for event in found], dtype=np.int64)
        return Listing([event[0] for event in found], [event[1] for event in found], stamps)

    def _walk(self) -> Iterator[tuple[str, str, int]]:
        pending, seen = [""], set()
        while pending:
            prefix = pending.pop()
            try:
                status = (folder := self.path / prefix).stat()
                if (identity := (status.st_dev, status.st_ino)) in seen:  # links may form a loop
                    continue
                seen.add(identity)
                entries = [entry for entry in os.scandir(folder) if not is_clutter(entry.name)]
            except OSError as error:
                raise InputError(f"{self.path / prefix}: {error.strerror}") from error
            for entry in entries:
                if entry.is_dir():
                    pending.append(f"{prefix}{entry.name}/")
                elif self.holds(prefix + entry.name):
                    name = entry.name.rpartition(".")[0]
                    yield printable(name), printable(prefix + entry.name), _stamp(entry)

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        root = os.fspath(self.path)
        for location in locations:
            try:
                yield _read_event(f"{root}/{location}", shape)
            except BadEventError as error:
                yield error
            except OSError as error:
                yield BadEventError(f"cannot be read: {error.strerror}")

    def describe(self, location: str) -> str:
        return str(self.path / location)


def _stamp(entry: os.DirEntry) -> int:
    try:
        status = entry.stat()
    except OSError:  # a dangling link: reading it will give the reason
        return 0
    return stamp(status.st_size, status.st_mtime_ns)


def _read_event(path: str, shape: Shape) -> np.ndarray:
    """Read no more than an event can hold, whatever the header claims. Nothing is unpickled."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a pipe must not hang the run
    try:
        raw = os.read(descriptor, _LONGEST_HEADER + 16 * shape[0] * shape[1])
    finally:
        os.close(descriptor)
    if not raw.startswith(_MAGIC):
        if raw.startswith(b"\x80"):
            raise BadEventError("is a pickle, which is never loaded")
        raise BadEventError("is not a .npy file" if raw else "is empty")
    width = 2 if raw[6:7] == b"\x01" else 4
    start = 8 + width + int.from_bytes(raw[8 : 8 + width], "little")
    dtype, transposed = _parse_header(raw[:start], shape)
    needed = start + dtype.itemsize * shape[0] * shape[1]
    if len(raw) < needed:
        raise BadEventError(f"is truncated: {len(raw):,} of {needed:,} bytes")
    return np.ndarray(shape, dtype, raw, start, order="F" if transposed else "C")


@functools.lru_cache(maxsize=16)
def _parse_header(header: bytes, shape: Shape) -> tuple[np.dtype, bool]:
    """Parsing takes longer than reading the samples, and a corpus has one header throughout."""
    stream = io.BytesIO(header)
    try:
        old = npy.read_magic(stream) == (1, 0)
        parse = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        found, fortran, dtype = parse(stream)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise BadEventError("has a damaged or truncated .npy header") from error
    return dtype, is_transposed(found, dtype, shape) != fortran
