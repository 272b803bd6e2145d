"""The work on one chunk of a corpus, from its files to its rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa

from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.engines import Engine, Engines
from gwtopo.events.joint import JointAnalysis
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.null import read_nulls
from gwtopo.events.own_shapes import OwnShapes, SettingAside
from gwtopo.events.rows import Rows, table_of
from gwtopo.events.settings.config import Config
from gwtopo.events.subsets import Subsets
from gwtopo.events.tabulation import tabulator
from gwtopo.execution.tasks import Part
from gwtopo.io.events.arrays import ArrayCorpus, for_task
from gwtopo.io.events.source import Source, whole_source
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.store import PartRecord, RunStore, Unreadable
from gwtopo.statistics.columns import Columns


class RunId(NamedTuple):
    store: RunStore
    fingerprint: str  #: it tells apart two runs that used one folder in turn


class _Tables:
    """What turns the measured columns into the rows of one run."""

    def __init__(self, store: RunStore, manifest: RunManifest, analysis: Analysis) -> None:
        self.tabulate = tabulator(analysis, read_nulls(store.null_path), manifest.null.substitute)
        allows_silence = silence_is_allowed(analysis, manifest)
        self.subsets = Subsets(analysis, store, manifest.null, allows_silence)
        self.own_shapes = OwnShapes(analysis, self.tabulate, manifest.null.is_simulated)


def silence_is_allowed(analysis: Analysis, manifest: RunManifest) -> bool:
    """Plain whitening turns the step to a silence into a loud signal.

    If the check saw none, and so gave no warning, such an event must not pass.
    """
    return bool(
        analysis.noise.conditioning
        or analysis.config.data.recordings
        or any(finding.kind == "silence" for finding in manifest.findings)
    )


class _Context:
    """What a process keeps from one chunk of some runs to the next. It comes from their folders."""

    def __init__(self, stores: Sequence[RunStore]) -> None:
        manifests = [store.read_manifest(RunManifest) for store in stores]
        configs = [Config.model_validate(manifest.config) for manifest in manifests]
        self._joint = JointAnalysis(configs, read_noise_model(stores[0], configs[0]))
        self.engines = Engines(self._joint, silence_is_allowed(self._joint, manifests[0]))
        self.runs = list(map(_Tables, stores, manifests, self._joint.members))

    def columns(
        self, engine: Engine, reader: EventReader, source: Source, locations: Sequence[str]
    ) -> tuple[list[Columns], dict[int, int]]:
        """Each run's columns for some events, and those that a GPU left, as in `Measured`."""
        sorting = None
        if self._joint.config.data.has_own_shapes:
            (run,) = self.runs
            source = sorting = SettingAside(source, run.own_shapes.row)
        measured = engine.measure(reader, source, locations)
        pairs = zip(self.runs, self._joint.each(measured.columns), strict=True)
        each = [run.tabulate(own, reader.digests) for run, own in pairs]
        return [sorting.rejoined(each[0], reader, locations)] if sorting else each, measured.redone

    def reader(self) -> EventReader:
        noise_rms = self._joint.noise.spectrum.rms()
        return EventReader(self._joint.config, noise_rms, self.engines.allows_silence)


@lru_cache(maxsize=2)
def _context_of(runs: tuple[RunId, ...]) -> _Context:
    return _Context([run.store for run in runs])


@dataclass(frozen=True)
class EventChunk:
    """Some rows of the plan, for one run or for several whose analyses can be joined."""

    runs: tuple[RunId, ...]
    source: Source
    number: int
    rows: pa.Table

    def __reduce__(self) -> tuple:
        # A pickled slice would drag the buffers of the whole plan along, and Dask pickles a task
        # several times. Arrow's own stream holds only the slice, and is five times as quick.
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, self.rows.schema) as writer:
            writer.write_table(self.rows)
        source = for_task(self.source, self.rows["location"].to_pylist())
        rows = stream.getvalue().to_pybytes()
        return _received, (self.runs, source, self.number, rows)

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def engines(self) -> Engines:
        return self._context.engines

    @property
    def is_joinable(self) -> bool:
        """A task on an array carries its events, and several chunks are too much to send."""
        return not isinstance(whole_source(self.source), ArrayCorpus)

    @property
    def _context(self) -> _Context:
        return _context_of(self.runs)

    def has_usable_event(self) -> bool:
        """In its files as they are now."""
        locations = self.rows["location"].to_pylist()
        reader = self._context.reader()
        if next(reader.batches(self.source, locations, 1), None) is not None:
            return True
        return any(
            run.subsets.of(live) for run in self._context.runs for live in reader.live.values()
        )

    def _own(self, by_position: dict[int, Any], start: int) -> dict[int, Any]:
        """The items of this chunk, which lies at `start`, by their positions within it."""
        return {
            position - start: item
            for position, item in by_position.items()
            if start <= position < start + self.size
        }

    def _unreadable(self, position: int, reason: str) -> Unreadable:
        file = self.source.describe(self.rows["location"][position].as_py())
        return Unreadable(position, self.rows["id"][position].as_py(), file, reason)


def _received(runs: tuple[RunId, ...], source: Source, number: int, rows: bytes) -> EventChunk:
    return EventChunk(runs, source, number, pa.ipc.open_stream(rows).read_all())


@dataclass(frozen=True)
class EventTask:
    """A `Task`. Its chunks are measured as one, and their rows are then parted again."""

    chunks: Sequence[EventChunk]

    @property
    def stores(self) -> list[RunStore]:
        return [run.store for run in self.chunks[0].runs]

    @property
    def sizes(self) -> dict[int, int]:
        return {chunk.number: chunk.size for chunk in self.chunks}

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> Iterator[Part]:
        context = self.chunks[0]._context
        engine = context.engines.gpu.engine if has_gpu else context.engines.cpu
        reader = context.reader()
        source = self.chunks[0].source
        plan = pa.concat_tables([chunk.rows for chunk in self.chunks])
        locations = plan["location"].to_pylist()
        each, redone = context.columns(engine, reader, source, locations)
        for run, tables, columns in zip(self.chunks[0].runs, context.runs, each, strict=True):
            table = table_of(plan, list(reader.reasons), columns)
            rows = Rows(table, reader.digests, reader.reasons)
            if reader.live:
                rows = tables.subsets.completed(rows, reader, source, plan)
            yield from self._parts(rows, redone, run.fingerprint, engine)

    def _parts(
        self, rows: Rows, redone: dict[int, int], fingerprint: str, engine: Engine
    ) -> Iterator[Part]:
        position = row = 0  # of each chunk's start, in the plan and in the table
        for chunk in self.chunks:
            has_null = chunk._own(rows.has_null, position).values()
            record = PartRecord(
                fingerprint,
                chunk.number,
                engine.device,
                engine=engine.kind,
                incomplete=len(has_null),
                uncalibrated=len(has_null) - sum(has_null),
            )
            for own, reason in chunk._own(rows.reasons, position).items():
                record.unreadable.append(chunk._unreadable(own, reason))
            for own, planes in chunk._own(redone, position).items():
                record.redone.append([own, planes])
            analysed = chunk.size - len(record.unreadable)
            record.digests.extend(rows.digests[row : row + analysed])
            yield rows.table.slice(row, analysed), record
            position += chunk.size
            row += analysed
