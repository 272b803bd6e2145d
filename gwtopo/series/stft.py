"""The whole time-frequency plane of one series: its STFT, its zeros, and the way back.

Time is counted in samples here, and frequency in cycles per sample.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.noise.series.model import Extent
from gwtopo.noise.series.spectrogram import Band
from gwtopo.spectral.grid import REACH, Grid, Layout, Region, plan_grid
from gwtopo.spectral.series import AXIS_CLEARANCE
from gwtopo.spectral.stft import inverse_stft, stft
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.topology.scan import fence


@dataclass(frozen=True, eq=False)
class SeriesStft:
    """The grid reaches past the series on all sides, so that the STFT holds all of it."""

    samples: int
    layout: Layout
    grid: Grid  #: its box is where zeros are sought
    box: tuple[float, float, float, float]  #: the series' own span and band, in (u, v)
    inner: tuple[slice, slice]  #: the cells of that box

    def fence(self) -> np.ndarray:
        return fence(self.box, 0.5)

    def analyse(self, x: np.ndarray) -> np.ndarray:
        """The STFTs of ``(series, samples)``, whose values should be of order one."""
        transform = (scipy.fft.rfft if self.layout.real else scipy.fft.fft)(x, self.layout.length)
        return stft(transform.astype(np.complex64), self.grid)

    def zeros(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return locate_zeros(values, self.grid)

    def synthesise(self, values: np.ndarray) -> np.ndarray:
        """The series whose STFT is nearest to one plane of `values`."""
        grid, length = self.grid, self.layout.length
        band = inverse_stft(values, grid, self.layout)
        index = grid.first_bin + np.arange(len(band))
        low = 0 if self.layout.real else -(length // 2)
        kept = (low <= index) & (index <= (length // 2 if self.layout.real else low + length - 1))
        transform = np.zeros(length, complex)
        transform[index[kept]] = band[kept]
        invert = scipy.fft.irfft if self.layout.real else scipy.fft.ifft
        return invert(transform, length)[: self.samples]

    def cells(self, extent: Extent) -> np.ndarray:
        """Which of the inner cells lie in `extent`."""
        grid = self.grid
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in self.inner)
        time = grid.time(rows * grid.step).round().astype(int).clip(0, self.samples - 1)
        frequency = grid.frequency(columns * grid.step)
        low, high = extent.band or (-1.0, 1.0)
        slack = grid.step / grid.width  # the outermost cells straddle the box
        in_band = (low - slack <= frequency) & (frequency <= high + slack)
        return np.outer(extent.samples[time], in_band)

    def extend(self, image: np.ndarray) -> np.ndarray:
        """Continue an image of the inner cells outwards over the whole grid."""
        axes = zip(self.inner, self.grid.shape, strict=True)
        return np.pad(image, [(part.start, size - part.stop) for part, size in axes], mode="edge")


@lru_cache(maxsize=4)
def plan_stft(samples: int, real: bool, width: float, band: Band | None = None) -> SeriesStft:
    low, high = band or (0.0 if real else -0.5, 0.5)
    if not 1 <= (high - low) * width <= limits.PLANE_HEIGHT:
        raise InputError(
            f"width times the band is {(high - low) * width:.3g}, and must be 1 to "
            f"{limits.PLANE_HEIGHT}: change the width or the band"
        )
    skirt = REACH + 0.2
    pad = math.ceil((skirt + REACH + 1) * width)
    layout = Layout(1.0, scipy.fft.next_fast_len(samples + pad, real=True), 0.0, real)
    reach = -skirt * width, samples - 1 + skirt * width, low - skirt / width, high + skirt / width
    grid = plan_grid(layout, Region(*reach), width)
    u0, u1, v0, v1 = np.add(grid.box, (skirt, -skirt, skirt, -skirt)).tolist()
    clear = AXIS_CLEARANCE * real
    sought = u0, u1, v0 + clear * (low == 0), v1 - clear * (high == 0.5)
    rows, columns = (
        slice(math.ceil(a / grid.step - 0.5), math.floor(b / grid.step + 0.5))
        for a, b in ((u0, u1), (v0, v1))
    )
    return SeriesStft(samples, layout, replace(grid, box=sought), (u0, u1, v0, v1), (rows, columns))
