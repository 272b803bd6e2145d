"""The work on one chunk of a search, from strain files to each detector's loud volumes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import lru_cache

import pyarrow as pa

from gwtopo.analysis.stages import Analysis
from gwtopo.io.digest import digest
from gwtopo.io.strain import Network
from gwtopo.io.strain.memory import for_task
from gwtopo.io.strain.stretch import read_spans
from gwtopo.runs.manifests import SearchManifest
from gwtopo.runs.store import PartRecord, RunStore
from gwtopo.spectral.backend import Backend
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.scanner import Scanner, Windows


@lru_cache(maxsize=2)
def _scanner_of(store: RunStore, fingerprint: str) -> Scanner:
    return Scanner(SearchConfig.model_validate(store.read_manifest(SearchManifest).config))


@dataclass(frozen=True)
class StrainChunk:
    """A `Task`: `size` seconds of all detectors, from a GPS time that is a multiple of it."""

    store: RunStore
    fingerprint: str
    network: Network
    number: int
    start: int
    size: int

    @property
    def _scanner(self) -> Scanner:
        return _scanner_of(self.store, self.fingerprint)

    @property
    def analysis(self) -> Analysis:
        return self._scanner.analysis

    def digests(self) -> list[str]:
        """Those that `transform` would note for the files as they are now."""
        span = self._scanner.span(self.start)
        found = (raw for stretches in self.network.values() for raw in read_spans(stretches, *span))
        return [digest(raw.seconds) for raw in found]

    def needs_correcting(self) -> bool:
        """Whether the strain, or its context, is silent in part, uneven or filtered."""
        whites = (self._scanner.whiten(self.network, name, self.start) for name in self.network)
        return any(w.traces or any(segment.empty for segment in w.segments) for w in whites)

    def transform(self, backend: Backend, record: PartRecord) -> Iterator[Windows]:
        for detector in self.network:
            white = self._scanner.whiten(self.network, detector, self.start)
            record.live[detector] = self._scanner.live(white)
            record.digests.extend(white.digests)
            record.traces.extend(map(asdict, self._scanner.traces(detector, white)))
            own = [gate for gate in white.gates if 0 <= gate.time - self.start < self.size]
            record.gates.extend(map(asdict, own))
            yield from self._scanner.windows(detector, white, backend)

    def tabulate(self, batches: Iterable[Windows], record: PartRecord) -> pa.Table:
        return self._scanner.volumes(batches)


def chunk_starts(network: Network, size: int) -> list[int]:
    """Of the chunks that hold any strain."""
    stretches = [stretch for stretches in network.values() for stretch in stretches]
    numbers = {n for s in stretches for n in range(int(s.start // size), math.ceil(s.end / size))}
    return [size * number for number in sorted(numbers)]


def files_near(network: Network, start: int, end: int) -> Network:
    """Only the files that reach into a span, so that tasks stay small."""
    near = {
        detector: [for_task(s, start, end) for s in stretches if s.start < end and s.end > start]
        for detector, stretches in network.items()
    }
    return {detector: stretches for detector, stretches in near.items() if stretches}
