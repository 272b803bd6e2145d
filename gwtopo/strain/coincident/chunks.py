"""The work on one chunk of a coincident search, from strain files to each detector's volumes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import pyarrow as pa

from gwtopo.events.engine_choice import Engines
from gwtopo.events.engines import Engine
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.strain.coincident.scanner import Scanner
from gwtopo.strain.config import CoincidentConfig
from gwtopo.strain.spans import Span


@lru_cache(maxsize=2)
def _scanner_of(settings: str) -> Scanner:
    return Scanner(CoincidentConfig.model_validate_json(settings))


@dataclass(frozen=True)
class CoincidentChunk:
    """A `Chunk`."""

    store: RunStore
    fingerprint: str
    number: int
    span: Span

    is_joinable = False

    @property
    def size(self) -> int:
        return self.span.end - self.span.start

    @property
    def _scanner(self) -> Scanner:
        return _scanner_of(self.span.config.model_dump_json())

    @property
    def engines(self) -> Engines:
        return self._scanner.engines

    @classmethod
    def tabulate(
        cls, chunks: Sequence[Self], engine: Engine, records: Sequence[PartRecord]
    ) -> Iterator[pa.Table]:
        return (
            chunk.volumes(engine, record) for chunk, record in zip(chunks, records, strict=True)
        )

    def volumes(self, engine: Engine, record: PartRecord) -> pa.Table:
        whites = ((name, self.span.whiten(name, record)) for name in self.span.network)
        return self._scanner.volumes(self._scanner.windows(whites, engine.backend))


def fixed_chunks(network: Network, size: int) -> list[tuple[int, int]]:
    """The spans that hold any strain, between GPS times that are multiples of `size`."""
    stretches = [stretch for stretches in network.values() for stretch in stretches]
    numbers = {n for s in stretches for n in range(int(s.start // size), math.ceil(s.end / size))}
    return [(size * number, size * (number + 1)) for number in sorted(numbers)]
