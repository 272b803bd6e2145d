"""Before a search resumes: is the strain of its finished chunks still what it was?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.execution import Executor, Progress
from gwtopo.runs.lifecycle import refusal
from gwtopo.runs.manifests import SearchManifest
from gwtopo.runs.store import PartRecord, RunStore
from gwtopo.strain.chunks import StrainChunk

#: Rounding on another machine may change this share of a chunk's volumes, but no loud one.
_ROUNDED_SHARE = 0.02
_LOUD = 12.0


@dataclass(frozen=True)
class _Check:
    chunk: StrainChunk
    record: PartRecord

    def perform(self) -> tuple[bool, PartRecord | None]:
        """Whether the strain is the same, and the part's record, or None if it must be redone."""
        if self.record.digests:
            return self.chunk.digests() == self.record.digests, self.record
        return self._scan_again()

    def _scan_again(self) -> tuple[bool, PartRecord | None]:
        """A part of format 1 has no digest, so only its volumes can tell."""
        chunk = self.chunk
        now = PartRecord(chunk.fingerprint, chunk.number, self.record.device)
        volumes = chunk.tabulate(chunk.transform(chunk.analysis.backend, now), now)
        before = pq.ParquetFile(chunk.store.part_path(chunk.number)).read()
        if _agree(before, volumes):
            return True, now
        # Strain that needs correcting was treated otherwise then, so its part is made anew.
        return chunk.needs_correcting(), None


def _agree(one: pa.Table, other: pa.Table) -> bool:
    """Whether each table's volumes are found in the other, by their times and excesses."""
    for table, counterpart in ((one, other), (other, one)):
        ours, theirs = (
            np.column_stack([t["time"].to_numpy(), t["excess"].to_numpy()])
            for t in (table, counterpart)
        )
        is_lost = np.array(
            [not np.any(np.abs(theirs - row).max(axis=1) < 0.01) for row in ours], bool
        )
        if is_lost.sum() > 1 + _ROUNDED_SHARE * len(ours) or np.any(ours[is_lost, 1] > _LOUD):
            return False
    return True


def finished_chunks(
    chunks: Sequence[StrainChunk],
    store: RunStore,
    manifest: SearchManifest,
    executor: Executor,
    progress: Progress,
) -> dict[int, PartRecord]:
    """The records of the `chunks` that need no more work. Refuses if their strain has changed."""
    stored = store.records(manifest, [chunk.number for chunk in chunks])
    checks = [_Check(chunk, stored[chunk.number]) for chunk in chunks if chunk.number in stored]
    if not checks:
        return {}
    done = {}
    with progress.stage("checking", len(checks), "chunks") as advance:
        outcomes = executor.map(_Check.perform, checks, ordered=True)
        for check, (is_same, record) in zip(checks, outcomes, strict=True):
            if not is_same:
                span = f"GPS {check.chunk.start} to {check.chunk.start + check.chunk.size}"
                raise refusal(store, f"the samples differ, in or near {span}")
            if record:
                done[record.chunk] = record
            advance(1)
    for number, record in done.items():
        if not stored[number].digests:
            store.write_late_record(record)
    return done
