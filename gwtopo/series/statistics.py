"""The test statistics of whole series, and their cached nulls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np
import scipy.fft
from scipy.special import expit, ndtri

from gwtopo.common.cache import cached
from gwtopo.series.noise.colour import colour_of_sample
from gwtopo.series.noise.model import SeriesNoise, evened, evened_without_spikes, strong_colour
from gwtopo.series.noise.spectrogram import Band, full_band
from gwtopo.series.prepare import unit_scale
from gwtopo.series.stft import SeriesStft, plan_stft
from gwtopo.statistics.paper import STATISTICS
from gwtopo.statistics.vectors import accumulated_persistence
from gwtopo.topology.components import measure_components
from gwtopo.topology.persistence import persistence_tree
from gwtopo.topology.scan import ScanParameters, scan_planes

# The radii, in (u, v), at which each curve is sampled.
_APF_RADII = np.linspace(0.3, 2.0, 86)
_EMPTY_SPACE_RADII = np.linspace(0.65, 1.05, 21)

_PROBE_SPACING = 1 / 3  # of the points at which the distance to the nearest zero is measured


SCAN_SHARPNESS = 0.7
_SCAN_COST = 1.4
_SAMPLES_PER_BATCH = 2**14
_STREAM = 2

#: Spiky noise is drawn from Student's t, with so many degrees of freedom.
_SPIKY_DEGREES = 2.5


@dataclass(frozen=True, eq=False)
class Plane:
    """The spectrogram of one whitened series."""

    stft: SeriesStft
    zeros: np.ndarray
    power: np.ndarray
    noisy: np.ndarray | None = None  #: which inner cells hold noise, if not all

    def noise_power(self) -> float:
        """The mean power of the noise, from the median."""
        inner = self.power[self.stft.inner]
        median = np.median(inner if self.noisy is None else inner[self.noisy])
        return max(float(median) / np.log(2), 1e-12 * float(inner.max()), 1e-30)

    def scan(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The evidence, of shape ``(1,)``, and the `count` best volumes that do not overlap."""
        scan = ScanParameters(self.stft.grid.step, _SCAN_COST, SCAN_SHARPNESS)
        relative = self.power[None, None] / np.float32(self.noise_power())
        offsets = np.array([0, len(self.zeros)])
        guards = self.stft.guard_points()
        evidence, volumes = scan_planes(self.zeros, offsets, relative, guards, scan, count)
        return evidence[0], volumes[0, 0]


def planes_of(stft: SeriesStft, series: np.ndarray) -> list[Plane]:
    """The spectrogram and the zeros of each row of `series`, which is ``(n, samples)``."""
    zeros, offsets, power = stft.zeros(stft.analyse(series / unit_scale(series)))
    zeros_by_row = np.split(zeros, offsets[1:-1])
    return [
        Plane(stft, row_zeros, row_power)
        for row_zeros, row_power in zip(zeros_by_row, power, strict=True)
    ]


def _scan(plane: Plane, count: int) -> np.ndarray:
    return plane.scan(1)[0]


def _holes(plane: Plane, count: int) -> np.ndarray:
    offsets = np.array([0, len(plane.zeros)])
    stft = plane.stft
    holes = measure_components(
        plane.zeros, offsets, plane.power[None], step=stft.grid.step, box=stft.box, count=count
    )
    return np.array([holes[0][name] for name in STATISTICS])


def _apf(plane: Plane, count: int) -> np.ndarray:
    return accumulated_persistence(persistence_tree(plane.zeros).diagram(), _APF_RADII)


def _empty_space(plane: Plane, count: int) -> np.ndarray:
    """The share of the region within each radius of a zero, away from the region's edge."""
    from scipy.spatial import KDTree  # slow to import, and most presets do without

    reach = _EMPTY_SPACE_RADII[-1]
    box = plane.stft.grid.box
    axes = []
    for low, high in (box[:2], box[2:]):
        margin = min(reach, (high - low) / 4)
        axes.append(np.arange(low + margin, high - margin, _PROBE_SPACING))
    probes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    distance = KDTree(plane.zeros).query(probes, distance_upper_bound=reach)[0]
    return np.searchsorted(np.sort(distance), _EMPTY_SPACE_RADII, side="right") / len(probes)


#: Each family of statistics that are computed together. The paper's three make up "holes".
_FAMILIES: dict[str, Callable[[Plane, int], np.ndarray]] = {
    "scan": _scan,
    "holes": _holes,
    "apf": _apf,
    "rank_envelope": _empty_space,
}


