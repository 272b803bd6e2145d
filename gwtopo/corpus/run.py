"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from gwtopo.analysis.bayes import describe_bayes
from gwtopo.analysis.config import Config
from gwtopo.analysis.warm_up import warm_ups
from gwtopo.common import defaults, limits
from gwtopo.common.compiled import announce_compiling
from gwtopo.common.compiled.cache import has_kernels
from gwtopo.corpus.chunks import EventChunk
from gwtopo.corpus.inputs import open_input
from gwtopo.corpus.noise_record import read_noise_model
from gwtopo.corpus.own_null import open_null
from gwtopo.corpus.plan import make_plan
from gwtopo.corpus.prepare import (
    check_released_run,
    create_run,
    ensure_null,
    require_same_run,
    revise_run,
    revisions_of,
)
from gwtopo.corpus.rerun import WatchedSource, finished_chunks
from gwtopo.corpus.results import Results
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.corpus import Labels, Location, is_simulated
from gwtopo.io.text import write_csv
from gwtopo.noise.findings import announce
from gwtopo.runs.dispatch import dispatch
from gwtopo.runs.lifecycle import amend_manifest, conclude, open_folder, record_input
from gwtopo.runs.manifests import RunManifest
from gwtopo.runs.overwriting import InputFile
from gwtopo.runs.shards import WHOLE, Shard
from gwtopo.runs.status import Status, read_status
from gwtopo.runs.store import RunStore


def run_corpus(
    location: Location,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    *,
    labels: Labels | None = None,
    null: Location | Results | None = None,
    chunk_size: int = defaults.CHUNK_SIZE,
    device: str = "cpu",
    shard: Shard = WHOLE,
    inputs: Sequence[InputFile] = (),
) -> Status[RunManifest]:
    """Analyse a shard of a corpus into `folder`. A rerun resumes, with the first's chunk size.

    The manifest records `inputs`, so that later commands do not write over them.
    """
    if not 1 <= chunk_size <= limits.CHUNK_EVENTS:
        raise InputError(f"a chunk holds 1 to {limits.CHUNK_EVENTS:,} events, not {chunk_size:,}")
    pieces = warm_ups(config)
    if not has_kernels():
        executor.prepare(len(pieces), pieces)
    source, listing = open_input(location, labels, config.data)
    plan = make_plan(listing)
    store = RunStore(folder.resolve())
    progress.note(f"events: {len(plan):,}, of which {plan['label'].null_count:,} have no label")
    own_null = None
    if null is not None:
        own_null = open_null(null, config, source, progress, sharded=shard != WHOLE)

    input_files = {role: str(path) for role, path in inputs}
    is_new = False

    def create() -> RunManifest:
        nonlocal is_new
        is_new = True
        executor.prepare(len(shard.of(range(math.ceil(len(plan) / chunk_size)))), pieces)
        watched = WatchedSource(source)
        corpus = watched, listing
        created = create_run(
            store, config, corpus, plan, chunk_size, own_null, is_simulated(source)
        )
        store.write_sample_digests(watched.digests_by_id(listing))
        return replace(created, input_files=input_files)

    def compile_on_all_cores(message: str) -> None:
        progress.note(message)
        executor.prepare(len(pieces), pieces)

    check = partial(require_same_run, store, config, plan, own_null)
    with announce_compiling(compile_on_all_cores):
        manifest = open_folder(store, RunManifest, create, check, progress)
    progress.note(f"noise spectrum: {manifest.spectrum.origin}")
    announce(manifest.findings)
    noise = read_noise_model(store, config)
    for note in describe_bayes(config, noise):
        progress.note(note)
    if not own_null:
        progress.note("p-values: against simulated Gaussian noise; for real noise, see --null")
    ensure_null(store, config, own_null, executor, progress)

    chunks = [
        EventChunk(store, manifest.fingerprint, source, number, plan[manifest.rows(number)])
        for number in shard.of(manifest.chunks)
    ]
    done = {}
    if not is_new:
        done = finished_chunks(chunks, store, manifest, config.data.shape, executor, progress)
        if source.path != IN_MEMORY:
            record_input(store, manifest, str(source.path), progress)
        if not input_files.items() <= manifest.input_files.items():
            amend_manifest(store, progress, input_files=manifest.input_files | input_files)
    if manifest.noise is None:
        announce(check_released_run(store, config, (source, listing), progress))
    revisions = revisions_of(config, noise)
    if manifest.revisions != revisions and (
        len(done) < len(chunks) or read_status(store, RunManifest, done).unfinished
    ):
        renewed = revise_run(store, revisions, progress).fingerprint
        chunks = [replace(chunk, fingerprint=renewed) for chunk in chunks]
        done = {}
    pending = [chunk for chunk in chunks if chunk.number not in done]
    if done and pending:
        progress.note(f"resuming: {len(done):,} of {len(chunks):,} chunks are done")
    done |= dispatch(pending, "events", device, executor, progress)
    return conclude(store, RunManifest, done, progress, _list_unreadable)


def _list_unreadable(status: Status[RunManifest]) -> None:
    entries = [entry for _, part in sorted(status.records.items()) for entry in part.unreadable]
    rows = [(entry.id, entry.file, entry.reason) for entry in entries]
    write_csv(status.store.unreadable_path, ["id", "file", "reason"], rows)
