"""The test statistics of whole series, and their cached nulls."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gwtopo.cache import cached
from gwtopo.inference.envelopes import APF_RADII, empty_space
from gwtopo.inference.paper import STATISTICS
from gwtopo.inference.vectors import accumulated_persistence
from gwtopo.series.canvas import Band, Canvas, plan_canvas
from gwtopo.series.colour import filtered, noise_colour
from gwtopo.series.prepare import Prepared, unit_scale
from gwtopo.topology.components import measure_components
from gwtopo.topology.persistence import persistence_tree
from gwtopo.topology.scan import Scan, scan_planes

_SCAN_COST, _SCAN_SHARPNESS = 1.4, 0.7
_SAMPLES_PER_BATCH = 2**14
_STREAM = 2


def noise_power(canvas: Canvas, power: np.ndarray) -> float:
    """The mean power of the noise in a plane, from the median."""
    inner = power[canvas.inner]
    return max(float(np.median(inner)) / np.log(2), 1e-12 * float(inner.max()), 1e-30)


def _scan(canvas: Canvas, zeros: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    scan = Scan(canvas.grid.step, _SCAN_COST, _SCAN_SHARPNESS)
    relative = power[None, None] / np.float32(noise_power(canvas, power))
    return scan_planes(zeros, np.array([0, len(zeros)]), relative, canvas.fence(), scan, 1)[0][0]


def _holes(canvas: Canvas, zeros: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    plane = zeros, np.array([0, len(zeros)]), power[None]
    holes = measure_components(*plane, step=canvas.grid.step, box=canvas.box, count=count)
    return np.array([holes[0][name] for name in STATISTICS])


def _apf(canvas: Canvas, zeros: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    return accumulated_persistence(persistence_tree(zeros).diagram(), APF_RADII)


def _empty_space(canvas: Canvas, zeros: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    return empty_space(zeros, canvas.grid.box)


_FAMILIES: dict[str, Callable[[Canvas, np.ndarray, np.ndarray, int], np.ndarray]] = {
    "scan": _scan,
    "holes": _holes,
    "apf": _apf,
    "rank_envelope": _empty_space,
}


@dataclass(frozen=True)
class Measurement:
    """All that decides a statistic's null."""

    family: str
    samples: int
    real: bool
    width: float
    band: Band | None
    own_colour: bool  #: whether each series is whitened by its own spectrum
    count: int = 0

    def of(self, series: np.ndarray) -> np.ndarray:
        """The statistics of each row of `series`."""
        canvas = plan_canvas(self.samples, self.real, self.width, self.band)
        if self.own_colour:
            series = np.array([filtered(x, 1 / noise_colour(x, self.width)) for x in series])
        zeros, offsets, power = canvas.zeros(canvas.analyse(series / unit_scale(series)))
        planes = zip(np.split(zeros, offsets[1:-1]), power, strict=True)
        return np.array([_FAMILIES[self.family](canvas, *plane, self.count) for plane in planes])


def measure(series: Prepared, family: str, count: int = 0) -> tuple[Measurement, np.ndarray]:
    """The statistics of a user's series, after all that decides their null."""
    x, own = series.samples, series.own_colour
    if not own and (colour := series.colour()) is not None:
        x = filtered(x, 1 / colour)
    measurement = Measurement(family, len(x), series.real, series.width, series.band, own, count)
    return measurement, measurement.of(x[None])[0]


@lru_cache(maxsize=16)
def null_of(measurement: Measurement, size: int, seed: int) -> np.ndarray:
    """The statistics of `size` series of white Gaussian noise."""

    def compute() -> np.ndarray:
        rng, values = np.random.default_rng([_STREAM, seed]), []
        batch = max(1, _SAMPLES_PER_BATCH // measurement.samples)
        for done in range(0, size, batch):
            shape = min(batch, size - done), measurement.samples * (1 if measurement.real else 2)
            noise = rng.standard_normal(shape)
            values.append(measurement.of(noise if measurement.real else noise.view(complex)))
        return np.concatenate(values)

    return cached(repr((measurement, size, seed)).encode(), compute)
