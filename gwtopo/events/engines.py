"""The three ways to turn a corpus's events into statistics, behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

import numpy as np

from gwtopo.cuda.lanes import overlapped
from gwtopo.cuda.pipeline import DevicePipeline
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader, RawBatch
from gwtopo.io.events.source import Source
from gwtopo.spectral.backend import Backend
from gwtopo.statistics.columns import Columns, concatenated


class EngineKind(StrEnum):
    CPU = "cpu"
    SPLIT = "split"  #: spectra and zeros on a GPU, and the rest on the CPU
    WHOLE = "whole"  #: the whole event on a GPU


@dataclass(frozen=True)
class Measured:
    columns: Columns  #: every statistic, for the events that can be analysed
    #: The events that a GPU left to the CPU, by position, with how many of their planes it could
    #: not decide. If none, it was unsure of their strain.
    redone: dict[int, int] = field(default_factory=dict)


class Engine(Protocol):
    @property
    def kind(self) -> EngineKind: ...

    @property
    def device(self) -> str:
        """As a part records it: "cpu", or such as "cuda: NVIDIA A100"."""

    @property
    def backend(self) -> Backend:
        """For work that needs the spectral stage alone."""

    def measure(self, reader: EventReader, source: Source, locations: Sequence[str]) -> Measured:
        """Read and measure some events. `reader` is left with their digests and faults."""


@dataclass(frozen=True)
class StagedEngine:
    """The spectral stage on some back end, and then the topology on this core."""

    kind: EngineKind
    device: str
    backend: Backend
    analysis: Analysis

    def measure(self, reader: EventReader, source: Source, locations: Sequence[str]) -> Measured:
        strain = reader.batches(source, locations, self.backend.batch_size)
        return Measured(self.analysis.measure(self.analysis.transform_each(strain, self.backend)))


@dataclass(frozen=True)
class WholeEngine:
    """This core only reads, but for the rare event that the device leaves to it."""

    device: str
    backend: Backend
    analysis: Analysis
    pipeline: DevicePipeline

    kind = EngineKind.WHOLE

    def measure(self, reader: EventReader, source: Source, locations: Sequence[str]) -> Measured:
        batches = self.pipeline.batches
        raw = reader.raw_batches(source, locations, batches.size, batches.empty)
        parts = []
        redone: dict[int, int] = {}
        for batch, rows in overlapped(raw, lambda batch: self.pipeline.start(batch.strain)):
            is_fit = reader.admit(batch, doubted=rows.is_doubted)
            left = np.flatnonzero(rows.is_left & is_fit)
            columns = self.analysis.named(rows.values)
            self._redo(batch, columns, left)
            redone |= {batch.first + int(row): int(rows.planes_left[row]) for row in left}
            kept = slice(None) if is_fit.all() else is_fit  # a slice copies nothing
            parts.append({name: values[kept] for name, values in columns.items()})
        return Measured(concatenated(parts), redone)

    def _redo(self, batch: RawBatch, columns: Columns, left: np.ndarray) -> None:
        """Overwrite the `columns` of the events `left` with the CPU's.

        The strain is still at hand, so to do a whole event again spares downloading any plane.
        """
        if not len(left):
            return
        size = self.analysis.backend.batch_size
        strain = (batch.strain[left[first : first + size]] for first in range(0, len(left), size))
        for name, values in self.analysis.measure(map(self.analysis.transform, strain)).items():
            columns[name][left] = values