@dataclass(frozen=True)
class Measurement:
    """Which statistics are measured, and on what kind of series.

    It holds all that their null depends on, so it is the key under which the null is cached.
    """

    family: str  #: a key of `_FAMILIES`
    samples: int
    real: bool
    width: float  #: of the window, in samples
    band: Band | None  #: in cycles per sample
    own_colour: bool  #: whether each series is whitened by its own spectrum
    count: int = 0  #: the number of holes, for the family "holes"
    noise_samples: int = 0  #: the length of the sample of noise that it is whitened by, if any
    refined: bool = False  #: whether that sample's spectrum is so steep that it was refined
    idle_share: float = 0.0  #: of coarsely quantised noise
    coloured: bool = False  #: whether the spectrum that was fitted is plainly uneven
    drifting: bool = False  #: whether the level that was fitted is
    spiky: bool = False  #: whether spikes were cut out of it

    @property
    def stft(self) -> SeriesStft:
        return plan_stft(self.samples, self.real, self.width, self.band)

    def of(self, plane: Plane) -> np.ndarray:
        """The statistics of one plane."""
        return _FAMILIES[self.family](plane, self.count)


@lru_cache(maxsize=64)
def null_of(measurement: Measurement, size: int, seed: int) -> np.ndarray:
    """The statistics of `size` series of simulated noise."""

    def compute() -> np.ndarray:
        noise = _whitened_noise(measurement, np.random.default_rng([_STREAM, seed]))
        batch = max(1, _SAMPLES_PER_BATCH // measurement.samples)
        values = []
        for done in range(0, size, batch):
            series = np.array(list(islice(noise, min(batch, size - done))))
            values += [measurement.of(plane) for plane in planes_of(measurement.stft, series)]
        return np.array(values)

    return cached(repr((measurement, size, seed)).encode(), compute)


def _whitened_noise(measurement: Measurement, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield series of simulated noise, treated as the user's series was.

    Each has its colour and its drift estimated if that had, so that the null shares the errors.
    These are larger where there is more to estimate. So if that series was plainly coloured,
    drifting or spiky, each of these is too, in a way of its own: like series then share a null.
    """

    def draw(samples: int) -> np.ndarray:
        noise = rng.standard_normal(samples if measurement.real else 2 * samples)
        if measurement.idle_share:
            step = 2 * ndtri((1 + measurement.idle_share) / 2)
            noise = np.round(noise / step)
        return noise if measurement.real else noise.view(complex)

    width = measurement.width
    even = evened_without_spikes if measurement.spiky else evened
    # A long sample costs more than the series itself, and errs little, so several share one.
    sharing = 1 + measurement.noise_samples // (8 * measurement.samples)
    while True:
        colour = None
        if measurement.noise_samples:
            colour = colour_of_sample(draw(measurement.noise_samples), width, measurement.refined)
        for _ in range(sharing):
            x = draw(measurement.samples)
            if measurement.spiky:
                x = x / np.sqrt(rng.chisquare(_SPIKY_DEGREES, len(x)))
            if measurement.drifting:
                x = x * _random_drift(measurement, rng)
            if measurement.coloured:
                x = _randomly_coloured(x, measurement, rng)
                colour = strong_colour(x, width)
            model = replace(SeriesNoise.white(len(x), measurement.band), response=colour)
            if measurement.own_colour or colour is not None:
                model = even(model, x, width, with_colour=measurement.own_colour)
            yield model.whiten(x)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _random_drift(measurement: Measurement, rng: np.random.Generator) -> np.ndarray:
    """An amplitude for each sample, which rises by anything from a step to a ramp."""
    samples = measurement.samples
    middle = rng.uniform(0.2, 0.8) * samples
    duration = _log_uniform(rng, measurement.width / 4, samples / 4)
    return _log_uniform(rng, 1.5, 3) ** expit((np.arange(samples) - middle) / duration)


def _randomly_coloured(
    x: np.ndarray, measurement: Measurement, rng: np.random.Generator
) -> np.ndarray:
    """`x` with a resonance, from the sharpest that the window resolves to a broad hump."""
    centre = rng.uniform(*(measurement.band or full_band(measurement.real)))
    half_width = _log_uniform(rng, 0.6, 5) / measurement.width
    frequency = scipy.fft.fftfreq(len(x))
    distance = (np.abs(frequency) if measurement.real else frequency) - centre
    power = 1 + _log_uniform(rng, 3, 100) / (1 + (distance / half_width) ** 2)
    coloured = scipy.fft.ifft(scipy.fft.fft(x) * np.sqrt(power))
    return coloured.real if measurement.real else coloured
