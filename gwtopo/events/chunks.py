"""The work on one chunk of a corpus, from its files to its rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyarrow as pa

from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.corpus_null import tabulator
from gwtopo.events.engines import Engine, Engines
from gwtopo.events.noise.record import read_noise_model
from gwtopo.events.null import read_nulls
from gwtopo.events.own_shapes import OwnShapes, SettingAside
from gwtopo.events.rows import Rows, table_of
from gwtopo.events.settings.config import Config
from gwtopo.events.subsets import Subsets
from gwtopo.execution.tasks import Part
from gwtopo.io.events.arrays import ArrayCorpus, for_task
from gwtopo.io.events.source import Source, whole_source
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
        self.tabulate = tabulator(analysis, read_nulls(store.null_path), manifest.null.substitute)
        self.subsets = Subsets(analysis, store, manifest.null, allows_silence)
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

    def reader(self) -> EventReader:
        noise_rms = self.engines.analysis.noise.spectrum.rms()
        return EventReader(self.config, noise_rms, self.engines.allows_silence)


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
        return any(map(self._context.subsets.of, reader.live.values()))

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
        rows = Rows(table_of(plan, list(reader.reasons), columns), reader.digests, reader.reasons)
        if reader.live:
            rows = context.subsets.completed(rows, reader, source, plan)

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
