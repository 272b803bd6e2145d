"""Views: ways to look at whitened strain that make a signal's hole deeper and more compact.

A view is an all-pass filter, a choice or a combination of detectors, and a grid. An all-pass filter
leaves white noise white. A delay chosen from the data does not, and so the null chooses it too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gwtopo.compiled import vectorised
from gwtopo.spectral.grid import Grid, Layout, Region, plan_grid

SOLAR_MASS = 4.925491e-6  #: seconds
LIGHT_TRAVEL = 0.0100  #: seconds between LIGO's two sites

#: The phase of an inspiral, merger and ringdown, in powers of ``(pi Mc f)^(1/3)``. The first term
#: is the leading-order inspiral. The rest are our fit to IMRPhenomPv2 without spin, at a mass
#: ratio of 0.7, and put the merger at time zero.
_PHASE = {-5: 3 / 128, -3: 0.3085484, -2: -1.463892, -1: -31.63782, 1: -424.5920, 3: 398.8840}

#: Delays are tried at about this rate, in hertz: a tenth of a cycle apart at 100 Hz.
_DELAY_RATE = 1024.0


@dataclass(frozen=True, eq=False)
class Coherence:
    """Tables for ``(first - second, advanced) / sqrt(2)``, at the delay with the tallest peak."""

    gain: np.ndarray  #: the filter whose output is searched. It starts at 0 Hz, to keep the phase.
    length: int  #: of that output
    first: int  #: where the region starts in it, and
    count: int  #: how many times are tried, at every other sample
    delays: np.ndarray  #: seconds: consecutive samples of that output, centred on zero
    advance: np.ndarray  #: (delays, bins): undoes each delay in a band


@dataclass(frozen=True, eq=False)
class View:
    name: str
    grid: Grid
    detectors: tuple[int, ...]
    coherence: Coherence | None = None  #: with it, the two detectors give one plane

    @property
    def planes(self) -> int:
        """Per event."""
        return 1 if self.coherence else len(self.detectors)


def chirp_phase(frequency: np.ndarray, chirp_mass: float) -> np.ndarray:
    """Multiplying a binary's transform by ``exp(i phase)`` folds it into a pulse at its merger."""
    x = np.cbrt(np.pi * chirp_mass * SOLAR_MASS * np.maximum(frequency, 1.0))
    return np.sum([coefficient * x**power for power, coefficient in _PHASE.items()], axis=0)


def _fold(frequency: np.ndarray, chirp_mass: float | None) -> np.ndarray | float:
    return np.exp(1j * chirp_phase(frequency, chirp_mass)) if chirp_mass else 1.0


def plan_view(
    name: str,
    layout: Layout,
    region: Region,
    width: float,
    detectors: tuple[int, ...],
    *,
    chirp_mass: float | None = None,
    coherent: bool = False,
) -> View:
    grid = plan_grid(layout, region, width)
    duration = layout.length / layout.sample_rate
    frequency = grid.bins / duration
    grid = replace(grid, gain=(grid.gain * _fold(frequency, chirp_mass)).astype(np.complex64))
    if not coherent:
        return View(name, grid, detectors)

    searched = np.arange(grid.bins.max() + 1) / duration
    length = scipy.fft.next_fast_len(max(len(searched), math.ceil(_DELAY_RATE * duration)))
    rate = length / duration
    reach = round(LIGHT_TRAVEL * rate)
    delays = np.arange(-reach, reach + 1) / rate
    # A bell over the band's logarithm stands for the signal's amplitude. The ramp starts the
    # output `reach` samples before the region.
    low, high = np.log([max(region.fstart, region.fend / 20), region.fend])
    bell = np.exp(-8 * ((np.log(np.maximum(searched, 1)) - (low + high) / 2) / (high - low)) ** 2)
    ramp = np.exp(2j * np.pi * searched * (region.tstart + delays[0] - layout.epoch))
    coherence = Coherence(
        gain=(bell * _fold(searched, chirp_mass) * ramp / layout.length).astype(np.complex64),
        length=length,
        first=reach,
        count=min(math.ceil((region.tend - region.tstart) * rate), length - 2 * reach) // 2,
        delays=delays,
        advance=np.exp(2j * np.pi * np.outer(delays, frequency)).astype(np.complex64),
    )
    return View(name, grid, detectors, coherence)


def view_bands(white: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """``(planes, bins)`` for the STFT from ``(events, detectors, bins)``, and each one's delay."""
    grid, coherence = view.grid, view.coherence
    band = white.take(grid.bins, axis=2).take(view.detectors, axis=1)
    band.imag *= grid.mirrored
    delay = np.zeros(len(white) * view.planes)
    if coherence:
        searched = white[..., : len(coherence.gain)].take(view.detectors, axis=1) * coherence.gain
        series = scipy.fft.ifft(searched, coherence.length, norm="forward")
        chosen, peaks = np.empty(len(white), np.int64), np.empty(coherence.count, np.float32)
        pairs = series[..., : 2 * (coherence.first + coherence.count)].view(np.float32)
        # Axes: event, detector, even or odd sample, real or imaginary part, time.
        pairs = np.ascontiguousarray(
            pairs.reshape(len(white), 2, -1, 2, 2).transpose(0, 1, 3, 4, 2)
        )
        _choose_delays(pairs, coherence.first, peaks, peaks.view(np.int32), chosen)
        band = (band[:, 0] - band[:, 1] * coherence.advance[chosen]) * np.float32(0.5**0.5)
        delay = coherence.delays[chosen]
    band *= grid.gain
    return band.reshape(-1, len(grid.bins)), delay


@vectorised
def _choose_delays(
    series: np.ndarray, first: int, peaks: np.ndarray, bits: np.ndarray, chosen: np.ndarray
) -> None:
    for event in range(len(series)):
        x, y = (
            series[event, 0, first % 2, 0, first // 2 :],
            series[event, 0, first % 2, 1, first // 2 :],
        )
        tallest = -1
        for shift in range(2 * first + 1):
            other = series[event, 1, shift % 2]
            u, v = other[0, shift // 2 :], other[1, shift // 2 :]
            for k in range(len(peaks)):
                peaks[k] = (x[k] - u[k]) * (x[k] - u[k]) + (y[k] - v[k]) * (y[k] - v[k])
            peak = bits[0]
            for k in range(len(bits)):  # positive floats order as their bits do
                peak = max(peak, bits[k])
            if peak > tallest:
                tallest, chosen[event] = peak, shift
