"""The views in which seeds are looked for, and their tables."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.spectral.grid import FourierLayout, Grid, Region, plan_grid
from gwtopo.spectral.views import chirp_phase

#: A waveform is built from every other cell each way, which still oversamples the plane.
CELL_STRIDE = 2

#: A waveform is complex, so every other sample of the series holds all of it.
SAMPLE_STRIDE = 2

#: A window is cut this many widths from its centre, where it has fallen to 0.01.
_ATOM_REACH = 1.2


@dataclass(frozen=True)
class SeedView:
    name: str
    width: float  #: seconds
    band: tuple[float, float]  #: hertz
    time: tuple[float, float]  #: seconds from the start of the series
    step: float  #: the side of a cell, at most
    chirp_mass: float | None = None  #: solar masses: de-chirp for this
    screen: float | None = None  #: look only around cells with so much power

    def lags(self, frequencies: np.ndarray) -> np.ndarray:
        """The seconds by which its filter delays each."""
        if not self.chirp_mass:
            return np.zeros(len(frequencies))
        return chirp_lags(np.maximum(frequencies, self.band[0]), self.chirp_mass)


def chirp_lags(frequencies: np.ndarray, chirp_mass: float) -> np.ndarray:
    """The seconds from each frequency to a binary's merger."""
    below, above = chirp_phase(np.add.outer((-0.5, 0.5), frequencies), chirp_mass)
    return (below - above) / (2 * np.pi)


class Atoms(NamedTuple):
    """Where a view's cells lie, and each one's *atom*: the piece of waveform that it stands for."""

    times: np.ndarray  #: seconds: of each row
    frequencies: np.ndarray  #: hertz: of each column
    lags: np.ndarray  #: seconds by which the view's filter delays each column
    carriers: np.ndarray  #: (columns, taps): each column's oscillation, at a waveform's rate
    unshift: np.ndarray  #: for each row, the factor that gives its STFT values their true phase
    rate: float  #: of a waveform, in hertz
    width: float  #: of the window, in seconds


@dataclass(frozen=True, eq=False)
class ViewTables:
    view: SeedView
    rate: float  #: of the series, in hertz
    grid: Grid
    dechirp: np.ndarray  #: the all-pass filter, for each bin of the series' transform
    atoms: Atoms

    @property
    def row_step(self) -> float:
        """In seconds."""
        return self.grid.step * self.grid.width


def dechirping_filter(chirp_mass: float | None, length: int, rate: float) -> np.ndarray:
    """For the transform of a real series. Without a chirp mass it is 1."""
    if not chirp_mass:
        return np.ones(length // 2 + 1, np.complex64)
    phase = chirp_phase(scipy.fft.rfftfreq(length, 1 / rate), chirp_mass)
    return np.exp(1j * phase).astype(np.complex64)


@lru_cache(maxsize=36)  # seven views, and the five lengths of a segment's chunks
def plan_tables(view: SeedView, length: int, rate: float) -> ViewTables:
    """For a series of `length` samples at `rate` hertz."""
    layout = FourierLayout(rate, length, epoch=0.0)
    grid = plan_grid(layout, Region(*view.time, *view.band), view.width, view.step)
    rows = np.arange(grid.shape[0])
    frequencies = grid.frequency((np.arange(grid.shape[1]) + 0.5) * grid.step)
    reach = math.ceil(_ATOM_REACH * view.width * rate / SAMPLE_STRIDE)
    taps = np.arange(-reach, reach + 1) * SAMPLE_STRIDE / rate
    # The STFT is taken of a series that was shifted down by the first bin of its band.
    centres_of_frames = rows * grid.hop + len(grid.matrix) // 2
    atoms = Atoms(
        times=grid.time((rows + 0.5) * grid.step),
        frequencies=frequencies,
        lags=view.lags(frequencies),
        carriers=np.exp(2j * np.pi * np.outer(frequencies, taps)).astype(np.complex64),
        unshift=np.exp(2j * np.pi * grid.first_bin * centres_of_frames / grid.band.length),
        rate=rate / SAMPLE_STRIDE,
        width=float(view.width),
    )
    return ViewTables(view, rate, grid, dechirping_filter(view.chirp_mass, length, rate), atoms)
