"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from gwtopo.common import defaults, limits
from gwtopo.common.compiled import announce_compiling
from gwtopo.common.compiled.cache import has_kernels
from gwtopo.common.findings import announce
from gwtopo.common.messages import note
from gwtopo.common.sharing import in_groups, sharing
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.chunks import EventChunk, RunId, silence_is_allowed
from gwtopo.events.dispatch import dispatch, prepare_gpus
from gwtopo.events.engines import Engines
from gwtopo.events.joint import footing
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.prepare import Corpus, Planned, create_run, plan_run, require_same_run
from gwtopo.events.rerun import finished_chunks
from gwtopo.events.run_nulls import ensure_nulls
from gwtopo.events.settings.config import Config
from gwtopo.events.warm_up import in_white_noise, warm_ups
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.executors import WarmUp
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.source import Source
from gwtopo.io.stored.lifecycle import (
    amend_manifest,
    begin_again,
    conclude,
    open_folder,
    record_input,
    require_open_to,
    sole_use,
)
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.status import Status, read_status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.text import write_csv

#: Roughly what a core analyses in a second. It only decides whether workers start ahead.
_SAMPLES_PER_SECOND = 6e6


class Wanted(NamedTuple):
    """One run."""

    folder: Path
    config: Config
    #: The manifest records them, so that later commands do not write over them.
    inputs: Sequence[InputFile] = ()


