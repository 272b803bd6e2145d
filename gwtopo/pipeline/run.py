"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from gwtopo.errors import InputError, some
from gwtopo.execution import Executor, Progress
from gwtopo.io.corpus import open_corpus
from gwtopo.pipeline.chunks import Chunk, analyse_chunk, screen_chunk
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.plan import DEFAULT_CHUNK_SIZE, MAX_CHUNK_SIZE, make_plan, require_same_data
from gwtopo.pipeline.prepare import create_run, ensure_null, refusal, require_same_run
from gwtopo.pipeline.status import Status, survey
from gwtopo.pipeline.store import Receipt, RunStore


def run_corpus(
    corpus_path: Path,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    *,
    labels: Path | None = None,
    chunk_size: int = DEFAULT_CHUNK_SIZE,
) -> Status:
    """Analyse a corpus into `folder`. A rerun resumes, with the chunk size of the first."""
    if not 1 <= chunk_size <= MAX_CHUNK_SIZE:
        raise InputError(f"a chunk holds 1 to {MAX_CHUNK_SIZE:,} events, not {chunk_size:,}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and a run is a folder")
    corpus = source, listing = open_corpus(corpus_path, labels)
    require_same_data(source, listing, config.data)
    plan, store = make_plan(listing), RunStore(folder.resolve())
    progress.note(f"events: {len(plan):,}, of which {plan['label'].null_count:,} have no label")

    folder.mkdir(parents=True, exist_ok=True)
    if store.manifest_path.exists():
        manifest = require_same_run(store, config, corpus, plan)
    else:
        manifest = create_run(store, config, corpus, plan, chunk_size)
    progress.note(f"noise spectrum: {manifest.spectrum['origin']}")
    ensure_null(store, config, executor, progress)

    chunks = [
        Chunk(store, manifest.fingerprint, source, number, plan[manifest.rows(number)])
        for number in manifest.chunks
    ]
    done = survey(store).receipts
    stamps = store.read_plan()["stamp"]
    doubtful = [
        chunk
        for chunk in chunks
        if chunk.number in done
        and (done[chunk.number].unreadable or _touched(chunk, stamps[manifest.rows(chunk.number)]))
    ]
    for number in list(_repaired(doubtful, done, executor)):
        del done[number]

    if pending := [chunk for chunk in chunks if chunk.number not in done]:
        if done:
            progress.note(f"resuming: {len(done):,} of {len(chunks):,} chunks are done")
        with progress.stage("analysing", sum(len(chunk.rows) for chunk in pending)) as advance:
            for receipt in executor.map(analyse_chunk, pending):
                done[receipt.chunk] = receipt
                advance(receipt.events)
    status = Status(store, manifest, done)
    status.write_unreadable()
    return status


def _touched(chunk: Chunk, stamps: pa.ChunkedArray) -> bool:
    return not chunk.rows["stamp"].equals(stamps)


def _repaired(chunks: list[Chunk], done: dict[int, Receipt], executor: Executor) -> Iterator[int]:
    """Read finished chunks again: refuse changed events, and yield chunks with mended ones."""
    for chunk, now in zip(chunks, executor.map(screen_chunk, chunks, ordered=True), strict=True):
        ids, before = chunk.rows["id"].to_pylist(), done[chunk.number]
        old, new = _checksums(before, ids), _checksums(now, ids)
        if changed := [event for event in old if new.get(event) != old[event]]:
            raise refusal(chunk.store, f"the samples of {some(changed)} have changed")
        if len(new) > len(old):
            yield chunk.number


def _checksums(receipt: Receipt, ids: list[str]) -> dict[str, int]:
    unreadable = {entry.id for entry in receipt.unreadable}
    return dict(zip((i for i in ids if i not in unreadable), receipt.checksums, strict=True))
