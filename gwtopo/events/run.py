"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from gwtopo.common import defaults, limits
from gwtopo.common.compiled import announce_compiling
from gwtopo.common.compiled.cache import has_kernels
from gwtopo.common.findings import announce
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.chunks import EventChunk
from gwtopo.events.dispatch import dispatch, prepare_gpus
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.own_null import open_null
from gwtopo.events.plan import in_order_of, make_plan
from gwtopo.events.prepare import create_run, ensure_null, require_same_run
from gwtopo.events.rerun import WatchedSource, finished_chunks
from gwtopo.events.results import Results
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.inputs import open_input
from gwtopo.events.warm_up import warm_ups
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.corpus import Labels, Location, is_simulated
from gwtopo.io.events.source import Listing, Source, whole_source
from gwtopo.io.stored.lifecycle import (
    amend_manifest,
    begin_again,
    conclude,
    open_folder,
    record_input,
    require_open_to,
    sole_use,
    with_digests,
)
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.status import Status, read_status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.text import write_csv

#: Roughly what a core analyses in a second. It only decides whether workers start ahead.
_SAMPLES_PER_SECOND = 6e6


def run_corpus(
    location: Location,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    *,
    labels: Labels | None = None,
    limit: int | None = None,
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
    store = RunStore(folder.resolve())
    pieces = warm_ups(config)
    if not store.manifest_path.exists():  # or else there may be nothing left to do
        prepare_gpus(config, device, executor, pieces)
    if not has_kernels():
        executor.help_compile(pieces)
    source, listing = open_input(location, labels, config.data)
    listing = listing.subset(limit)
    if store.manifest_path.exists() and store.plan_path.exists():
        listing = in_order_of(store.read_plan(), listing)
    plan = make_plan(listing)
    picked = f" picked from {listing.corpus_size:,}" if listing.corpus_size else ""
    unlabelled = plan["label"].null_count
    progress.note(f"events: {len(plan):,}{picked}, of which {unlabelled:,} have no label")
    own_null = None
    if null is not None:
        own_null = open_null(null, config, source, progress, sharded=shard != WHOLE)

    input_files = {role: str(path) for role, path in inputs}
    is_new = False

    def prepare_for(chunks: int, size: int) -> None:
        samples = min(size, len(plan)) * math.prod(config.data.shape)
        executor.prepare(chunks, samples / _SAMPLES_PER_SECOND, pieces)

    def create(size: int) -> RunManifest:
        nonlocal is_new
        is_new = True
        prepare_for(len(shard.of(range(math.ceil(len(plan) / size)))), size)
        watched = WatchedSource(source)
        corpus = watched, listing
        created = create_run(
            store, config, corpus, plan, size, own_null, is_simulated(whole_source(source))
        )
        store.write_sample_digests(watched.digests_by_id(listing))
        shared = store.plan_path, store.spectrum_path, store.noise_path, store.sample_path
        return with_digests(store, replace(created, input_files=input_files), shared)

    def chunks_of(manifest: RunManifest) -> list[EventChunk]:
        return _chunks(store, manifest, source, plan, shard.of(manifest.chunks))

    def compile_on_all_cores(message: str) -> None:
        progress.note(message)
        executor.help_compile(pieces)

    check = partial(require_same_run, store, config, plan, own_null)
    turn = sole_use(store, RunManifest, check, str(source.path), progress)
    with turn if shard == WHOLE else nullcontext():
        with announce_compiling(compile_on_all_cores):
            manifest = open_folder(store, RunManifest, partial(create, chunk_size), check, progress)
        chunks = chunks_of(manifest)
        done = {}
        if not is_new:
            done = finished_chunks(chunks, store, manifest, config.data.shape, executor, progress)
            _follow_inputs(store, manifest, source, input_files, progress)
            has_work = len(done) < len(chunks) or read_status(store, RunManifest, done).unfinished
            if has_work and manifest.definition != _definition_today(store, config):
                progress.note("beginning again, for this release defines some columns otherwise")
                manifest = begin_again(
                    store, manifest, partial(create, manifest.chunk_size), progress
                )
                chunks = chunks_of(manifest)
                done = {}

        _describe(store, manifest, config, progress)
        pending = [chunk for chunk in chunks if chunk.number not in done]
        if done and pending:
            progress.note(f"resuming: {len(done):,} of {len(chunks):,} chunks are done")
        prepare_for(len(pending), manifest.chunk_size)
        ensure_null(
            store, manifest.fingerprint, config, (source, listing), own_null, executor, progress
        )
        done |= dispatch(pending, device, executor, progress)
        _tell_of_dead_detectors(list(done.values()), progress)
        return conclude(store, manifest, done, progress, _list_unreadable)


def require_same_corpus(
    corpus: tuple[Source, Listing], folder: Path, config: Config, null: Location | None
) -> None:
    """Refuse a `folder` of other work, by its manifest, its plan and its first finished chunk."""
    store = RunStore(folder.resolve())
    if not store.manifest_path.exists():
        return
    source, listing = corpus
    plan = make_plan(listing)
    quiet = Progress(quiet=True)
    own_null = None if null is None else open_null(null, config, source, quiet, sharded=True)
    check = partial(require_same_run, store, config, plan, own_null)
    if manifest := require_open_to(store, RunManifest, check):
        first = _chunks(store, manifest, source, plan, store.first_finished(manifest))
        finished_chunks(first, store, manifest, config.data.shape, Inline(), quiet)


def _chunks(
    store: RunStore, manifest: RunManifest, source: Source, plan: pa.Table, numbers: Iterable[int]
) -> list[EventChunk]:
    return [
        EventChunk(store, manifest.fingerprint, source, number, plan[manifest.rows(number)])
        for number in numbers
    ]


def _follow_inputs(
    store: RunStore,
    manifest: RunManifest,
    source: Source,
    input_files: dict[str, str],
    progress: Progress,
) -> None:
    """Record where the events are now, and any further files that this command was given."""
    if source.path != IN_MEMORY:
        record_input(store, manifest, str(source.path), progress)
    if not input_files.items() <= manifest.input_files.items():
        amend_manifest(store, progress, input_files=manifest.input_files | input_files)


def _definition_today(store: RunStore, config: Config) -> str:
    return Analysis(config, read_noise_model(store, config)).definition


def _describe(store: RunStore, manifest: RunManifest, config: Config, progress: Progress) -> None:
    """Tell the user what the run assumes."""
    progress.note(f"noise spectrum: {manifest.spectrum.origin}")
    announce(manifest.findings)
    for statistic in Analysis(config, read_noise_model(store, config)).statistics:
        announce(statistic.notes())
    if manifest.null.is_simulated:
        progress.note("p-values: against simulated Gaussian noise")


def _tell_of_dead_detectors(records: list[PartRecord], progress: Progress) -> None:
    if incomplete := sum(record.incomplete for record in records):
        progress.note(
            f"events with a dead detector: {incomplete:,}. Each is analysed with its other "
            "detectors, and the columns that it cannot have are null"
        )
    if uncalibrated := sum(record.uncalibrated for record in records):
        progress.note(
            f"the p-values of {uncalibrated:,} of them are withheld, for want of a null of the "
            "same detectors. Give noise-only events with --null"
        )


def _list_unreadable(status: Status[RunManifest]) -> None:
    entries = [entry for _, part in sorted(status.records.items()) for entry in part.unreadable]
    rows = [(entry.id, entry.file, entry.reason) for entry in entries]
    write_csv(status.store.unreadable_path, ["id", "file", "reason"], rows)
