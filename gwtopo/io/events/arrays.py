"""Events that are already in memory, or in a memory map."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.labels import Truth
from gwtopo.io.events.source import (
    Listing,
    Preview,
    Shape,
    SomeDetectors,
    Source,
    are_transposed,
    consecutive_rows,
    copy_samples,
    id_text,
    require_distinct,
    require_within_limit,
)
from gwtopo.io.events.stack import without_spare_axes

#: What stands for a path in manifests and messages.
IN_MEMORY = Path("<array>")

#: A task carries the rows between its own too, unless they make it this many times as large.
_SPARSE = 3


@dataclass(frozen=True, eq=False)
class ArrayCorpus:
    """Events along the first axis of an array. An event's location is its row, from 0."""

    strain: np.ndarray
    ids: list[str] | None = None  #: by default, the rows
    truth: Truth = field(default_factory=dict)
    simulated: bool = False  #: by gwtopo
    held: Sequence[int] | None = None  #: the rows that `strain` has, rising, if it lacks others
    stated: Listing | None = None  #: for its rate, detectors and noise, if those are known

    @classmethod
    def of(cls, strain: Any, ids: Sequence[object] | None = None) -> "ArrayCorpus":
        """Check a user's array and its ids. The samples are not copied."""
        try:
            array = np.asarray(strain)
        except (ValueError, TypeError) as error:
            raise InputError(f"the events do not form one array: {error}") from error
        array = array.reshape(without_spare_axes(array.shape))
        if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "fiu":
            raise InputError(
                "expected a path, or real numbers of shape (events, detectors, samples), not "
                f"{array.dtype} of shape {array.shape}"
            )
        require_within_limit(len(array), IN_MEMORY)
        if ids is None:
            return cls(array)
        names = list(map(id_text, ids))
        if len(names) != len(array):
            raise InputError(f"there are {len(names):,} ids for {len(array):,} events")
        require_distinct(names, IN_MEMORY)
        return cls(array, names)

    @property
    def path(self) -> Path:
        return IN_MEMORY

    def list_events(self) -> Listing:
        rows = [str(row) for row in range(len(self.strain))]
        stamps = np.zeros(len(rows), np.int64)
        ids = self.ids or rows
        if self.stated:
            return replace(self.stated, ids=ids, locations=rows, stamps=stamps, truth=self.truth)
        return Listing(ids, rows, stamps, self.truth, numbered=not self.ids)

    def preview(self) -> Preview:
        shapes = [self.strain.shape[1:]]
        if self.stated:
            return Preview(shapes, self.stated.sample_rate, self.stated.detectors)
        return Preview(shapes)

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        transposed = are_transposed(self.strain, shape, self.path)
        for location in locations:
            event = self.strain[self.place_of(int(location))]
            yield event.T if transposed else event.reshape(shape)

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        if self.strain.shape[1:] != out.shape[1:]:
            return np.zeros(len(out), bool)
        for positions, rows in consecutive_rows(locations):
            first = self.place_of(rows.start)
            copy_samples(self.strain[first : first + rows.stop - rows.start], out[positions])
        return np.ones(len(out), bool)

    def place_of(self, row: int) -> int:
        """Where `strain` has that event."""
        return row if self.held is None else bisect_left(self.held, row)

    def describe(self, location: str) -> str:
        return f"event {location}"


def for_task(source: Source, locations: Sequence[str]) -> Source:
    """What a task must carry to read `locations`: of an array, only those rows."""
    if isinstance(source, SomeDetectors):
        return replace(source, source=for_task(source.source, locations))
    if not isinstance(source, ArrayCorpus):
        return source
    rows = sorted(map(int, locations))
    held: Sequence[int] = range(rows[0], rows[-1] + 1)
    if source.held is None and len(held) <= _SPARSE * len(rows):
        part = source.strain[held[0] : held[-1] + 1]  # this copies nothing
    else:
        held = rows
        part = source.strain[[source.place_of(row) for row in rows]]
    return replace(source, strain=part, ids=None, truth={}, held=held, stated=None)
