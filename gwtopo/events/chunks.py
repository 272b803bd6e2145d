"""The work on one chunk of a corpus, from its files to its rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock
from typing import Any

import numpy as np
import pyarrow as pa

from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader, Live
from gwtopo.events.corpus_null import tabulator
from gwtopo.events.engines import Engine, Engines
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.null import read_null
from gwtopo.events.own_shapes import OwnShapes, SettingAside
from gwtopo.events.plan import LOCATORS
from gwtopo.events.settings.config import Config
from gwtopo.events.subsets import Subset
from gwtopo.execution.tasks import Part
from gwtopo.io.events.arrays import ArrayCorpus, for_task
from gwtopo.io.events.source import SomeDetectors, Source, whole_source
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.store import PartRecord, RunStore, Unreadable
from gwtopo.statistics.columns import Columns


class _Context:
    """What a process keeps from one chunk of a run to the next. It comes from the run folder."""

    def __init__(self, store: RunStore) -> None:
        manifest = store.read_manifest(RunManifest)
        self.config = Config.model_validate(manifest.config)
        analysis = Analysis(self.config, read_noise_model(store, self.config))
        # Plain whitening turns the step to a silence into a loud signal. If the check saw none,
        # and so gave no warning, such an event must not pass.
        allows_silence = bool(
            analysis.noise.conditioning
            or self.config.data.recordings
            or any(finding.kind == "silence" for finding in manifest.findings)
        )
        self.engines = Engines(analysis, allows_silence)
        self.tabulate = tabulator(analysis, read_null(store.null_path), manifest.null.substitute)
        self._store = store
        self._null = manifest.null
        self._subsets: dict[Live, Subset | None] = {}
        self._lock = Lock()
        self.own_shapes = OwnShapes(analysis, self.tabulate, manifest.null.is_simulated)

    def columns(
        self, engine: Engine, reader: EventReader, source: Source, locations: Sequence[str]
    ) -> tuple[Columns, dict[int, int]]:
        """The table's columns for some events, and those that a GPU left, as in `Measured`."""
        if not self.config.data.has_own_shapes:
            measured = engine.measure(reader, source, locations)
            return self.tabulate(measured.columns, reader.digests), measured.redone
        sorting = SettingAside(source, self.own_shapes.row)
        measured = engine.measure(reader, sorting, locations)
        usual = self.tabulate(measured.columns, reader.digests)
        return sorting.rejoined(usual, reader, locations), measured.redone

    def reader(self, analysis: Analysis | None = None) -> EventReader:
        """For the run's own analysis, or that of a subset."""
        analysis = analysis or self.engines.analysis
        noise_rms = analysis.noise.spectrum.rms()
        return EventReader(analysis.config, noise_rms, self.engines.allows_silence)

    def subset(self, live: Live) -> Subset | None:
        """None if the settings leave nothing to measure with those detectors."""
        with self._lock:
            if live not in self._subsets:
                self._subsets[live] = None
                with suppress(InputError):
                    whole = self.engines.analysis
                    self._subsets[live] = Subset(whole, live, self._store, self._null)
            return self._subsets[live]


@lru_cache(maxsize=2)
def _context_of(store: RunStore, fingerprint: str) -> _Context:
    """The fingerprint tells apart two runs that used one folder in turn."""
    return _Context(store)


@dataclass(frozen=True)
class EventChunk:
    """Some rows of the plan."""

    store: RunStore
    fingerprint: str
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
        return _received, (self.store, self.fingerprint, source, self.number, rows)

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
        return _context_of(self.store, self.fingerprint)

    def has_usable_event(self) -> bool:
        """In its files as they are now."""
        locations = self.rows["location"].to_pylist()
        reader = self._context.reader()
        if next(reader.batches(self.source, locations, 1), None) is not None:
            return True
        return any(map(self._context.subset, reader.live.values()))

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


def _received(
    store: RunStore, fingerprint: str, source: Source, number: int, rows: bytes
) -> EventChunk:
    return EventChunk(store, fingerprint, source, number, pa.ipc.open_stream(rows).read_all())


@dataclass(frozen=True)
class EventTask:
    """A `Task`. Its chunks are measured as one, and their rows are then parted again."""

    chunks: Sequence[EventChunk]

    @property
    def store(self) -> RunStore:
        return self.chunks[0].store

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
        columns, redone = context.columns(engine, reader, source, locations)
        rows = _Rows(_table(plan, list(reader.reasons), columns), reader.digests, reader.reasons)
        if reader.live:
            rows = _with_subsets(rows, reader, context, source, plan)

        position = row = 0  # of each chunk's start, in the plan and in the table
        for chunk in self.chunks:
            has_null = chunk._own(rows.has_null, position).values()
            record = PartRecord(
                chunk.fingerprint,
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


@dataclass(frozen=True)
class _Rows:
    """What became of the events of a task."""

    table: pa.Table  #: of those that were analysed, in the order of the plan
    digests: list[str]  #: likewise
    reasons: dict[int, str]  #: of the others, by position
    has_null: dict[int, bool] = field(default_factory=dict)  #: of each with a dead detector


def _with_subsets(
    whole: _Rows, seen: EventReader, context: _Context, source: Source, plan: pa.Table
) -> _Rows:
    """With the events in which a dead detector was `seen`. What they cannot have is null."""
    tables = [whole.table]
    digests = list(whole.digests)
    positions = [at for at in range(len(plan)) if at not in whole.reasons]
    has_null: dict[int, bool] = {}
    for detectors in set(seen.live.values()):
        if not (subset := context.subset(detectors)):
            continue
        own = [at for at, live in seen.live.items() if live == detectors]
        locations = plan["location"].take(own).to_pylist()
        reader = context.reader(subset.analysis)
        some = SomeDetectors(source, detectors, len(context.config.data.detectors))
        measured = Engines(subset.analysis).cpu.measure(reader, some, locations)
        if reader.reasons:  # a file has changed since it was read
            continue
        tables.append(_table(plan.take(own), [], subset.tabulate(measured.columns, reader.digests)))
        digests += [seen.live_digests[at] for at in own]
        positions += own
        has_null |= dict.fromkeys(own, subset.has_null)

    order = np.argsort(positions)
    table = pa.concat_tables(tables, promote_options="default").select(whole.table.column_names)
    columns = [c.fill_null(False) if c.type == pa.bool_() else c for c in table.take(order).columns]
    reasons = {at: reason for at, reason in whole.reasons.items() if at not in has_null}
    table = pa.Table.from_arrays(columns, schema=whole.table.schema)
    return _Rows(table, [digests[row] for row in order], reasons, has_null)


def _table(plan: pa.Table, left_out: list[int], columns: Columns) -> pa.Table:
    """Labels meet the statistics only here, as columns side by side."""
    known = plan.drop_columns(list(LOCATORS))
    if left_out:
        known = known.take(np.delete(np.arange(len(plan)), left_out))
    arrays = (_column(name, values) for name, values in columns.items())
    return pa.Table.from_arrays([*known.columns, *arrays], [*known.column_names, *columns])


def _column(name: str, values: np.ndarray) -> pa.Array:
    """A column's type never depends on its values, so that all parts have one schema."""
    if values.dtype == object:
        return pa.array(values, pa.list_(pa.list_(pa.float64())))
    kind = bool if values.dtype == bool else np.int32 if name.startswith("n_") else np.float64
    return pa.array(values.astype(kind, copy=False), from_pandas=name.startswith("p_"))
