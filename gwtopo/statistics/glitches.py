"""Take a glitch of unknown shape out of a detector's whitened strain, by its volumes.

What is taken out is no glitch if another detector has heard the same: an *echo*.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.spectral.grid import FourierLayout, Grid, Region, plan_grid
from gwtopo.spectral.stft import inverse_stft, stft
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.statistics.network.geometry import light_time
from gwtopo.statistics.templates.series import Instrument
from gwtopo.topology.guards import place_guards
from gwtopo.topology.selection import Holes, paint

#: A volume counts if its energy exceeds this cost per unit of area, plus this penalty.
_COST = 2.0
_PENALTY = 6.0

#: Volumes with this share of the loudest one's excess go with it. A fainter one may be a signal.
_PEERS = 0.7

#: The gap between guard points, in u and v.
_FENCE = 1.0

#: Scattered light is slow and low, so it gets a long window up to this frequency, in hertz.
_HIGHEST_OF_SLOW = 90.0

#: Blips and their kin get a window this many times shorter, over the whole band.
_SHORTER = 4


class Removal(NamedTuple):
    rest: np.ndarray  #: the transform without some volumes
    excess: float  #: of all of those together; 0 if there is none


class GlitchRemover:
    """For Fourier transforms of one `layout`, within a `region`.

    `width` is that of the long window, and `cost` that of area in the excess which is reported.
    """

    def __init__(self, layout: FourierLayout, region: Region, width: float, cost: float) -> None:
        self._layout = layout
        self._cost = cost
        low = region._replace(fend=min(region.fend, _HIGHEST_OF_SLOW))
        grids = plan_grid(layout, low, width), plan_grid(layout, region, width / _SHORTER)
        self._guards = {grid: place_guards(grid.box, _FENCE) for grid in grids}

    def remove(self, white: np.ndarray) -> Removal:
        """The loudest volumes of one complex64 transform.

        The window that gives more excess suits the glitch, and so costs a signal the least area.
        """
        found = {grid: self._loudest(white, grid) for grid in self._guards}
        grid = max(found, key=lambda grid: found[grid][0])
        excess, values = found[grid]
        if not excess:
            return Removal(white, 0.0)
        glitch = inverse_stft(values, grid, self._layout)
        bins = grid.first_bin + np.arange(len(glitch))
        is_stored = (bins >= 0) & (bins < len(white))
        rest = white.copy()
        rest[bins[is_stored]] -= glitch[is_stored]
        return Removal(rest, excess)

    def _loudest(self, white: np.ndarray, grid: Grid) -> tuple[float, np.ndarray]:
        """The excess of the loudest volumes, and the STFT within them."""
        values = stft(white[None], grid)
        zeros, _, (power,) = locate_zeros(values, grid)
        holes = Holes(np.vstack([zeros, self._guards[grid]]))
        volumes = holes.most_energetic(power, grid.step, _COST, _PENALTY)
        owner = paint(volumes, grid.shape, grid.step)
        excess = np.bincount(owner.ravel(), power.ravel() - self._cost) * grid.step**2
        excess[0] = 0  # the cells of no volume
        is_taken = excess > _PEERS * excess.max()
        return float(excess[is_taken].sum()), values[0] * is_taken[owner]


def echoes(
    waveform: np.ndarray, source: int, white: np.ndarray, instrument: Instrument
) -> np.ndarray:
    """Half the squared SNR, in each other detector, of a `waveform` from the detector `source`.

    It is that of the best phase, amplitude and possible delay. `white` is ``(detectors, bins)``.
    """
    layout = instrument.layout
    bins = instrument.asd.shape[1]
    expected = waveform[:bins] * instrument.asd[source] / instrument.asd * instrument.gain
    variance = layout.length * np.sum(np.abs(expected * instrument.gain) ** 2, axis=1)
    series = scipy.fft.ifft(expected.conj() * white[:, :bins], layout.length, norm="forward")
    delay = scipy.fft.fftfreq(layout.length, layout.sample_rate / layout.length)
    longest = [light_time(instrument.names[source], name) for name in instrument.names]
    is_possible = np.abs(delay) < np.c_[longest]
    return np.max(np.abs(series) ** 2 * is_possible, axis=1) / np.maximum(variance, 1e-300)


def warm_up() -> None:
    layout = FourierLayout(sample_rate=256.0, length=256, epoch=0.0)
    blip = np.full(129, 50 * (-1) ** np.arange(129), np.complex64)
    GlitchRemover(layout, Region(0.2, 0.8, 20.0, 100.0), 0.1, _COST).remove(blip)
