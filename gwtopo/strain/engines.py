"""Where a search's heavy transforms are done: on the CPU, or on a GPU that has passed a probe."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.gpu import gpu_name, load_cupy
from gwtopo.cuda.probe import CORRELATION_TOLERANCE, probing
from gwtopo.cuda.search import DeviceSearch
from gwtopo.errors import DeviceError
from gwtopo.spectral.peaks import TAPS, Filters, peak_powers
from gwtopo.spectral.segments import SegmentPlan
from gwtopo.strain.noise.whitening import HostSegment, Transformer, whitening_taps

#: How far a GPU's spectrum and whitened strain may be from the CPU's, relative to their size.
WHITENING_TOLERANCE = 1e-7

#: The probe's strain is resampled, padded and delayed, and has a seismic wall of this height.
_PROBED = SegmentPlan(seconds=13, raw_rate=1024, rate=512, fftlength=2, delay=3e-4)
_WALL = 1e4

#: Its correlations are of so many templates, along a series that fills several pieces in part.
_PROBED_TEMPLATES = 3
_PROBED_SAMPLES = 15_000


@dataclass(frozen=True)
class Engine:
    """All else that a search does stays on the CPU."""

    kind: str  #: "cpu" or, as for a run that shares its work with a GPU, "split"
    device: str  #: as a part records it: "cpu", or such as "cuda: NVIDIA A100"
    transformer: Transformer
    peak_powers: Callable[[np.ndarray, Filters], np.ndarray]


CPU = Engine("cpu", "cpu", HostSegment, peak_powers)


class Comparison(NamedTuple):
    """How far an engine is from the CPU on a probe, at most. Each is relative."""

    spectrum: float
    whitened: float
    correlations: float

    @property
    def passed(self) -> bool:
        return (
            self.spectrum <= WHITENING_TOLERANCE
            and self.whitened <= WHITENING_TOLERANCE
            and self.correlations <= CORRELATION_TOLERANCE
        )

    def __str__(self) -> str:
        return (
            f"the spectrum differs by {self.spectrum:.1e}, whitened strain by {self.whitened:.1e}, "
            f"and correlations by {self.correlations:.1e}"
        )


def engine_for(has_gpu: bool) -> Engine:
    """That of a task in this process."""
    return _gpu_engine() if has_gpu else CPU


@cache
def _gpu_engine() -> Engine:
    cupy = load_cupy()
    with probing():
        device = DeviceSearch(cupy)
        return Engine("split", f"cuda: {gpu_name()}", device.segment, device.peak_powers)


def checked_gpu() -> tuple[Engine, Comparison]:
    """This process's engine on a GPU, made anew. One that fails its probe is a `DeviceError`."""
    _gpu_engine.cache_clear()
    engine = _gpu_engine()
    comparison = Comparison(*_whitening_errors(engine), _correlation_error(engine))
    if not comparison.passed:
        raise DeviceError(f"the GPU's result is not the CPU's: {comparison}")
    return engine, comparison


def _whitening_errors(engine: Engine) -> tuple[float, float]:
    noise = np.random.default_rng(0).standard_normal(_PROBED.seconds * _PROBED.raw_rate)
    frequency = scipy.fft.rfftfreq(len(noise), 1 / _PROBED.raw_rate)
    x = scipy.fft.irfft(scipy.fft.rfft(noise) * (1 + _WALL / (1 + (frequency / 10) ** 8)))
    x[len(x) // 2] += 100  # a glitch, so that some frames are clipped
    expected, found = HostSegment(x, _PROBED), engine.transformer(x, _PROBED)
    taps = whitening_taps(np.ones(_PROBED.bins), np.sqrt(expected.mean_powers))
    white = expected.filtered(taps)
    return (
        float(np.abs(found.mean_powers / expected.mean_powers - 1).max()),
        float(np.abs(found.filtered(taps) - white).max() / white.std()),
    )


def _correlation_error(engine: Engine) -> float:
    rng = np.random.default_rng(0)
    series = rng.standard_normal(2 * _PROBED_SAMPLES, np.float32).view(np.complex64)
    templates = rng.standard_normal((_PROBED_TEMPLATES, 2 * TAPS), np.float32).view(np.complex64)
    filters = Filters.of(templates)
    expected = peak_powers(series, filters)
    return float(np.abs(engine.peak_powers(series, filters) - expected).max() / expected.mean())
