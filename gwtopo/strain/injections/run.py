"""Search the chunks of a finished search again, with simulated signals in them."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from gwtopo.execution import Executor, Progress
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.execution.tasks import Part as Output
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.strain.chunks import Chunk, chunks_of
from gwtopo.strain.config import InjectionSettings
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.engines import engine_for
from gwtopo.strain.injections.drawn import inject
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.slides import close_circle


@dataclass(frozen=True)
class InjectedChunk:
    """A `Task`: one chunk with signals in it, at zero lag."""

    chunk: Chunk
    signals: InjectionSettings

    @property
    def stores(self) -> list[RunStore]:
        return self.chunk.stores

    @property
    def sizes(self) -> dict[int, int]:
        return self.chunk.sizes

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> list[Output]:
        chunk, span, method = self.chunk, self.chunk.span, self.chunk.method
        rate = method.config.sample_rate
        engine = engine_for(has_gpu)
        whites = {detector: span.whiten(detector, engine) for detector in span.network}
        circle = None
        if truths := inject(whites, span.start, span.end, rate, self.signals, chunk.alone):
            circle = close_circle(whites, span.start, span.end, rate, 0, chunk.alone, engine)
        table = method.analyse(circle, report) if circle else method.schema.empty_table()
        clock = asdict(circle.clock) if circle else None
        record = PartRecord(
            chunk.fingerprint,
            chunk.number,
            engine.device,
            engine=engine.kind,
            live={name: span.live(white) for name, white in whites.items()},
            details={"gates": [], "traces": [], "clock": clock, "injections": truths},
        )
        return [(table, record)]


@dataclass(frozen=True)
class Injected:
    """A search's chunks with one set of signals in them."""

    name: str
    status: Status[SearchManifest]
    method: Method
    detectors: tuple[str, ...]


def run_injections(
    search: Status[SearchManifest],
    network: Network,
    method: Method,
    signals: InjectionSettings,
    executor: Executor,
    progress: Progress,
    *,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Injected:
    """Search a shard of the same chunks again, with simulated signals in them.

    Each choice of signals has a folder of its own within the search's, and resumes there.
    """
    stamp = fingerprint(search.manifest.fingerprint, signals.model_dump(mode="json"))
    manifest = replace(search.manifest, fingerprint=stamp)
    store = RunStore(search.store.folder / "injected" / stamp[:12])
    store.parts_folder.mkdir(parents=True, exist_ok=True)
    done = store.intact_records(manifest, shard.of(manifest.chunks))
    missing = [number for number in shard.of(manifest.chunks) if number not in done]
    if chunks := chunks_of(store, manifest, network, method, missing):
        pending = [InjectedChunk(chunk, signals) for chunk in chunks]
        dispatcher = Dispatcher(method, device, executor, progress)
        done |= dispatcher.perform(pending, "injections", chunks[0].warm_up)
    return Injected(signals.population, Status(store, manifest, done), method, tuple(network))
