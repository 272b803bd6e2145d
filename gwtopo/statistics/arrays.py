"""Statistics that give an array for each event, for an export to a network.

No run has them. They are statistics so that they take a run's path, on any of its engines.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.sparse import csr_array

from gwtopo.spectral.grid import MARGIN, Grid
from gwtopo.spectral.views import View
from gwtopo.spectral.whitening import fade_ends, whiten
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.settings import REGION
from gwtopo.topology.build import Built, build_by
from gwtopo.topology.components import PLATEAU
from gwtopo.topology.guards import NO_GUARDS, place_guards, with_guards
from gwtopo.topology.rasters import Pixels, add_persistence_images, paint_best, paint_persistent

Size = tuple[int, int]  #: rows, columns

#: The radii that a persistence image spans. Noise seldom passes a lifetime of 0.5.
_LIFETIMES = 0.0, 1.2
_BIRTHS = 0.3, 1.1

#: The width of its Gaussians, unless its pixels are wider.
_BANDWIDTH = 0.04


@dataclass(frozen=True)
class Choices:
    view: str  #: its name
    size: Size | None  #: of a plane, as frequencies by times; by default, that of the view's cells
    image_size: Size  #: lifetimes by births
    sample_rate: float  #: of the whitened strain

    def length_of(self, samples: int, sample_rate: float) -> int:
        """That of the whitened strain, for an event of so many `samples` at its own rate."""
        return max(round(samples * self.sample_rate / sample_rate), 1)


@dataclass(frozen=True, eq=False)
class Raster:
    """The pixels that all planes of a view share."""

    grid: Grid
    size: Size
    pixels: Pixels

    @classmethod
    def of(cls, grid: Grid, size: Size | None) -> "Raster":
        """Those of some `size` fill the region. Otherwise they are the cells that cover it."""
        if size is None:
            times, frequencies = (cells - 2 * MARGIN for cells in grid.shape)
            corner = MARGIN * grid.step
            return cls(grid, (frequencies, times), Pixels(corner, corner, grid.step, grid.step))
        u0, u1, v0, v1 = grid.box
        return cls(grid, size, Pixels(u0, v0, (u1 - u0) / size[1], (v1 - v0) / size[0]))

    @property
    def time(self) -> np.ndarray:
        """Of each column's centre, in seconds."""
        return self.grid.time(self.pixels.u0 + self.pixels.du * (np.arange(self.size[1]) + 0.5))

    @property
    def frequency(self) -> np.ndarray:
        """Of each row's centre, in hertz."""
        v = self.pixels.v0 + self.pixels.dv * (np.arange(self.size[0]) + 0.5)
        return self.grid.frequency(v)


class ArrayStatistic(Statistic):
    """Its one column holds ``(planes, ...)`` for each event."""

    def __init__(self, setup: Setup, choices: Choices) -> None:
        super().__init__(setup)
        self.choices = choices
        self.view = setup.views[choices.view]
        self.views = [self.view]
        self.raster = Raster.of(self.view.grid, choices.size)

    def measure(self, batch: Batch) -> np.ndarray:
        return self.rows(self.draw(batch))

    @abstractmethod
    def draw(self, batch: Batch) -> np.ndarray:
        """An array for each plane."""

    def rows(self, drawn: np.ndarray) -> np.ndarray:
        """As `measure`, from what `draw` or a device gave."""
        return _one_each(drawn.reshape(-1, self.view.planes, *drawn.shape[1:]))


def _one_each(events: np.ndarray) -> np.ndarray:
    """A column that holds the array of each event."""
    return np.fromiter(events, object, len(events))[:, None]


