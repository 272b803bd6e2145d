"""The work on one chunk of a coherent search, from strain files to its seeds."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from gwtopo.execution.tasks import Part
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.strain.coherent.circle import close_circle
from gwtopo.strain.coherent.injections import inject
from gwtopo.strain.coherent.seeds import SCHEMA, find_seeds
from gwtopo.strain.conditioning import White
from gwtopo.strain.config import InjectionSettings, SearchConfig
from gwtopo.strain.segments import by_network, merged
from gwtopo.strain.spans import Span


def even_chunks(network: Network, size: int) -> list[tuple[int, int]]:
    """The times that have two or more detectors, or the only one, in pieces of about `size` s.

    A short file thus stays whole, and all of it serves its own slides.
    """
    spans = {name: merged([(s.start, s.end) for s in found]) for name, found in network.items()}
    needed = min(2, len(network))
    shared = [span for group, each in by_network(spans) if len(group) >= needed for span in each]
    chunks: list[tuple[int, int]] = []
    for start, end in merged([(math.floor(start), math.ceil(end)) for start, end in shared]):
        edges = np.linspace(start, end, max(1, round((end - start) / size)) + 1)
        chunks += pairwise(np.rint(edges).astype(int).tolist())
    return chunks


@dataclass(frozen=True)
class CoherentChunk:
    """A `Task`. With `injections`, it adds signals to the strain, and makes no slides."""

    store: RunStore
    fingerprint: str
    number: int
    span: Span
    config: SearchConfig
    alone: bool  #: whether the whole search has one detector
    injections: InjectionSettings | None = None

    @property
    def sizes(self) -> dict[int, int]:
        return {self.number: self.span.end - self.span.start}

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> list[Part]:
        record = PartRecord(self.fingerprint, self.number, "cpu")
        return [(self._seeds(record, report), record)]

    def _seeds(self, record: PartRecord, report: Callable[[float], None]) -> pa.Table:
        span = self.span
        rate = self.config.sample_rate
        whites = {detector: span.whiten(detector, record) for detector in span.network}
        slides = self.config.search.slides
        if self.injections:
            record.injections.extend(inject(whites, span.start, span.end, rate, self.injections))
            slides = 0
        circle = close_circle(whites, span.start, span.end, rate, slides, self.alone)
        if circle is None:
            return SCHEMA.empty_table()
        record.clock.update(asdict(circle.clock))
        return find_seeds(circle, self.config, report)

    def warm_up(self) -> None:
        """Reach every kernel, with a click in a little noise."""
        rate = self.config.sample_rate
        noise = np.random.default_rng(0).standard_normal((2, 2 * rate))
        noise[:, rate] = 30
        whites = {
            name: White(0, x, x < np.inf) for name, x in zip(("H1", "L1"), noise, strict=True)
        }
        if circle := close_circle(whites, 0, 2, rate, slides=2, alone=False):
            find_seeds(circle, self.config)
