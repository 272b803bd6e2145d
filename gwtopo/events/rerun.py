"""Before a run resumes: are the events still those that it has seen?

A file's size and time prove nothing, so every event of a finished chunk is read again. A shard
does this for its own chunks only.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwtopo.errors import BadEventError, some
from gwtopo.events.chunks import EventChunk
from gwtopo.execution import Executor, Progress
from gwtopo.io.digest import digest
from gwtopo.io.events.source import Listing, OwnShapeError, Shape, Wrapper
from gwtopo.io.stored.lifecycle import refusal
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.store import PartRecord, RunStore


@dataclass(frozen=True)
class WatchedSource(Wrapper):
    """A `Source` that keeps the digest of each usable event that is read through it."""

    digests: dict[str, str] = field(default_factory=dict)  #: by location

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for location, event in zip(locations, self.source.read(locations, shape), strict=True):
            if not isinstance(event, BadEventError) and _is_usable(event):
                self.digests[location] = digest(event)
            yield event

    def digests_by_id(self, listing: Listing) -> dict[str, str]:
        events = zip(listing.ids, listing.locations, strict=True)
        return {name: self.digests[place] for name, place in events if place in self.digests}


def _is_usable(event: np.ndarray) -> bool:
    """An event with NaN or a constant detector shapes no spectrum, so it may be mended later."""
    lowest = event.min(axis=-1)
    highest = event.max(axis=-1)
    return bool(np.all(np.isfinite(lowest) & np.isfinite(highest) & (lowest < highest)))


@dataclass(frozen=True)
class _Outcome:
    changed: list[str]  #: ids
    is_mended: bool  #: whether an event that was unreadable can be analysed now


@dataclass(frozen=True)
class _Check:
    """A task that compares some events of a chunk with what the run has kept of them."""

    chunk: EventChunk
    shape: Shape
    digests: dict[int, str]  #: by row of the chunk
    unreadable: list[int] = field(default_factory=list)  #: rows

    def perform(self) -> _Outcome:
        ids = self.chunk.rows["id"].to_pylist()
        locations = self.chunk.rows["location"].to_pylist()
        events = self.chunk.source.read([locations[row] for row in self.digests], self.shape)
        events = (event.samples if isinstance(event, OwnShapeError) else event for event in events)
        changed = [
            ids[row]
            for (row, kept), event in zip(self.digests.items(), events, strict=True)
            if isinstance(event, BadEventError) or digest(event) != kept
        ]
        return _Outcome(changed, self._is_mended())

    def _is_mended(self) -> bool:
        if not self.unreadable:
            return False
        return replace(self.chunk, rows=self.chunk.rows.take(self.unreadable)).has_usable_event()


def finished_chunks(
    chunks: Sequence[EventChunk],
    store: RunStore,
    manifest: RunManifest,
    shape: Shape,
    executor: Executor,
    progress: Progress,
) -> dict[int, PartRecord]:
    """The records of those `chunks` that need no more work. Refuses if any event has changed.

    In an unfinished chunk, that applies to the events from which the noise was estimated.
    """
    stored = store.intact_records(manifest, [chunk.number for chunk in chunks])
    done = {number: record for number, record in stored.items() if record.is_verifiable}
    checks = list(_checks(chunks, done, store.read_sample_digests(), shape))
    if not checks:
        return done
    with progress.stage("checking", len(checks), "chunks") as advance:
        outcomes = executor.map(_Check.perform, checks, ordered=True)
        for check, outcome in zip(checks, outcomes, strict=True):
            if outcome.changed:
                raise refusal(store, f"the samples of {some(outcome.changed)} have changed")
            if outcome.is_mended:
                del done[check.chunk.number]
            advance(1)
    return done


def _checks(
    chunks: Sequence[EventChunk], done: dict[int, PartRecord], sampled: dict[str, str], shape: Shape
) -> Iterator[_Check]:
    """`sampled` has the digests of the events behind the noise model, by id."""
    for chunk in chunks:
        if record := done.get(chunk.number):
            unreadable = [entry.position for entry in record.unreadable]
            rows = np.delete(np.arange(chunk.size), unreadable).tolist()
            yield _Check(chunk, shape, dict(zip(rows, record.digests, strict=True)), unreadable)
            continue
        ids = chunk.rows["id"].to_pylist()
        if digests := {row: sampled[name] for row, name in enumerate(ids) if name in sampled}:
            yield _Check(chunk, shape, digests)