class Whitened(ArrayStatistic):
    """Each detector's strain, as the views take it before any de-chirping."""

    columns = ("whitened",)

    @cached_property
    def fades(self) -> np.ndarray:
        """The weight of each sample. Conditioned events are faded already."""
        noise = self.setup.noise
        if noise.conditioning:
            return np.ones(noise.samples, np.float32)
        return fade_ends(np.linspace(0, 1, noise.samples), noise.faded).astype(np.float32)

    def draw(self, batch: Batch) -> np.ndarray:
        noise = self.setup.noise
        if noise.conditioning:  # which has whitened them
            return batch.strain.astype(np.float32)
        extended = scipy.fft.irfft(whiten(batch.strain, noise.whitener), overwrite_x=True)
        pad = len(noise.whitener.ramp)
        return extended[..., pad : pad + noise.samples] * self.fades

    def rows(self, drawn: np.ndarray) -> np.ndarray:
        """At a lower rate, noise keeps its unit variance, and so a signal's norm is its SNR."""
        noise = self.setup.noise
        samples = self.choices.length_of(noise.samples, noise.sample_rate)
        if samples != noise.samples:
            drawn = scipy.fft.irfft(scipy.fft.rfft(drawn, norm="ortho"), samples, norm="ortho")
        return _one_each(drawn)


class Spectrogram(ArrayStatistic):
    """The mean power in each pixel. As in an energy, a cell counts by the share that is covered."""

    columns = ("spectrogram",)

    def draw(self, batch: Batch) -> np.ndarray:
        return self.of_power(batch.planes[self.view].power)

    def of_power(self, power: np.ndarray) -> np.ndarray:
        if self.choices.size is None:
            return power[:, MARGIN:-MARGIN, MARGIN:-MARGIN].mT
        for weights in self._weights:  # each takes the middle axis, and leaves it first
            cells = np.moveaxis(power, 1, 0)
            means = weights @ cells.reshape(len(cells), -1)
            power = means.reshape(-1, *cells.shape[1:]).transpose(1, 2, 0)
        return power.mT

    @cached_property
    def _weights(self) -> tuple[csr_array, csr_array]:
        """For the times, and for the frequencies."""
        grid = self.view.grid
        u0, u1, v0, v1 = np.array(grid.box) / grid.step
        rows, columns = self.raster.size
        return (
            _overlaps(np.linspace(u0, u1, columns + 1), grid.shape[0]),
            _overlaps(np.linspace(v0, v1, rows + 1), grid.shape[1]),
        )


def _overlaps(edges: np.ndarray, cells: int) -> csr_array:
    """The share of each pixel that each cell fills. The pixels' even `edges` are in cells."""
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    starts = cuts[:-1]
    places = np.searchsorted(edges, starts, "right") - 1, starts.astype(int)
    shares = np.diff(cuts) / (edges[1] - edges[0])
    return csr_array((shares.astype(np.float32), places), (len(edges) - 1, cells))


class Zeros(ArrayStatistic):
    """How many zeros each pixel holds."""

    columns = ("zeros",)

    def draw(self, batch: Batch) -> np.ndarray:
        planes = batch.planes[self.view]
        return self.of_points(planes.zeros, np.diff(planes.offsets))

    def of_points(self, zeros: np.ndarray, n_zeros: np.ndarray) -> np.ndarray:
        """From the ``(n, 2)`` `zeros` of some planes, and how many each has."""
        rows, columns = self.raster.size
        u0, v0, du, dv = self.raster.pixels
        u, v = zeros.T
        plane = np.repeat(np.arange(len(n_zeros)), n_zeros)
        places = plane, ((v - v0) / dv).astype(int), ((u - u0) / du).astype(int)
        shape = len(n_zeros), rows, columns
        counts = np.zeros(shape, count_type(du * dv))
        one = counts.dtype.type(1)  # any other type would take NumPy's slow route
        np.add.at(counts.reshape(-1), np.ravel_multi_index(places, shape, "clip"), one)
        return counts


def count_type(area: float) -> np.dtype:
    """For the zeros in a pixel of some `area`. Their density is one, and they repel each other."""
    return np.dtype(np.uint8 if area <= 64 else np.int32)


