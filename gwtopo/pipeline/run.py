"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa

from gwtopo import defaults, limits
from gwtopo.errors import InputError, some
from gwtopo.execution import Executor, Progress
from gwtopo.pipeline.chunks import Chunk
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.dispatch import dispatch
from gwtopo.pipeline.inputs import open_input
from gwtopo.pipeline.lifecycle import conclude, open_run, refusal
from gwtopo.pipeline.plan import WHOLE, Shard, make_plan
from gwtopo.pipeline.prepare import create_run, ensure_null, require_same_run
from gwtopo.pipeline.status import Status
from gwtopo.pipeline.store import Manifest, Receipt, RunStore


def run_corpus(
    corpus_path: Path,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    *,
    labels: Path | None = None,
    chunk_size: int = defaults.CHUNK_SIZE,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status:
    """Analyse a shard of a corpus into `folder`. A rerun resumes, with the first's chunk size."""
    if not 1 <= chunk_size <= limits.CHUNK_EVENTS:
        raise InputError(f"a chunk holds 1 to {limits.CHUNK_EVENTS:,} events, not {chunk_size:,}")
    corpus = source, listing = open_input(corpus_path, labels, config.data)
    plan, store = make_plan(listing), RunStore(folder.resolve())
    progress.note(f"events: {len(plan):,}, of which {plan['label'].null_count:,} have no label")

    manifest = open_run(
        store,
        partial(create_run, store, config, corpus, plan, chunk_size),
        partial(require_same_run, store, config, corpus, plan),
        progress,
    )
    progress.note(f"noise spectrum: {manifest.spectrum['origin']}")
    ensure_null(store, config, executor, progress)

    chunks = [
        Chunk(store, manifest.fingerprint, source, number, plan[manifest.rows(number)])
        for number in shard.of(manifest.chunks)
    ]
    done = _finished(chunks, store, manifest, executor)
    pending = [chunk for chunk in chunks if chunk.number not in done]
    if done and pending:
        progress.note(f"resuming: {len(done):,} of {len(chunks):,} chunks are done")
    done |= dispatch(pending, "events", device, executor, progress)
    return conclude(store, done, progress)


def _finished(
    chunks: list[Chunk], store: RunStore, manifest: Manifest, executor: Executor
) -> dict[int, Receipt]:
    """The receipts of the chunks that need no more work."""
    done = store.receipts(manifest, [chunk.number for chunk in chunks])
    stamps = store.read_plan()["stamp"]
    doubtful = [
        chunk
        for chunk in chunks
        if chunk.number in done
        and (done[chunk.number].unreadable or _touched(chunk, stamps[manifest.rows(chunk.number)]))
    ]
    repaired = set(_repaired(doubtful, done, executor))
    return {number: receipt for number, receipt in done.items() if number not in repaired}


def _touched(chunk: Chunk, stamps: pa.ChunkedArray) -> bool:
    return not chunk.rows["stamp"].equals(stamps)


def _repaired(chunks: list[Chunk], done: dict[int, Receipt], executor: Executor) -> Iterator[int]:
    """Read finished chunks again: refuse changed events, and yield chunks with mended ones."""
    for chunk, now in zip(chunks, executor.map(Chunk.reread, chunks, ordered=True), strict=True):
        ids, before = chunk.rows["id"].to_pylist(), done[chunk.number]
        old, new = _checksums(before, ids), _checksums(now, ids)
        if changed := [event for event in old if new.get(event) != old[event]]:
            raise refusal(chunk.store, f"the samples of {some(changed)} have changed")
        if len(new) > len(old):
            yield chunk.number


def _checksums(receipt: Receipt, ids: list[str]) -> dict[str, int]:
    unreadable = {entry.id for entry in receipt.unreadable}
    return dict(zip((i for i in ids if i not in unreadable), receipt.checksums, strict=True))
