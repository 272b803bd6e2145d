"""Before a run resumes: are the events still those that it has seen?

A file's size and time prove nothing, so every event of a finished chunk is read again. A shard
does this for its own chunks only.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from gwtopo.corpus.chunks import EventChunk
from gwtopo.errors import BadEventError, some
from gwtopo.execution import Executor, Progress
from gwtopo.io.arrow import to_arrow, to_numpy
from gwtopo.io.digest import digest, weighted_sum
from gwtopo.io.events.source import Listing, Shape, Source
from gwtopo.runs.lifecycle import refusal
from gwtopo.runs.manifests import RunManifest
from gwtopo.runs.store import PartRecord, RunStore

#: Evidence, a logarithm, that differs by more than this was not just rounded on another machine.
_EVIDENCE_TOLERANCE = 0.01


@dataclass(frozen=True)
class WatchedSource:
    """A `Source` that keeps the digest of each usable event that is read through it."""

    source: Source
    digests: dict[str, str] = field(default_factory=dict)  #: by location

    @property
    def path(self) -> Path:
        return self.source.path

    def list_events(self) -> Listing:
        return self.source.list_events()

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for location, event in zip(locations, self.source.read(locations, shape), strict=True):
            if not isinstance(event, BadEventError) and _is_usable(event):
                self.digests[location] = digest(event)
            yield event

    def describe(self, location: str) -> str:
        return self.source.describe(location)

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
    digests: list[str]  #: of the events that were compared


@dataclass(frozen=True)
class _Check:
    """A task that compares some events of a chunk with what the run has kept of them."""

    chunk: EventChunk
    shape: Shape
    rows: list[int]  #: within the chunk
    digests: list[str]  #: for each of `rows`; none in a part of format 1
    checksums: list[int] = field(default_factory=list)  #: what such a part has in their place
    touched: list[int] = field(default_factory=list)  #: there, rows whose file has a new time
    unreadable: list[int] = field(default_factory=list)

    def perform(self) -> _Outcome:
        ids = self.chunk.rows["id"].to_pylist()
        locations = self.chunk.rows["location"].to_pylist()
        events = self.chunk.source.read([locations[row] for row in self.rows], self.shape)
        changed = []
        digests = []
        for index, event in enumerate(events):
            if isinstance(event, BadEventError):
                changed.append(self.rows[index])
                continue
            digests.append(digest(event))
            if self.digests:
                is_same = digests[-1] == self.digests[index]
            else:
                is_same = weighted_sum(event) == self.checksums[index]
            if not is_same:
                changed.append(self.rows[index])
        if self.rows and not self.digests and not changed:
            changed = self._with_other_evidence(sorted({self.rows[0], *self.touched}))
        return _Outcome([ids[row] for row in changed], self._is_mended(), digests)

    def _only(self, rows: list[int]) -> EventChunk:
        return replace(self.chunk, rows=self.chunk.rows.take(to_arrow(np.array(rows))))

    def _is_mended(self) -> bool:
        return bool(self.unreadable and self._only(self.unreadable).has_usable_event())

    def _with_other_evidence(self, rows: list[int]) -> list[int]:
        """Those of `rows` for which a new analysis contradicts the part.

        This finds what a weighted sum misses, wherever it matters. The paper's method has no
        evidence, and none of its statistics depends on a detector's sign or scale.
        """
        path = self.chunk.store.part_path(self.chunk.number)
        names = [name for name in pq.read_schema(path).names if name.startswith("evidence_")]
        if not names:
            return []
        part = pq.ParquetFile(path).read(names)
        chunk = self._only(rows)
        record = PartRecord(chunk.fingerprint, chunk.number, "cpu")
        (table,) = chunk.tabulate([chunk], chunk.engines.cpu, [record])
        if record.unreadable:
            return [rows[entry.position] for entry in record.unreadable]
        in_part = np.searchsorted(self.rows, rows)
        shifts = [to_numpy(table[name]) - to_numpy(part[name])[in_part] for name in names]
        planes = np.sum(np.abs(shifts) > _EVIDENCE_TOLERANCE, axis=0)
        # Rounding may move a zero across a tie, but not in two planes of one event.
        return np.compress(planes >= min(2, len(names)), rows).tolist()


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
    done = store.records(manifest, [chunk.number for chunk in chunks])
    checks = list(_checks(chunks, done, store, manifest, shape))
    if not checks:
        return done
    outcomes = []
    with progress.stage("checking", len(checks), "chunks") as advance:
        for outcome in executor.map(_Check.perform, checks, ordered=True):
            if outcome.changed:
                raise refusal(store, f"the samples of {some(outcome.changed)} have changed")
            outcomes.append(outcome)
            advance(1)
    for check, outcome in zip(checks, outcomes, strict=True):
        if outcome.is_mended:
            del done[check.chunk.number]
        elif check.rows and not check.digests:
            store.write_late_record(replace(done[check.chunk.number], digests=outcome.digests))
    return done


def _checks(
    chunks: Sequence[EventChunk],
    done: dict[int, PartRecord],
    store: RunStore,
    manifest: RunManifest,
    shape: Shape,
) -> Iterator[_Check]:
    sampled = store.read_sample_digests()
    stamps = store.read_plan()["stamp"]
    for chunk in chunks:
        if record := done.get(chunk.number):
            yield _check_of_part(
                chunk, record, to_numpy(stamps[manifest.rows(chunk.number)]), shape
            )
            continue
        ids = chunk.rows["id"].to_pylist()
        if rows := [row for row, name in enumerate(ids) if name in sampled]:
            yield _Check(chunk, shape, rows, [sampled[ids[row]] for row in rows])


def _check_of_part(
    chunk: EventChunk, record: PartRecord, stamps: np.ndarray, shape: Shape
) -> _Check:
    """`stamps` are those that the chunk's files had when the run began."""
    unreadable = [entry.position for entry in record.unreadable]
    rows = np.delete(np.arange(chunk.size), unreadable)
    touched = rows[to_numpy(chunk.rows["stamp"])[rows] != stamps[rows]]
    return _Check(
        chunk,
        shape,
        rows.tolist(),
        record.digests,
        record.checksums,
        touched.tolist(),
        unreadable,
    )
