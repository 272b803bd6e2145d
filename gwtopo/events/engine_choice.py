"""Which engine an analysis gets on this process's GPU, and why. Each must first pass a probe."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from gwtopo.common.gpu import gpu_name, load_cupy
from gwtopo.cuda.backend import CudaBackend
from gwtopo.cuda.counterparts import capacity_for, has_counterpart
from gwtopo.cuda.pipeline import DevicePipeline, PipelinePlan
from gwtopo.cuda.probe import Comparison, compare, differing_columns, probing
from gwtopo.cuda.programs import MOST_POINTS
from gwtopo.cuda.strain import Admission
from gwtopo.errors import DeviceError, some
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import LEVEL_TOLERANCE
from gwtopo.events.engines import Engine, EngineKind, StagedEngine, WholeEngine
from gwtopo.spectral.conditioning import each_stretch
from gwtopo.spectral.spectrum import NoiseSource

#: The compiled stages hold the GIL for up to a seventh of their time, so this many threads seldom
#: wait for it. The transient statistic holds it for two fifths.
_THREADS_PER_GIL = 4

_PROBE_EVENTS = 8

#: One event of the probe is this much louder than noise, for loud ones take other branches.
_LOUDNESS = 4.0

#: Conditioning is in double precision, and gives samples near 1.
_CONDITIONING_TOLERANCE = 1e-6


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
    expected = analysis.measure([analysis.batch(prepared, transformed)])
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
