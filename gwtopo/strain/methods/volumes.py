"""A trigger's volume, and the spectrogram and zeros around it, from what a search has stored.

A part keeps a seed's cells and a short piece of whitened strain, but no plane. That piece gives
the plane again, wherever a window lies wholly within it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.fft

from gwtopo.spectral.grid import FourierLayout, Region, plan_grid
from gwtopo.spectral.stft import stft
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.statistics.transients.views import CELL_STRIDE, SeedView, dechirping_filter

#: So many widths from its centre, in time or in frequency, a window has fallen to 0.04.
_REACH = 1.0

#: The side of a cell, in widths of the window. It is fine enough for a picture.
_STEP = 0.1

#: Silence follows the piece, for so many windows and the longest lag, so that nothing comes round.
_PADDING = 8


@dataclass(frozen=True, eq=False)
class SeedVolume:
    """The volume that gave a trigger its waveform, on the grid in which the search found it."""

    detector: str
    view: SeedView  #: of the chunk's whole circle
    layout: FourierLayout  #: of that circle, with the GPS time of its start
    cells: np.ndarray  #: (n, 2): rows and columns of the view's grid
    time: float  #: GPS: of its centre in the strain
    is_packet: bool  #: whether a wave packet that was fitted to it supplied the waveform

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The ``(n, 2)`` centres of its cells, and the sides of one, in seconds and hertz.

        The seconds count from `time`. A de-chirped view shows a binary at the time of its merger.
        """
        view = self.view
        region = Region(*view.time, *view.band)
        grid = plan_grid(self.layout._replace(epoch=0.0), region, view.width, view.step)
        centres = grid.physical_points((self.cells + 0.5) * grid.step)
        centres[:, 0] += self.layout.epoch - self.time
        # De-chirping may have carried it round the circle.
        period = self.layout.length / self.layout.sample_rate
        in_strain = centres[:, 0] - view.lags(centres[:, 1])
        centres[:, 0] -= period * round(in_strain.mean() / period)
        return centres, CELL_STRIDE * grid.step * np.array([view.width, 1 / view.width])


class Spectrogram(NamedTuple):
    """In seconds and hertz."""

    region: Region
    power: np.ndarray  #: (times, frequencies), over the noise's mean; NaN where it is not known
    extent: tuple[float, float, float, float]  #: the outer edges of its cells, a little beyond that
    zeros: np.ndarray  #: (n, 2)


def spectrogram(whitened: pd.Series, rate: float, view: SeedView, region: Region) -> Spectrogram:
    """Of a piece of strain at `rate` hertz, in a `region` whose seconds are those of its index."""
    start, end = whitened.index[[0, -1]]
    (longest_lag,) = view.lags(np.zeros(1))
    seconds = end - start + longest_lag + _PADDING * view.width
    length = 2 * scipy.fft.next_fast_len(round(seconds * rate) // 2 + 1)
    transform = scipy.fft.rfft(whitened.to_numpy(np.float32), length)
    transform *= dechirping_filter(view.chirp_mass, length, rate)

    layout = FourierLayout(rate, length, start)
    grid = plan_grid(layout, region, view.width, _STEP)
    points, _, (power,) = locate_zeros(stft(transform[None], grid), grid)

    def is_known(time: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        earliest = time - view.lags(frequency - _REACH / view.width) - _REACH * view.width
        return (start <= earliest) & (time + _REACH * view.width <= end)

    u, v = ((np.arange(cells) + 0.5) * grid.step for cells in grid.shape)
    power[~is_known(grid.time(u)[:, None], grid.frequency(v))] = np.nan
    zeros = grid.physical_points(points)
    extent = grid.physical_boxes(np.array([0, grid.shape[0], 0, grid.shape[1]]) * grid.step)
    return Spectrogram(region, power, tuple(extent), zeros[is_known(*zeros.T)])
