"""The three ways to turn a corpus's events into statistics, and which of them a process gets.

An engine on a GPU must first pass a probe.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import cycle, islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from gwtopo.common.gpu import gpu_name, load_cupy
from gwtopo.cuda.backend import CudaBackend
from gwtopo.cuda.counterparts import capacity_for, has_counterpart
from gwtopo.cuda.lanes import overlapped
from gwtopo.cuda.pipeline import DevicePipeline, PipelinePlan
from gwtopo.cuda.probe import Comparison, compare, differing_columns, probing
from gwtopo.cuda.programs import MOST_POINTS
from gwtopo.cuda.strain import Admission
from gwtopo.errors import DeviceError, some
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import LEVEL_TOLERANCE, EventReader, RawBatch
from gwtopo.io.events.source import Source
from gwtopo.spectral.backend import Backend
from gwtopo.spectral.conditioning import each_stretch
from gwtopo.spectral.spectrum import NoiseSource
from gwtopo.statistics.columns import Columns, concatenated, rows_of

#: The compiled stages hold the GIL for up to a seventh of their time, so this many threads seldom
#: wait for it. The transient statistic holds it for two fifths.
_THREADS_PER_GIL = 4

_PROBE_EVENTS = 8

#: One event of the probe is this much louder than noise, for loud ones take other branches.
_LOUDNESS = 4.0

#: Conditioning is in double precision, and gives samples near 1.
_CONDITIONING_TOLERANCE = 1e-6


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
            parts.append(self._completed(batch, columns, np.flatnonzero(is_fit)))
        return Measured(concatenated(parts), redone)

    def _completed(self, batch: RawBatch, columns: Columns, fit: np.ndarray) -> Columns:
        """All the columns of the events that are `fit`."""
        if len(fit) < len(batch.strain):
            columns = rows_of(columns, fit)
        prepare = self.analysis.noise.prepare
        return self.analysis.derive(columns, lambda event: prepare(batch.strain[[fit[event]]])[0])

    def _redo(self, batch: RawBatch, columns: Columns, left: np.ndarray) -> None:
        """Overwrite the `columns` of the events `left` with the CPU's.

        The strain is still at hand, so to do a whole event again spares downloading any plane.
        """
        if not len(left):
            return
        size = self.analysis.backend.batch_size
        strain = (batch.strain[left[first : first + size]] for first in range(0, len(left), size))
        redone = self.analysis.measure(map(self.analysis.transform, strain))
        for name, values in columns.items():
            values[left] = redone[name]


class GpuChoice(NamedTuple):
    engine: Engine
    why_split: str | None  #: why the whole event does not stay on the device, if it does not
    comparison: Comparison  #: of the spectral stage with the CPU's


@dataclass(frozen=True)
class Engines:
    """Those of one analysis in one process."""

    analysis: Analysis
    allows_silence: bool = True

    @cached_property
    def cpu(self) -> Engine:
        return StagedEngine(EngineKind.CPU, "cpu", self.analysis.backend, self.analysis)

    @cached_property
    def gpu(self) -> GpuChoice:
        """The best engine that passes its probe. If none does, this raises `DeviceError`."""
        cupy = load_cupy()
        with probing():
            device = f"cuda: {gpu_name()}"
        backend, comparison = checked_backend(self.analysis, cupy)
        if not (reason := self.obstacle):
            try:
                pipeline = checked_pipeline(self.analysis, self.allows_silence, backend, cupy)
            except DeviceError as error:
                reason = str(error)
                checked_backend(self.analysis, cupy)  # a kernel's fault can spoil the whole context
            else:
                whole = WholeEngine(device, backend, self.analysis, pipeline)
                return GpuChoice(whole, None, comparison)
        split = StagedEngine(EngineKind.SPLIT, device, backend, self.analysis)
        return GpuChoice(split, reason, comparison)

    @property
    def python_work(self) -> str | None:
        """Words for what these settings compute in Python, where a GPU is of no help."""
        if names := [s.name for s in self.analysis.statistics if not has_counterpart(s)]:
            return f"the CPU alone can measure {some(names)}"
        return "GUDHI runs on the CPU" if self.analysis.config.engine == "gudhi" else None

    @property
    def obstacle(self) -> str | None:
        """Words for why no device could keep a whole event, if none could."""
        if self.python_work:
            return self.python_work
        conditioning = self.analysis.noise.conditioning
        if conditioning and conditioning.reflection == "predicted":
            return "the CPU alone predicts noise past the ends of events"
        if (points := capacity_for(self.analysis.statistics)) > MOST_POINTS:
            return f"a plane may have {points:,} points, and the GPU has space for {MOST_POINTS}"
        return None

    @property
    def cores_per_process(self) -> int:
        """How many cores the threads of one process can fill."""
        return 1 if self.python_work else _THREADS_PER_GIL


def checked_backend(analysis: Analysis, cupy: Any) -> tuple[CudaBackend, Comparison]:
    """A back end that has reproduced the CPU's spectral stage."""
    strain = analysis.probe()
    with probing():
        backend = CudaBackend(analysis.plan, cupy)
        found = backend.transform(strain)
    comparison = compare(analysis.backend, strain, found)
    if not comparison.passed:
        raise DeviceError(f"the GPU's result differs from the CPU's: {comparison}")
    return backend, comparison


def checked_pipeline(
    analysis: Analysis, allows_silence: bool, backend: CudaBackend, cupy: Any
) -> DevicePipeline:
    """A pipeline that has reproduced the CPU's other stages. `backend` has been checked.

    The CPU starts each stage from the device's own input to it. So the rounding of an FFT plays no
    part, and the two must agree closely.
    """
    raw = _raw_probe(analysis)
    with probing():
        pipeline = DevicePipeline(pipeline_plan(analysis, allows_silence), backend.spectra, cupy)
        prepared = pipeline.prepared(raw).strain
        transformed = backend.transform(prepared)
        rows = pipeline.start(raw)()
    if rows.is_left.mean() > 0.5:
        raise DeviceError("the GPU left most events of a probe batch to the CPU")
    error = np.abs(prepared - analysis.noise.prepare(raw))[~rows.is_doubted]
    if not error.max() <= _CONDITIONING_TOLERANCE * prepared.std():
        raise DeviceError("the GPU conditions strain otherwise than the CPU")
    expected = analysis.direct(analysis.batch(prepared, transformed))
    if differing := differing_columns(expected, analysis.named(rows.values), ~rows.is_left):
        raise DeviceError(f"the GPU's result differs from the CPU's in {some(differing)}")
    return pipeline


def pipeline_plan(analysis: Analysis, allows_silence: bool) -> PipelinePlan:
    admission = Admission(LEVEL_TOLERANCE, allows_silence)
    return PipelinePlan(analysis.noise, admission, analysis.statistics)


def _raw_probe(analysis: Analysis) -> np.ndarray:
    """Noise as the corpus has it before it is prepared, with the silences of its first events."""
    noise = analysis.noise
    source = NoiseSource(noise.spectrum, noise.sample_rate, noise.samples)
    strain = source.draw(np.random.default_rng(0), _PROBE_EVENTS)
    strain[-1] *= _LOUDNESS
    if noise.conditioning is None:
        return strain
    padded = np.zeros_like(strain)
    stretches = list(islice(cycle(noise.conditioning.stretches), _PROBE_EVENTS))
    for live in each_stretch(stretches):
        padded[live] = strain[live]
    return padded
