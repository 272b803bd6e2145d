"""Events stacked along the first axis of one array, in a ``.npy`` file or inside a ``.npz``.

Only the events that are asked for are read, so the array may be far larger than the memory.
"""

import functools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.npy import ArrayHeader
from gwtopo.io.events.source import (
    Listing,
    Preview,
    Shape,
    are_transposed,
    consecutive_rows,
    require_within_limit,
    staged,
    stamp,
)
from gwtopo.io.events.zips import Inflater, Member, data_start

#: Bytes of events that are gathered in one pass over an array in Fortran's order.
_GATHERED = 2**27

#: An array of this many rows or fewer is taken for the detectors of one event.
LARGEST_NETWORK = 8


@dataclass(frozen=True)
class Stack:
    """A corpus in one array. An event's id and its location are its row, counted from 0."""

    path: Path
    header: ArrayHeader
    member: Member | None = None  #: where the array lies, in a ``.npz``

    def __post_init__(self) -> None:
        size = self.member.size if self.member else self.path.stat().st_size
        if self.header.dtype.hasobject:
            raise InputError(f"{self.path}: holds pickled objects, which are never loaded")
        if size < self.header.end:
            raise InputError(f"{self.path}: is truncated: {size:,} of {self.header.end:,} bytes")

    @property
    def is_seekable(self) -> bool:
        """Whether an event can be read without passing over the others."""
        return not self.header.is_fortran and not (self.member and self.member.is_deflated)

    def list_events(self) -> Listing:
        count = self.header.shape[0]
        require_within_limit(count, self.path)
        rows = [str(row) for row in range(count)]
        stamps = np.full(count, stamp(self.path.stat()))
        return Listing(rows, rows, stamps, numbered=True)

    def preview(self) -> Preview:
        return Preview([self.header.shape[1:]])

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        rows = [int(location) for location in locations]
        read_rows = self._read_fortran_order if self.header.is_fortran else self._read_c_order
        transposed = are_transposed(self.header, shape, self.path)
        try:
            with self.path.open("rb") as file:
                for event in read_rows(file, rows):
                    yield event.T if transposed else event.reshape(shape)
        except BadEventError as error:  # damage to a stream spoils more than one event
            raise InputError(f"{self.path}: {error}") from error

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        is_read = np.zeros(len(out), bool)
        header = self.header
        if not header.holds_as_is(out.shape[1:]) or (self.member and self.member.is_deflated):
            return is_read
        event_bytes = header.dtype.itemsize * out[0].size
        with (
            self.path.open("rb") as file,
            suppress(BadEventError),
            staged(out, header.dtype) as into,
        ):
            start = header.start + (data_start(file, self.member) if self.member else 0)
            for positions, rows in consecutive_rows(locations):
                file.seek(start + rows.start * event_bytes)
                is_read[positions] = file.readinto(into[positions].data) == into[positions].nbytes
        return is_read

    def describe(self, location: str) -> str:
        return f"{self.path}, row {location}"

    def _read_c_order(self, file: BinaryIO, rows: list[int]) -> Iterator[np.ndarray]:
        """Read events whose samples lie together in the file."""
        shape = self.header.shape[1:]
        size = math.prod(shape)
        for row in rows:
            yield self._values(file, row * size, size).reshape(shape)

    def _read_fortran_order(self, file: BinaryIO, rows: list[int]) -> Iterator[np.ndarray]:
        """Read events from a file in which the same sample of all events lies together."""
        count, *shape = self.header.shape
        size = math.prod(shape)
        at_once = max(1, _GATHERED // (size * self.header.dtype.itemsize))
        for start in range(0, len(rows), at_once):
            group = np.array(rows[start : start + at_once])
            first = int(group.min())
            span = int(group.max()) - first + 1
            events = np.empty((len(group), size), self.header.dtype)
            for sample in range(size):
                events[:, sample] = self._values(file, sample * count + first, span)[group - first]
            yield from (event.reshape(shape, order="F") for event in events)

    def _values(self, file: BinaryIO, first: int, count: int) -> np.ndarray:
        """Read `count` values in the order of the file, starting with number `first`."""
        position = self.header.start + first * self.header.dtype.itemsize
        size = count * self.header.dtype.itemsize
        if self.member and self.member.is_deflated:
            raw = _inflater(self.path, self.member).read(file, position, size)
        else:
            start = data_start(file, self.member) if self.member else 0
            raw = os.pread(file.fileno(), size, start + position)
        if len(raw) < size:
            raise BadEventError("is truncated")
        return np.frombuffer(raw, self.header.dtype)


@functools.lru_cache(maxsize=2)
def _inflater(path: Path, member: Member) -> Inflater:
    """This process's reader of a compressed array.

    It keeps its place from one chunk to the next, so the array is inflated only about once.
    """
    return Inflater(member)


def is_stack(shape: tuple[int, ...], detectors: int) -> bool:
    """Whether an array holds many events, as against one event in that many `detectors`."""
    if len(shape) == 2:
        most_rows_of_an_event = 1 if detectors == 1 else max(detectors, LARGEST_NETWORK)
        return shape[0] > most_rows_of_an_event and shape[1] >= limits.FEWEST_SAMPLES
    return len(shape) == 3


def without_spare_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A stack's shape without the axes of length 1 that Keras and PyTorch add for channels."""
    while len(shape) > 3 and 1 in shape[1:]:
        spare = shape.index(1, 1)
        shape = shape[:spare] + shape[spare + 1 :]
    return shape
