"""Before a search resumes: is the strain of its finished chunks still what it was?"""

from collections.abc import Sequence

from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.lifecycle import refusal
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.strain.coherent.chunks import CoherentChunk
from gwtopo.strain.coincident.chunks import CoincidentChunk
from gwtopo.strain.coincident.rerun import scan_again

Chunk = CoherentChunk | CoincidentChunk


def _check(finished: tuple[Chunk, PartRecord]) -> tuple[bool, PartRecord | None]:
    """Whether the strain is the same, and the part's record, or None if it must be redone."""
    chunk, record = finished
    if not record.digests and isinstance(chunk, CoincidentChunk):
        return scan_again(chunk, record)
    return chunk.span.digests() == record.digests, record


def finished_chunks(
    chunks: Sequence[Chunk],
    store: RunStore,
    manifest: SearchManifest,
    executor: Executor,
    progress: Progress,
) -> dict[int, PartRecord]:
    """The records of the `chunks` that need no more work. Refuses if their strain has changed."""
    stored = store.records(manifest, [chunk.number for chunk in chunks])
    finished = [(chunk, stored[chunk.number]) for chunk in chunks if chunk.number in stored]
    if not finished:
        return {}
    done = {}
    with progress.stage("checking", len(finished), "chunks") as advance:
        outcomes = executor.map(_check, finished, ordered=True)
        for (chunk, _), (is_same, record) in zip(finished, outcomes, strict=True):
            if not is_same:
                span = f"GPS {chunk.span.start} to {chunk.span.end}"
                raise refusal(store, f"the samples differ, in or near {span}")
            if record:
                done[record.chunk] = record
            advance(1)
    return done
