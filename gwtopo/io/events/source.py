"""What every reader of events provides, and how many events are read into one array."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
import xxhash

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError, some
from gwtopo.io.events.labels import Truth
from gwtopo.spectral.spectrum import Spectrum

Shape = tuple[int, int]  #: detectors, samples

T = TypeVar("T")


@dataclass(frozen=True)
class Listing:
    """The events of a corpus, in a fixed order."""

    ids: list[str]
    locations: list[str]  #: what the source needs to find each event again
    stamps: np.ndarray  #: int64 per event, which changes when its file may have
    truth: Truth = field(default_factory=dict)
    sample_rate: float | None = None  #: where the corpus states them
    detectors: tuple[str, ...] | None = None
    whitened: bool = False
    #: The detectors' noise, where the corpus states it. `whitened` events were divided by it, each
    #: by its own, and have unit variance.
    spectrum: Spectrum | None = None
    recipe: str | None = None  #: what `simulate` was asked for, as JSON, if it wrote the file
    numbered: bool = False  #: whether the ids are only row numbers, for want of any others
    why_unordered: str | None = None  #: words, if a user might well expect another order
    #: If these are a `subset`: how many events the corpus has, and the position of each in it.
    corpus_size: int | None = None
    rows: np.ndarray | None = None
    #: The locations of cuts of the strain around the events. They are no events, but only noise.
    off_source: Sequence[str] = ()

    @property
    def is_cut(self) -> bool:
        """Whether the events are from `cut`, and so hold recorded noise."""
        return self.whitened and self.spectrum is not None

    def with_off_source(self) -> "Listing":
        """The events, followed by the off-source cuts, which are labelled as noise."""
        if not (count := len(self.off_source)):
            return self
        return replace(
            self,
            ids=[*self.ids, *(f"off-source {number:09}" for number in range(count))],
            locations=[*self.locations, *self.off_source],
            stamps=np.pad(self.stamps, (0, count)),
            truth={"label": np.pad(self.truth["label"], (0, count))},
            rows=None,
            off_source=(),
        )

    def take(self, rows: np.ndarray) -> "Listing":
        """Some of the events, by their positions."""
        return replace(
            self,
            ids=[self.ids[row] for row in rows],
            locations=[self.locations[row] for row in rows],
            stamps=self.stamps[rows],
            truth={name: values[rows] for name, values in self.truth.items()},
            rows=None if self.rows is None else self.rows[rows],
        )

    def subset(self, limit: int | None) -> "Listing":
        """At most `limit` of the events, in their order: those whose ids have the lowest hashes.

        So the choice depends on neither order nor labels, and lies within that of a larger limit.
        """
        size = len(self.ids)
        if limit is None or limit >= size:
            return self
        hashes = [xxhash.xxh3_64_intdigest(name.encode(errors="replace")) for name in self.ids]
        picked = np.argsort(np.array(hashes, np.uint64), kind="stable")[:limit]
        return replace(self, corpus_size=size, rows=np.arange(size)).take(np.sort(picked))

    def sample(self, most: int) -> "Listing":
        """Up to `most` of the events, in their order. The choice is random, but repeats."""
        picked = np.random.default_rng(0).permutation(len(self.ids))[:most]
        return self.take(np.sort(picked))


class OwnShapeError(BadEventError):
    """A sound recording, whose length or rate is not the usual one. A run analyses it apart."""

    def __init__(self, samples: np.ndarray, sample_rate: float, head: np.ndarray | None) -> None:
        super().__init__(f"has {samples.shape[1]:,} samples at {sample_rate:g} Hz, unlike the rest")
        self.samples = samples
        self.sample_rate = sample_rate
        self.head = head  #: its start, if that has the usual shape. It will do as a sample of noise


@dataclass(frozen=True)
class Preview:
    """What a corpus shows of its events before any is read."""

    shapes: list[tuple[int, ...]]  #: of a few events, as they are stored
    sample_rate: float | None = None  #: where the corpus states them
    detectors: tuple[str, ...] | None = None
    signal_times: tuple[float, float] | None = None  #: seconds, between which any signal peaks


class Source(Protocol):
    """A path and the way to read it. It holds no open file, so a task can carry it."""

    @property
    def path(self) -> Path: ...

    def list_events(self) -> Listing: ...

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        """Each event as an array of `shape` and any real type, or the reason why not."""

    def describe(self, location: str) -> str:
        """Where a user finds the event."""


class Container(Source, Protocol):
    """A source whose events may be of any shape."""

    def preview(self) -> Preview: ...


@dataclass(frozen=True)
class Wrapper:
    """The base of a `Source` that has another's events, and differs only in how it reads them."""

    source: Source

    @property
    def path(self) -> Path:
        return self.source.path

    def list_events(self) -> Listing:
        return self.source.list_events()

    def describe(self, location: str) -> str:
        return self.source.describe(location)


@dataclass(frozen=True)
class SomeDetectors(Wrapper):
    """A `Source` of some `rows` of another's events, which have so many `detectors`."""

    rows: tuple[int, ...]
    detectors: int

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for event in self.source.read(locations, (self.detectors, shape[1])):
            yield event if isinstance(event, BadEventError) else event[list(self.rows)]


def whole_source(source: Source) -> Source:
    """With all of its detectors."""
    return source.source if isinstance(source, SomeDetectors) else source


