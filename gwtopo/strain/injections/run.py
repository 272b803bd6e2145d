"""Search the chunks of a finished search again, with a set of simulated signals in them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gwtopo.execution import Executor, Progress
from gwtopo.execution.tasks import Part as Output
from gwtopo.execution.tasks import Shard
from gwtopo.io.stored.earlier import earlier_work, take_over_parts
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.strain.chunks import Chunk, chunks_of
from gwtopo.strain.conditioning import Segment, White
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.engines import Engine, engine_for
from gwtopo.strain.injections.sets import Sources
from gwtopo.strain.methods.interface import Method, Part
from gwtopo.strain.segments import duration, merged
from gwtopo.strain.slides import Clock, close_circle

#: Raise it when the same sources would give other signals, so that no set mixes the two.
_REVISION = 3


@dataclass(frozen=True)
class Layer:
    """Signals that were searched for together. A part has the rows of its layers in turn."""

    truths: list[dict[str, Any]]  #: also of those that only reach into the chunk
    rows: int
    clock: dict[str, Any] | None  #: a `Clock`; None if the signals left nothing to be searched
    live_times: dict[str, float]


@dataclass(frozen=True)
class InjectedChunk:
    """A `Task`: one chunk with signals in it, at zero lag."""

    chunk: Chunk
    sources: Sources | None

    @property
    def stores(self) -> list[RunStore]:
        return self.chunk.stores

    @property
    def sizes(self) -> dict[int, int]:
        return self.chunk.sizes

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> list[Output]:
        chunk = self.chunk
        engine = engine_for(has_gpu)
        searched, left_out = self._searched(engine, report)
        tables = [table for table, _ in searched] or [chunk.method.schema.empty_table()]
        details = {
            "span": [chunk.span.start, chunk.span.end],
            "layers": [asdict(layer) for _, layer in searched],
            "left_out": Counter(left_out),
        }
        record = PartRecord(
            chunk.fingerprint, chunk.number, engine.device, engine=engine.kind, details=details
        )
        return [(pa.concat_tables(tables, promote_options="default"), record)]

    def _searched(
        self, engine: Engine, report: Callable[[float], None]
    ) -> tuple[list[tuple[pa.Table, Layer]], list[str]]:
        """Each layer with its rows, and a reason for each source that could not be made."""
        from gwtopo.strain.injections import adding  # these load LAL
        from gwtopo.strain.injections.signals import with_noise

        if self.sources is None:
            return [], []
        span = adding.in_memory(self.chunk.span)
        quiet = with_noise({name: span.whiten(name, engine) for name in span.network})
        made = list(self.sources.signals(quiet, span, needed=1 if self.chunk.alone else 2))
        signals = [signal for signal in made if not isinstance(signal, str)]
        layers = adding.layers(signals, span.config.search.cluster)
        searched = []
        for done, layer in enumerate(layers, 1):
            whites, segments = adding.mosaic(quiet, span, layer, engine)
            truths = [s.truth | {"gated": _is_gated(s.truth, whites, quiet)} for s in layer]
            searched.append(self._layer(whites, segments, truths, engine))
            report(done / len(layers))
        return searched, [reason for reason in made if isinstance(reason, str)]

    def _layer(
        self,
        whites: Mapping[str, White],
        segments: dict[str, list[Segment]],
        truths: list[dict[str, Any]],
        engine: Engine,
    ) -> tuple[pa.Table, Layer]:
        span, method = self.chunk.span, self.chunk.method
        rate = method.config.sample_rate
        circle = close_circle(whites, span.start, span.end, rate, 0, self.chunk.alone, engine)
        circle = circle and replace(circle, segments=segments)  # for each trigger's hrss
        table = (
            method.analyse(circle, lambda share: None) if circle else method.schema.empty_table()
        )
        live = {name: duration(merged(span.live(white))) for name, white in whites.items()}
        clock = asdict(circle.clock) if circle else None
        return table, Layer(truths, len(table), clock, live)


def _is_gated(
    truth: Mapping[str, Any], whites: Mapping[str, White], quiet: Mapping[str, White]
) -> bool:
    """Whether some detector has a gate on the signal, and has none there without it."""

    def has_gate(white: White) -> bool:
        return any(g.start <= truth["tend"] and truth["tstart"] <= g.end for g in white.gates)

    return any(has_gate(white) and not has_gate(quiet[name]) for name, white in whites.items())


@dataclass(frozen=True)
class Injected:
    """A search's chunks with one set of signals in them."""

    sources: Sources
    status: Status[SearchManifest]
    method: Method
    detectors: tuple[str, ...]

    def layers(self, record: PartRecord) -> Iterator[tuple[Layer, Part | None]]:
        """Those of one chunk, each with its rows if it was searched."""
        layers = [Layer(**entry) for entry in record.details["layers"]]
        if not layers:
            return
        table = read_part(self.status.store.part_path(record.chunk), self.method.ranked_columns)
        for layer in layers:
            rows, table = table[: layer.rows], table[layer.rows :]
            live = np.array([layer.live_times.get(name, 0.0) for name in self.detectors])
            yield layer, Part(rows, Clock(**layer.clock), live) if layer.clock else None


def run_injections(
    search: Status[SearchManifest],
    network: Network,
    method: Method,
    executor: Executor,
    progress: Progress,
    device: str,
    sources: Sources,
    shard: Shard,
) -> Injected:
    """Search a shard of the same chunks again, with the signals of some `sources` in them.

    Each set has a folder of its own within the search's, and resumes there. A chunk that had the
    same set before the search was given more strain, or other time, is not done again.
    """

    def with_signals(quiet: SearchManifest) -> tuple[RunStore, SearchManifest]:
        stamp, *identities = (
            fingerprint(own, sources.stamp, _REVISION)
            for own in (quiet.fingerprint, *quiet.identities)
        )
        store = RunStore(search.store.folder / "injected" / stamp[:12])
        return store, replace(quiet, fingerprint=stamp, identities=identities)

    store, manifest = with_signals(search.manifest)
    store.parts_folder.mkdir(parents=True, exist_ok=True)
    earlier = (with_signals(quiet) for _, quiet in earlier_work(search.store))
    take_over_parts(store, manifest, shard.of(manifest.chunks), earlier)
    done = store.intact_records(manifest, shard.of(manifest.chunks))
    missing = [number for number in shard.of(manifest.chunks) if number not in done]
    if chunks := chunks_of(store, manifest, network, method, missing):
        pending = [InjectedChunk(chunk, sources.near(chunk.span)) for chunk in chunks]
        dispatcher = Dispatcher(method, device, executor, progress)
        done |= dispatcher.perform(pending, "injections", chunks[0].warm_up)
    return Injected(sources, Status(store, manifest, done), method, tuple(network))
