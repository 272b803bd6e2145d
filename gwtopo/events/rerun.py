"""Before a run resumes: are the events still those that it has seen?

A file's size and time prove nothing, so every event of a finished chunk is read again. A shard
does this for its own chunks only.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gwtopo.common.sharing import shared
from gwtopo.errors import BadEventError, some
from gwtopo.events.chunks import EventChunk
from gwtopo.execution import Executor, Progress
from gwtopo.io.digest import digest
from gwtopo.io.events.arrays import for_task
from gwtopo.io.events.source import Listing, OwnShapeError, Shape, Source, Wrapper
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


class _Kept(NamedTuple):
    """What a run has kept of some events of one chunk."""

    ids: tuple[str, ...]
    locations: tuple[str, ...]
    digests: tuple[str, ...]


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
    sampled = store.read_sample_digests()
    each = (_kept(chunk, done.get(chunk.number), sampled) for chunk in chunks)
    kept = frozenset(own for own in each if own.ids)
    if kept and (changed := _first_changed(chunks[0].source, shape, kept, executor, progress)):
        raise refusal(store, f"the samples of {some(changed)} have changed")

    unread = [
        replace(chunk, rows=chunk.rows.take([entry.position for entry in record.unreadable]))
        for chunk in chunks
        if (record := done.get(chunk.number)) and record.unreadable
    ]
    are_mended = executor.map(EventChunk.has_usable_event, unread, ordered=True) if unread else []
    for chunk, is_mended in zip(unread, are_mended, strict=True):
        if is_mended:
            del done[chunk.number]
    return done


def _kept(chunk: EventChunk, record: PartRecord | None, sampled: dict[str, str]) -> _Kept:
    """`sampled` has the digests of the events behind the noise model, by id."""
    ids = chunk.rows["id"].to_pylist()
    locations = chunk.rows["location"].to_pylist()
    if record:
        unreadable = {entry.position for entry in record.unreadable}
        rows = [row for row in range(chunk.size) if row not in unreadable]
        digests = record.digests
    else:
        rows = [row for row, name in enumerate(ids) if name in sampled]
        digests = [sampled[ids[row]] for row in rows]
    return _Kept(tuple(ids[r] for r in rows), tuple(locations[r] for r in rows), tuple(digests))


@shared
def _first_changed(
    source: Source, shape: Shape, kept: frozenset[_Kept], executor: Executor, progress: Progress
) -> list[str]:
    """The ids of the events that have changed, in the first chunk that has any."""
    checks = [(for_task(source, own.locations), shape, own) for own in sorted(kept)]
    with progress.stage("checking", len(checks), "chunks") as advance:
        for changed in executor.map(_changed, checks, ordered=True):
            if changed:
                return changed
            advance(1)
    return []


def _changed(check: tuple[Source, Shape, _Kept]) -> list[str]:
    source, shape, kept = check
    events = source.read(kept.locations, shape)
    events = (event.samples if isinstance(event, OwnShapeError) else event for event in events)
    return [
        name
        for name, known, event in zip(kept.ids, kept.digests, events, strict=True)
        if isinstance(event, BadEventError) or digest(event) != known
    ]
