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
from gwtopo.series.noise.model import Extent
from gwtopo.series.noise.spectrogram import Band, full_band
from gwtopo.spectral.grid import REACH, FourierLayout, Grid, Region, plan_grid
from gwtopo.spectral.series import AXIS_CLEARANCE
from gwtopo.spectral.stft import inverse_stft, stft
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.topology.guards import place_guards


@dataclass(frozen=True, eq=False)
class SeriesStft:
    """The STFT of series of one length, and its inverse.

    Its grid reaches past the series on all sides, so that nothing is lost. The cells within the
    series' own span and band are called the inner cells. The coordinates u and v are time and
    frequency in units of the window, in which the window is round.
    """

    samples: int
    layout: FourierLayout
    grid: Grid  #: its box is where zeros are sought
    box: tuple[float, float, float, float]  #: the series' own span and band, in (u, v)
    inner: tuple[slice, slice]  #: the cells of that box

    def guard_points(self) -> np.ndarray:
        """Points around the box, which close the holes that are open to the plane's edge."""
        return place_guards(self.box, 0.5)

    def analyse(self, x: np.ndarray) -> np.ndarray:
        """The STFTs of ``(series, samples)``, whose values should be of order one."""
        fft = scipy.fft.rfft if self.layout.real else scipy.fft.fft
        transform = fft(x, self.layout.length)
        return stft(transform.astype(np.complex64), self.grid)

    def zeros(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The zeros of a batch of STFTs, where each plane's zeros start, and the power."""
        return locate_zeros(values, self.grid)

    def synthesise(self, values: np.ndarray) -> np.ndarray:
        """The series whose STFT is nearest to one plane of `values`."""
        grid = self.grid
        length = self.layout.length
        band = inverse_stft(values, grid, self.layout)
        index = grid.first_bin + np.arange(len(band))
        if self.layout.real:
            kept = (index >= 0) & (index <= length // 2)
        else:
            kept = (-(length // 2) <= index) & (index <= (length - 1) // 2)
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
    """Plan the STFT for a window of `width` samples, over `band` or all frequencies."""
    low, high = band or full_band(real)
    if not 1 <= (high - low) * width <= limits.PLANE_HEIGHT:
        raise InputError(
            f"width times the band is {(high - low) * width:.3g}, and must be 1 to "
            f"{limits.PLANE_HEIGHT}: change the width or the band"
        )
    margin = REACH + 0.2  # in u and v: how far the grid reaches past the series
    pad = math.ceil((margin + REACH + 1) * width)
    layout = FourierLayout(1.0, scipy.fft.next_fast_len(samples + pad, real=True), 0.0, real)
    region = Region(
        -margin * width, samples - 1 + margin * width, low - margin / width, high + margin / width
    )
    grid = plan_grid(layout, region, width)
    u0, u1, v0, v1 = np.add(grid.box, (margin, -margin, margin, -margin)).tolist()

    # A real series has zeros all along 0 Hz and Nyquist, so none is sought near either.
    lowest_v = v0 + AXIS_CLEARANCE if real and low == 0 else v0
    highest_v = v1 - AXIS_CLEARANCE if real and high == 0.5 else v1
    sought = (u0, u1, lowest_v, highest_v)
    rows, columns = (
        slice(math.ceil(a / grid.step - 0.5), math.floor(b / grid.step + 0.5))
        for a, b in ((u0, u1), (v0, v1))
    )
    return SeriesStft(samples, layout, replace(grid, box=sought), (u0, u1, v0, v1), (rows, columns))