class OfTrees(ArrayStatistic):
    """It reads the view's own trees. The scan's have a fence, so a hole at their edge is closed."""

    def __init__(self, setup: Setup, choices: Choices) -> None:
        super().__init__(setup, choices)
        scan = setup.settings.scan
        self.guards = NO_GUARDS
        if scan and choices.view != REGION:
            self.guards = place_guards(self.view.grid.box, scan.fence)

    def trees(self, batch: Batch) -> Built:
        planes = batch.planes[self.view]
        points = with_guards(planes.zeros, planes.offsets, self.guards)
        return build_by(self.setup.settings.engine, *points, shared=len(self.guards))


class ScanMask(OfTrees):
    """1 where a pixel's centre lies in one of the volumes that the scan describes."""

    columns = ("mask",)

    def __init__(self, setup: Setup, choices: Choices) -> None:
        super().__init__(setup, choices)
        settings = setup.settings.scan
        assert settings is not None
        #: Which volumes are painted, as `paint_best` takes it.
        self.selection = self.view.grid.step, settings.cost, settings.volumes

    def draw(self, batch: Batch) -> np.ndarray:
        power = batch.planes[self.view].power
        masks = np.zeros((len(power), *self.raster.size), np.uint8)
        paint_best(self.trees(batch), power, *self.selection, self.raster.pixels, masks)
        return masks


class PaperMask(OfTrees):
    """Likewise for the holes of the paper's test: their minimum volumes, if it tests those."""

    columns = ("mask",)

    def __init__(self, setup: Setup, choices: Choices) -> None:
        super().__init__(setup, choices)
        settings = setup.settings.components
        assert settings is not None
        epsilon = PLATEAU if settings.epsilon == "plateau" else float(settings.epsilon)
        bandwidth = 0.0 if settings.statistic == "mv_energy" else epsilon
        #: Which volumes are painted, as `paint_persistent` takes it.
        self.selection = bandwidth, settings.ranking == "outermost", settings.count

    def draw(self, batch: Batch) -> np.ndarray:
        built = self.trees(batch)
        masks = np.zeros((len(built.counts), *self.raster.size), np.uint8)
        paint_persistent(built, *self.selection, self.raster.pixels, masks)
        return masks


class Image(OfTrees):
    """The persistence image of the holes. No part of it is fitted."""

    columns = ("image",)

    def __init__(self, setup: Setup, choices: Choices) -> None:
        super().__init__(setup, choices)
        rows, columns = choices.image_size
        self.lifetimes, height = _centres(_LIFETIMES, rows)
        self.births, width = _centres(_BIRTHS, columns)
        self.bandwidth = max(_BANDWIDTH, height, width)

    def draw(self, batch: Batch) -> np.ndarray:
        built = self.trees(batch)
        images = np.zeros((len(built.counts), *self.choices.image_size), np.float32)
        add_persistence_images(built, self.lifetimes, self.births, self.bandwidth, images)
        return images


def _centres(span: tuple[float, float], count: int) -> tuple[np.ndarray, float]:
    """Of `count` pixels that fill a `span`; and their side."""
    side = (span[1] - span[0]) / count
    return span[0] + side * (np.arange(count) + 0.5), side


#: By name. The paper's region has a mask of its own kind.
ARRAYS: dict[str, type[ArrayStatistic]] = {
    kind.columns[0]: kind for kind in (Whitened, Spectrogram, ScanMask, Zeros, Image)
}


def array_statistic(name: str, setup: Setup, choices: Choices) -> ArrayStatistic:
    kind = PaperMask if name == "mask" and choices.view == REGION else ARRAYS[name]
    return kind(setup, choices)


def plane_names(view: View, detectors: tuple[str, ...]) -> list[str]:
    """Each one's detector, or such as ``H1-L1`` for a coherent view."""
    names = [detectors[row] for row in view.detectors]
    return ["-".join(names)] if view.coherence else names
