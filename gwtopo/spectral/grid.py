"""The coarse time-frequency grid, and the tables that compute an STFT on it.

The window is ``exp(-pi (t/T)^2)``, of unit norm, and geometry is done in ``u = t/T``, ``v = f T``.
Only the band in use is brought back from the Fourier domain, as a short complex series. Its frames
times one small matrix give the STFT, scaled so that white noise of unit variance has unit power.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from gwtopo.errors import InputError
from gwtopo.spectral.bands import BandFilter

#: The window is cut this many widths from its centre, in time and frequency, where it is 1e-6.
REACH = 2.1

#: Cells around the region, so that a zero just inside has its minimum and stencil on the grid.
MARGIN = 2

#: Offsets (time, frequency) of the samples that locate a zero: centre, sides, corners.
STENCIL = ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1))

DEFAULT_STEP = 0.2


class Region(NamedTuple):
    """A rectangle of the plane, in seconds and hertz."""

    tstart: float
    tend: float
    fstart: float
    fend: float


class FourierLayout(NamedTuple):
    """How to read a stored Fourier transform: the series that it was taken of, and its bins."""

    sample_rate: float  #: hertz
    length: int  #: samples, padding included
    epoch: float  #: seconds: the time of the first of them
    real: bool = True  #: if so, only the non-negative frequencies are stored
    stored: int | None = None  #: if given, only this many are, and the rest count as zero


class Frames(NamedTuple):
    """`Grid.matrix` in factors that spare three quarters of its products.

    The window is even, so samples that mirror about a frame's centre share their cosines and sines.
    Once the grid's middle frequency is turned to zero, so do frequencies that mirror about it.
    """

    hop: int
    turns: np.ndarray  #: complex64, for each lag from 0 up: the matrix at the middle frequency
    cosines: np.ndarray  #: (frequencies from the middle up, lags)
    sines: np.ndarray  #: likewise


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells of side `step` in (u, v). Points on it are measured from its corner."""

    width: float  #: seconds: the window's T
    step: float
    shape: tuple[int, int]  #: times, frequencies
    corner: tuple[float, float]  #: seconds, hertz
    box: tuple[float, float, float, float]  #: the region, as u0, u1, v0, v1

    first_bin: int  #: of the band; negative below 0 Hz
    band: BandFilter  #: makes the short series: scaled, and delayed to start at the first frame
    hop: int  #: samples of that series from one frame to the next
    matrix: np.ndarray  #: (taps, frequencies): the window times each frequency's oscillation
    unwind: np.ndarray  #: (frequencies, 9): factors that make conj(STFT) analytic on the stencil

    @cached_property
    def frames(self) -> Frames:
        lag = np.arange(len(self.matrix) // 2 + 1) * self.step / self.hop
        columns = self.shape[1]
        above_middle = (np.arange(columns // 2, columns) - (columns - 1) / 2) * self.step
        middle = (self.corner[1] - self.lowest_frequency) * self.width + columns / 2 * self.step
        turns = window(lag) * np.exp(-2j * np.pi * lag * middle)
        turns[0] /= 2  # the central sample is its own mirror image
        angles = 2 * np.pi * np.outer(above_middle, lag)
        cosines, sines = np.array([np.cos(angles), np.sin(angles)], np.float32)
        return Frames(self.hop, turns.astype(np.complex64), cosines, sines)

    @property
    def lowest_frequency(self) -> float:
        """In hertz: that of the band's first bin, from which the short series counts its own."""
        duration = self.band.length * self.step / self.hop * self.width
        return self.first_bin / duration

    @property
    def max_zeros(self) -> int:
        """The most zeros kept in a plane: twice their mean density of one per unit of area."""
        return int(2 * self.shape[0] * self.shape[1] * self.step**2) + 32

    def time(self, u: np.ndarray) -> np.ndarray:
        """In seconds."""
        return self.corner[0] + u * self.width

    def frequency(self, v: np.ndarray) -> np.ndarray:
        """In hertz."""
        return self.corner[1] + v / self.width

    def physical_points(self, points: np.ndarray) -> np.ndarray:
        """Points ``(u, v)`` on the last axis, in seconds and hertz."""
        return points * (self.width, 1 / self.width) + self.corner

    def physical_boxes(self, boxes: np.ndarray) -> np.ndarray:
        """Boxes ``(u0, u1, v0, v1)`` on the last axis, in seconds and hertz."""
        t, f = self.corner
        width = self.width
        return boxes * (width, width, 1 / width, 1 / width) + (t, t, f, f)


def window(u: np.ndarray) -> np.ndarray:
    return 2**0.25 * np.exp(-np.pi * u**2)


def plan_grid(
    layout: FourierLayout, region: Region, width: float, step: float = DEFAULT_STEP
) -> Grid:
    """A grid over `region` for a window of `width` seconds, with cells no larger than `step`."""
    duration = layout.length / layout.sample_rate
    span_u = (region.tend - region.tstart) / width
    span_v = (region.fend - region.fstart) * width

    # The series must be sampled fast enough for the band and the window's skirts, with a whole
    # number of samples per step. Rounding its length up for the FFT shrinks the step a little.
    height = span_v + 2 * (REACH + (MARGIN + 1) * step)
    hop = math.ceil(height * step)
    series_length = next_fast_len(math.ceil(hop / step * duration / width))
    tick = duration / width / series_length  # its sampling interval, in u
    step = hop * tick

    shape = (math.ceil(span_u / step) + 2 * MARGIN, math.ceil(span_v / step) + 2 * MARGIN)
    u0, v0 = (shape[0] * step - span_u) / 2, (shape[1] * step - span_v) / 2
    corner = (region.tstart - u0 * width, region.fstart - v0 / width)

    # The window's taps lie at these offsets from its centre, in u.
    lag = np.arange(-math.ceil(REACH / tick), math.ceil(REACH / tick) + 1) * tick
    if len(lag) > series_length:
        raise InputError(
            f"a window width of {width:g} s is too long for these data, which allow less than "
            f"{duration / (2 * REACH):.3g} s"
        )

    # The bins that the window reaches from the cells' central frequencies. A real series stores a
    # negative frequency as the conjugate of its mirror image.
    centres = corner[1] + (np.arange(shape[1]) + 0.5) * step / width
    lowest = math.ceil((centres[0] - REACH / width) * duration)
    index = np.arange(lowest, math.floor((centres[-1] + REACH / width) * duration) + 1)
    bins = index % layout.length
    mirrored = layout.real & (bins > layout.length // 2)
    present = (index >= 0) & (index < layout.stored) if layout.stored else np.ones(len(index), bool)
    delay = corner[0] + (step / 2 + lag[0]) * width - layout.epoch
    scale = tick * math.sqrt(width * layout.sample_rate) / layout.length
    gain = present * scale * np.exp(2j * np.pi * index / duration * delay)
    stored = np.where(mirrored, layout.length - bins, bins) * present
    signs = np.where(mirrored, -1, 1).astype(np.float32)

    # In the series, frequencies count from the lowest of those bins.
    v = (centres - lowest / duration) * width
    matrix = window(lag)[:, None] * np.exp(-2j * np.pi * np.outer(lag, v))
    return Grid(
        width=width,
        step=step,
        shape=shape,
        corner=corner,
        box=(u0, u0 + span_u, v0, v0 + span_v),
        first_bin=lowest,
        band=BandFilter(stored.astype(np.int32), signs, gain.astype(np.complex64), series_length),
        hop=hop,
        matrix=matrix.astype(np.complex64),
        unwind=_unwinding_factors(v, step).astype(np.complex64),
    )


def _unwinding_factors(v: np.ndarray, step: float) -> np.ndarray:
    """For cells at the frequencies `v`, the factor on each sample of `STENCIL`.

    The conjugate of a Gaussian STFT is an analytic function (the Bargmann transform) times a known
    phase and a Gaussian. These factors undo both, relative to the central cell.
    """
    a, b = np.transpose(STENCIL) * step
    return np.exp(2j * np.pi * np.outer(v, a) + 1j * np.pi * a * b + np.pi * (a**2 + b**2) / 2)