def run_corpus(
    corpus: Corpus,
    wanted: Sequence[Wanted],
    executor: Executor,
    progress: Progress,
    *,
    chunk_size: int = defaults.CHUNK_SIZE,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> list[Status[RunManifest]]:
    """Analyse a shard of a corpus, into each of the `wanted` runs. They share what work they can.

    A rerun resumes, with the first's chunk size.
    """
    if not 1 <= chunk_size <= limits.CHUNK_EVENTS:
        raise InputError(f"a chunk holds 1 to {limits.CHUNK_EVENTS:,} events, not {chunk_size:,}")
    job = _Job(executor, progress, shard, warm_ups(wanted[0].config))
    if not all(RunStore(own.folder).manifest_path.exists() for own in wanted):
        prepare_gpus(wanted[0].config, device, executor, job.pieces)  # or there may be no work
    if not has_kernels():
        executor.help_compile(job.pieces)

    with ExitStack() as turns:
        with sharing():
            plans = [plan_run(corpus, own.folder, own.config, shard != WHOLE) for own in wanted]
            if shard == WHOLE:  # in one order for all jobs, or two might wait for each other
                for planned in sorted(plans, key=lambda planned: planned.store.folder):
                    turns.enter_context(_turn(planned, progress))
            runs = [
                _open(planned, own.inputs, chunk_size, job)
                for planned, own in zip(plans, wanted, strict=True)
            ]
        with sharing(wanted=False):  # or the caller's would keep all that is done inline
            _finish(runs, device, job)
        return [
            conclude(run.planned.store, run.manifest, run.done, progress, _list_unreadable)
            for run in runs
        ]


def require_feasible(corpus: Corpus, folder: Path, config: Config) -> None:
    """Refuse what a run would refuse, as far as that shows without work. Nothing is written.

    A `folder` of other work is known by its manifest, its plan and its first finished chunk.
    """
    in_white_noise(config).for_null()  # the statistics have objections of their own
    planned = plan_run(corpus, folder, config, sharded=True)
    store = planned.store
    if manifest := require_open_to(store, RunManifest, partial(require_same_run, planned)):
        first = _chunks([_Run(planned, manifest)], store.first_finished(manifest))
        finished_chunks(first, store, manifest, config.data.shape, Inline(), Progress(quiet=True))


@dataclass(frozen=True)
class _Job:
    """This process's means, and its share of the work."""

    executor: Executor
    progress: Progress
    shard: Shard
    pieces: Sequence[WarmUp]

    def prepare_for(self, chunks: int, size: int, planned: Planned) -> None:
        samples = min(size, len(planned.plan)) * math.prod(planned.config.data.shape)
        self.executor.prepare(chunks, samples / _SAMPLES_PER_SECOND, self.pieces)

    def compile_on_all_cores(self, message: str) -> None:
        self.progress.note(message)
        self.executor.help_compile(self.pieces)


@dataclass(frozen=True, eq=False)
class _Run:
    """One whose folder is set up."""

    planned: Planned
    manifest: RunManifest
    done: dict[int, PartRecord] = field(default_factory=dict)  #: of this job's chunks

    @cached_property
    def analysis(self) -> Analysis:
        config = self.planned.config
        return Analysis(config, read_noise_model(self.planned.store, config))

    def pending(self, shard: Shard) -> list[int]:
        return [chunk for chunk in shard.of(self.manifest.chunks) if chunk not in self.done]


def _turn(planned: Planned, progress: Progress) -> AbstractContextManager[None]:
    check = partial(require_same_run, planned)
    return sole_use(planned.store, RunManifest, check, str(planned.source.path), progress)


def _open(planned: Planned, inputs: Sequence[InputFile], chunk_size: int, job: _Job) -> _Run:
    """Begin a run, or find out what is left of it."""
    store = planned.store
    progress = job.progress
    input_files = {role: str(path) for role, path in inputs}
    is_new = False

    def create(size: int) -> RunManifest:
        nonlocal is_new
        is_new = True
        chunks = range(math.ceil(len(planned.plan) / size))
        job.prepare_for(len(job.shard.of(chunks)), size, planned)
        return replace(create_run(planned, size), input_files=input_files)

    check = partial(require_same_run, planned)
    with announce_compiling(job.compile_on_all_cores):
        manifest = open_folder(store, RunManifest, partial(create, chunk_size), check, progress)
    run = _Run(planned, manifest)
    if not is_new:
        chunks = _chunks([run], job.shard.of(manifest.chunks))
        shape = planned.config.data.shape
        run.done.update(finished_chunks(chunks, store, manifest, shape, job.executor, progress))
        _follow_inputs(store, manifest, planned.source, input_files, progress)
        has_work = run.pending(job.shard) or read_status(store, RunManifest, run.done).unfinished
        if has_work and manifest.definition != run.analysis.definition:
            note("beginning again, for this release defines some columns otherwise")
            anew = partial(create, manifest.chunk_size)
            run = _Run(planned, begin_again(store, manifest, anew, progress))
        if run.done and run.pending(job.shard):
            note(f"resuming: {len(run.done):,} of {len(chunks):,} chunks are done")
    _describe(run)
    return run


def _finish(runs: Sequence[_Run], device: str, job: _Job) -> None:
    """Make the nulls that are missing, and then the parts."""
    for run in runs:
        job.prepare_for(len(run.pending(job.shard)), run.manifest.chunk_size, run.planned)
    fingerprints = {run.planned: run.manifest.fingerprint for run in runs}
    ensure_nulls(fingerprints, job.executor, job.progress)
    unfinished = [run for run in runs if run.pending(job.shard)]
    in_groups(unfinished, _terms, partial(_analyse, device=device, job=job))
    for run in runs:
        _tell_of_dead_detectors(list(run.done.values()))


def _terms(run: _Run) -> tuple:
    """Runs that agree in these can be analysed together, each on the engine that it would get."""
    planned = run.planned
    return (
        (planned.source, planned.listing, run.manifest.chunk_size),
        footing(run.analysis),
        silence_is_allowed(run.analysis, run.manifest),
        Engines(run.analysis).obstacle,
        planned.config.data.has_own_shapes and planned.store,  # those are measured as they are read
    )


def _analyse(runs: list[_Run], device: str, job: _Job) -> list[_Run]:
    """Do each chunk once, for all the `runs` that lack it."""
    numbers: dict[tuple[_Run, ...], list[int]] = {}
    for number in job.shard.of(runs[0].manifest.chunks):
        if lacking := tuple(run for run in runs if number not in run.done):
            numbers.setdefault(lacking, []).append(number)
    for lacking, own in numbers.items():
        if len(lacking) > 1:
            job.progress.note(f"analysing the events of {len(lacking)} runs together")
        each = dispatch(_chunks(lacking, own), device, job.executor, job.progress)
        for run, records in zip(lacking, each, strict=True):
            run.done.update(records)
    return runs


def _chunks(runs: Sequence[_Run], numbers: Iterable[int]) -> list[EventChunk]:
    ids = tuple(RunId(run.planned.store, run.manifest.fingerprint) for run in runs)
    planned, manifest = runs[0].planned, runs[0].manifest
    return [EventChunk(ids, planned.source, n, planned.plan[manifest.rows(n)]) for n in numbers]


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


def _describe(run: _Run) -> None:
    """Tell the user what the run assumes."""
    note(f"noise spectrum: {run.manifest.spectrum.origin}")
    announce(run.manifest.findings)
    for statistic in run.analysis.statistics:
        announce(statistic.notes())
    if run.manifest.null.is_simulated:
        note("p-values: against simulated Gaussian noise")


def _tell_of_dead_detectors(records: list[PartRecord]) -> None:
    if incomplete := sum(record.incomplete for record in records):
        note(
            f"events with a dead detector: {incomplete:,}. Each is analysed with its other "
            "detectors, and the columns that it cannot have are null"
        )
    if uncalibrated := sum(record.uncalibrated for record in records):
        note(
            f"the p-values of {uncalibrated:,} of them are withheld, for want of a null of the "
            "same detectors. Give noise-only events with --null"
        )


def _list_unreadable(status: Status[RunManifest]) -> None:
    entries = [entry for _, part in sorted(status.records.items()) for entry in part.unreadable]
    rows = [(entry.id, entry.file, entry.reason) for entry in entries]
    write_csv(status.store.unreadable_path, ["id", "file", "reason"], rows)
