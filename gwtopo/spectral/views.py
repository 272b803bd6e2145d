"""Views: ways to look at whitened strain that make a signal's hole deeper and more compact.

A view is an all-pass filter, a choice or a combination of detectors, and a grid. An all-pass filter
leaves white noise white. A delay chosen from the data does not, and so the null chooses it too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gwtopo.common.compiled import vectorised
from gwtopo.spectral.bands import Selection, take_band, to_series
from gwtopo.spectral.grid import Grid, Layout, Region, plan_grid
from gwtopo.spectral.zeros import largest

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

    searched: Selection  #: the filter whose output is searched; from 0 Hz, to keep the phase
    first: int  #: where the region starts in that output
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
    frequency = grid.band.bins * layout.sample_rate / layout.length
    gain = (grid.band.gain * _fold(frequency, chirp_mass)).astype(np.complex64)
    grid = replace(grid, band=grid.band._replace(gain=gain))
    coherence = _plan_coherence(layout, region, grid.band.bins, chirp_mass) if coherent else None
    return View(name, grid, detectors, coherence)


def _plan_coherence(
    layout: Layout, region: Region, bins: np.ndarray, chirp_mass: float | None
) -> Coherence:
    duration, from_zero = layout.length / layout.sample_rate, np.arange(bins.max() + 1)
    searched = from_zero / duration
    length = scipy.fft.next_fast_len(max(len(searched), math.ceil(_DELAY_RATE * duration)))
    rate = length / duration
    reach = round(LIGHT_TRAVEL * rate)
    delays = np.arange(-reach, reach + 1) / rate
    # A bell over the band's logarithm stands for the signal's amplitude. The ramp starts the
    # output `reach` samples before the region.
    low, high = np.log([max(region.fstart, region.fend / 20), region.fend])
    bell = np.exp(-8 * ((np.log(np.maximum(searched, 1)) - (low + high) / 2) / (high - low)) ** 2)
    ramp = np.exp(2j * np.pi * searched * (region.tstart + delays[0] - layout.epoch))
    gain = (bell * _fold(searched, chirp_mass) * ramp / layout.length).astype(np.complex64)
    return Coherence(
        Selection(from_zero.astype(np.int32), np.ones(len(gain), np.float32), gain, length),
        first=reach,
        count=min(math.ceil((region.tend - region.tstart) * rate), length - 2 * reach) // 2,
        delays=delays,
        advance=np.exp(2j * np.pi * np.outer(delays, bins / duration)).astype(np.complex64),
    )


def view_bands(white: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """A band for each plane, from ``(events, detectors, bins)``; and each plane's delay."""
    band = take_band(white, view.detectors, view.grid.band)
    if not (coherence := view.coherence):
        return band.reshape(-1, band.shape[2]), np.zeros(len(white) * view.planes)
    chosen = _best_delays(
        to_series(take_band(white, view.detectors, coherence.searched)), coherence
    )
    band[:, 1, : coherence.advance.shape[1]] *= coherence.advance[chosen]
    return (band[:, 0] - band[:, 1]) * np.float32(0.5**0.5), coherence.delays[chosen]


def _best_delays(series: np.ndarray, coherence: Coherence) -> np.ndarray:
    """For each event's pair of `series`, the index of the delay that gives the tallest peak."""
    parts = series[..., : 2 * (coherence.first + coherence.count)].view(np.float32)
    # Axes: event, detector, even or odd sample, real or imaginary part, time.
    parts = np.ascontiguousarray(parts.reshape(len(series), 2, -1, 2, 2).transpose(0, 1, 3, 4, 2))
    chosen, power = np.empty(len(series), np.int64), np.empty(coherence.count, np.float32)
    _choose_delays(parts, coherence.first, power, chosen)
    return chosen


@vectorised
def _choose_delays(parts: np.ndarray, first: int, power: np.ndarray, chosen: np.ndarray) -> None:
    for event in range(len(parts)):
        fixed, tallest = parts[event, 0, first % 2], np.float32(-1)
        x, y = fixed[0, first // 2 :], fixed[1, first // 2 :]
        for shift in range(2 * first + 1):
            moved = parts[event, 1, shift % 2]
            u, v = moved[0, shift // 2 :], moved[1, shift // 2 :]
            for k in range(len(power)):
                power[k] = (x[k] - u[k]) * (x[k] - u[k]) + (y[k] - v[k]) * (y[k] - v[k])
            peak = largest(power)
            if peak > tallest:
                tallest, chosen[event] = peak, shift
