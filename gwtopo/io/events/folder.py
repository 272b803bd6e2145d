"""A folder of ``.npy`` events at any depth, as Kaggle's is. An id is a file's name."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.events import npy
from gwtopo.io.events.order import natural_order, why_unordered
from gwtopo.io.events.source import Listing, Preview, Shape, spread, staged, stamp

#: The headers of this many events tell the usual shape.
GLIMPSED_EVENTS = 64

#: A thread that reads in bulk has so many files open at once.
_OPEN_FILES = 32

_READING = os.O_RDONLY | os.O_NONBLOCK  # a pipe must not hang the run


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, or was added by macOS."""
    return name.startswith(".") or name == "__MACOSX"


def printable(name: str) -> str:
    """A file name that is valid Unicode even if its bytes are not."""
    return name if name.isascii() else os.fsencode(name).decode("utf-8", "backslashreplace")


def sorted_by_id(path: Path, events: list[tuple[str, str, int]]) -> list[tuple[str, str, int]]:
    """Each of the `events` starts ``(id, file)``. Files that share an id are refused."""
    events = [events[row] for row in natural_order([event[0] for event in events])]
    if twins := [f"{a[1]} and {b[1]}" for a, b in pairwise(events) if a[0] == b[0]]:
        raise InputError(f"{path}: these files share an id: {some(twins)}")
    return events


@dataclass(frozen=True)
class Folder:
    """A corpus with one file for each event. A location is a path within the folder."""

    path: Path

    def holds(self, location: str) -> bool:
        """Whether the file at `location` is an event."""
        return location[-4:].lower() == ".npy"

    def list_events(self) -> Listing:
        found = sorted_by_id(self.path, list(self._walk()))
        ids = [event_id for event_id, _, _ in found]
        locations = [location for _, location, _ in found]
        stamps = np.array([file_stamp for _, _, file_stamp in found], dtype=np.int64)
        return Listing(ids, locations, stamps, why_unordered=why_unordered(ids, locations))

    def is_empty(self) -> bool:
        return not any(self._walk())

    def preview(self) -> Preview:
        shapes = []
        for _, location, _ in islice(self._walk(), GLIMPSED_EVENTS):
            with suppress(BadEventError, OSError):
                raw = read_start(self.describe(location), npy.LONGEST_HEADER)
                shapes.append(npy.read_header(raw).shape)
        return Preview(shapes)

    def some_locations(self, count: int) -> list[str]:
        """Those of `count` events from all over the folder, without listing all of it."""
        files: list[str] = []
        folders = [""]
        seen: set[tuple[int, int]] = set()
        while folders:
            entries = [item for prefix in folders for item in self._entries(prefix, seen)]
            inner = sorted(f"{location}/" for location, entry in entries if entry.is_dir())
            files += [name for name, entry in entries if self.holds(name) and not entry.is_dir()]
            folders = spread(inner, count)
        return [printable(location) for location in spread(sorted(files), count)]

    def _walk(self) -> Iterator[tuple[str, str, int]]:
        """Yield the id, the location and the stamp of each event, in no fixed order."""
        pending = [""]
        seen: set[tuple[int, int]] = set()
        while pending:
            for location, entry in self._entries(pending.pop(), seen):
                if entry.is_dir():
                    pending.append(f"{location}/")
                elif self.holds(location):
                    name = entry.name.rpartition(".")[0]
                    yield printable(name), printable(location), _stamp(entry)

    def _entries(self, prefix: str, seen: set[tuple[int, int]]) -> list[tuple[str, os.DirEntry]]:
        """What a subfolder holds, by location. One that was `seen` is a loop of links: nothing."""
        folder = f"{self.path}/{prefix}"  # a Path would take as long as the listing itself
        try:
            status = os.stat(folder)  # noqa: PTH116
            identity = (status.st_dev, status.st_ino)
            if identity in seen:
                return []
            seen.add(identity)
            entries = os.scandir(folder)
            return [(prefix + entry.name, entry) for entry in entries if not is_clutter(entry.name)]
        except OSError as error:
            raise InputError(f"{Path(folder)}: {error.strerror}") from error

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        root = os.fspath(self.path)
        return (_read_event(f"{root}/{location}", shape) for location in locations)

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        paths = list(map(f"{self.path}/".__add__, locations))
        is_read = np.zeros(len(out), bool)
        for first in range(0, len(paths), _OPEN_FILES):
            group = slice(first, first + _OPEN_FILES)
            with suppress(OSError, BadEventError):
                is_read[group] = _read_alike(paths[group], out[group])
        return is_read

    def describe(self, location: str) -> str:
        return str(self.path / location)


@dataclass(frozen=True)
class OneEvent:
    """One event's ``.npy`` file, as a corpus of its own."""

    path: Path
    shape: tuple[int, ...]  #: as it is stored

    def list_events(self) -> Listing:
        name = printable(self.path.stem)
        return Listing([name], [name], np.array([_stamp(self.path)], np.int64))

    def preview(self) -> Preview:
        return Preview([self.shape])

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        return (_read_event(os.fspath(self.path), shape) for _ in locations)

    def describe(self, location: str) -> str:
        return str(self.path)


def _read_event(path: str, shape: Shape) -> np.ndarray | BadEventError:
    try:
        return npy.event_from_bytes(read_start(path, npy.largest_event_file(shape)), shape)
    except BadEventError as error:
        return error
    except OSError as error:
        return BadEventError(f"cannot be read: {error.strerror}")


def _read_alike(paths: list[str], out: np.ndarray) -> np.ndarray:
    """Read the files whose header is that of the first, and return a mask of them.

    The loops are `map`s, so that only system calls are made for each file.
    """
    start = read_start(paths[0], npy.LONGEST_HEADER)
    header = npy.read_header(start)
    if len(header.shape) != 2 or not header.holds_as_is(out.shape[1:]):
        return np.zeros(len(paths), bool)
    headers = np.zeros((len(paths), header.start), np.uint8)
    files: list[int] = []
    try:
        files.extend(map(os.open, paths, repeat(_READING)))
        with staged(out, header.dtype) as into:
            buffers: Iterator[Any] = zip(headers, into, strict=True)
            sizes = np.array(list(map(os.readv, files, buffers)))
    finally:
        list(map(os.close, files))
    is_alike = (headers == np.frombuffer(start, np.uint8, header.start)).all(axis=1)
    return is_alike & (sizes == header.end)


def _stamp(entry: os.DirEntry | Path) -> int:
    try:
        return stamp(entry.stat())
    except OSError:  # a dangling link: reading it will give the reason
        return 0


def read_start(path: str, size: int) -> bytes:
    """At most the first `size` bytes of a file."""
    descriptor = os.open(path, _READING)
    try:
        return os.read(descriptor, size)
    finally:
        os.close(descriptor)