def spread(items: Sequence[T], count: int) -> list[T]:
    """At most `count` of `items`, one from each of as many equal parts.

    Its place in the part varies, or of two classes that alternate only one might be seen.
    """
    edges = np.linspace(0, len(items), min(count, len(items)) + 1).round().astype(int)
    return [items[index] for index in np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def id_text(name: object) -> str:
    """An id of any type as text. HDF5 gives its strings as bytes."""
    return name.decode("utf-8", "backslashreplace") if isinstance(name, bytes) else str(name)


def labels_from_array(values: np.ndarray, origin: object) -> np.ndarray:
    """Float64 labels, with NaN where the file has NaN or -1."""
    if values.dtype.kind in "fiub":
        labels = values.astype(np.float64)
        if np.all(np.isin(labels, (-1, 0, 1)) | np.isnan(labels)):
            return np.where(labels < 0, np.nan, labels)
    raise InputError(f"{origin}: a label must be 0, 1, or -1 for none")


def require_within_limit(count: int, origin: Path) -> None:
    if count > limits.EVENTS:
        raise InputError(f"{origin}: {count:,} events exceed the limit of {limits.EVENTS:,}")


def require_distinct(ids: Sequence[str], origin: Path) -> None:
    if repeated := [name for name, times in Counter(ids).items() if times > 1]:
        raise InputError(f"{origin}: these ids occur more than once: {some(repeated)}")


def stamp(status: os.stat_result) -> int:
    return (status.st_mtime_ns + status.st_size * 0x9E3779B97F4A7C15) % 2**63


def is_transposed(found: tuple[int, ...], dtype: np.dtype, shape: Shape) -> bool:
    """Whether stored samples come before detectors. Raises if the event is of another kind."""
    if dtype.hasobject:
        raise BadEventError("holds pickled objects, which are never loaded")
    if dtype.kind not in "fiu":
        raise BadEventError(f"holds {dtype}, not real numbers")
    if found not in (shape, shape[::-1]) and (1, *found) != shape:
        remedy = "the configuration's [data] table sets the detectors, sample rate and duration"
        raise BadEventError(f"has shape {found}, not {shape}: {limit_passed_by(found) or remedy}")
    return len(found) == 2 and found != shape


def limit_passed_by(shape: tuple[int, ...]) -> str | None:
    """Words for the limit that rules out an event of this `shape`, whatever the settings."""
    if len(shape) not in (1, 2):
        return None
    samples = max(shape)
    detectors = min(shape) if len(shape) == 2 else 1
    if not limits.FEWEST_SAMPLES <= samples <= limits.EVENT_SAMPLES:
        return f"an event must have {limits.FEWEST_SAMPLES} to {limits.EVENT_SAMPLES:,} samples"
    if detectors > limits.DETECTORS:
        return f"an event may have at most {limits.DETECTORS} detectors"
    if detectors * samples > limits.EVENT_VALUES:
        return f"an event may have at most {limits.EVENT_VALUES:,} samples over all its detectors"
    return None


def are_transposed(stack: Any, shape: Shape, origin: Path) -> bool:
    """The same for all events of a `stack`, which has a shape and a dtype. All may be refused."""
    try:
        return is_transposed(stack.shape[1:], stack.dtype, shape)
    except BadEventError as error:
        raise InputError(f"{origin}: each event {error}") from None


@runtime_checkable
class BulkSource(Protocol):
    """A source that can read without a step of Python for each event."""

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        """Fill rows of the float64 `out`, and return a mask of them.

        It raises nothing for a bad event, and need only know the usual layout. Whatever it leaves
        goes to `Source.read`, which knows every layout and every fault.
        """


def read_block(source: Source, locations: Sequence[str], out: np.ndarray) -> dict[int, str]:
    """Fill `out` with the events, in few calls where the format allows.

    Returns the reason for each row that is left as zeros instead.
    """
    is_read = np.zeros(len(out), bool)
    if isinstance(source, BulkSource):
        is_read = source.read_bulk(locations, out)
    rest = np.flatnonzero(~is_read).tolist()
    if not rest:
        return {}
    _, detectors, samples = out.shape
    return fill_rows(out, rest, source.read([locations[row] for row in rest], (detectors, samples)))


def fill_rows(
    out: np.ndarray, rows: Sequence[int], events: Iterator[np.ndarray | BadEventError]
) -> dict[int, str]:
    """Copy the next of `events` to those `rows`. Returns the reasons of any that are zeros."""
    reasons = {}
    for row, read in zip(rows, islice(events, len(rows)), strict=True):
        event = read.head if isinstance(read, OwnShapeError) and read.head is not None else read
        if isinstance(event, BadEventError):
            reasons[row] = str(event)
            out[row] = 0
        else:
            copy_samples(event, out[row])
    return reasons


def copy_samples(samples: np.ndarray, out: np.ndarray) -> None:
    with np.errstate(all="ignore"):  # a value that is huge or no number is judged later
        out[...] = samples


@contextmanager
def staged(out: np.ndarray, dtype: np.dtype) -> Iterator[np.ndarray]:
    """An array for a file's bytes to go to: `out`, or one of `dtype` that is then copied there."""
    into = out if dtype == out.dtype else np.zeros(out.shape, dtype)
    yield into
    if into is not out:
        copy_samples(into, out)


def consecutive_rows(locations: Sequence[str]) -> Iterator[tuple[slice, slice]]:
    """For locations that are row numbers: each run of them, as its positions and its rows."""
    rows = np.array(locations, np.int64)
    breaks = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    for first, stop in pairwise(breaks):
        yield slice(first, stop), slice(int(rows[first]), int(rows[stop - 1]) + 1)
