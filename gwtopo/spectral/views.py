"""Views: ways to look at whitened strain that make a signal's hole deeper and more compact.

A view is an all-pass filter, a choice or a combination of detectors, and a grid. An all-pass filter
leaves white noise white. Combining two detectors at the delay that best fits the data does not, so
the noise of the null goes through the same choice of delay.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gwtopo.common.compiled import largest, vectorised
from gwtopo.spectral.bands import BandFilter, take_band, to_series
from gwtopo.spectral.grid import FourierLayout, Grid, Region, plan_grid

SOLAR_MASS = 4.925491e-6  #: seconds
LIGHT_TRAVEL = 0.0100  #: seconds between LIGO's two sites

#: The phase of an inspiral, merger and ringdown, in powers of ``(pi Mc f)^(1/3)``. The first term
#: is the leading-order inspiral. The rest are our fit to IMRPhenomPv2 without spin, at a mass
#: ratio of 0.7, and put the merger at time zero.
_PHASE = {-5: 3 / 128, -3: 0.3085484, -2: -1.463892, -1: -31.63782, 1: -424.5920, 3: 398.8840}

#: The same as a polynomial, highest power first, which is five times as quick.
_PHASE_TIMES_X5 = np.array([_PHASE.get(power, 0.0) for power in range(3, -6, -1)])

#: Delays are tried at about this rate, in hertz: a tenth of a cycle apart at 100 Hz.
_DELAY_RATE = 1024.0


@dataclass(frozen=True, eq=False)
class Coherence:
    """Tables to combine two detectors into one plane, as ``(first - second) / sqrt(2)``.

    LIGO's detectors see nearly opposite signals, but up to 10 ms apart. So the second is advanced
    by the delay at which the difference, filtered to favour a signal, has its tallest peak.
    """

    searched: BandFilter  #: that filter; it starts at 0 Hz, so that its output keeps the phase
    reach: int  #: the largest delay, in samples of that output; the region starts at this sample
    count: int  #: how many times are tried, at every other sample
    delays: np.ndarray  #: seconds: consecutive samples of that output, centred on zero
    advance: np.ndarray  #: (delays, bins): undoes each delay in a band


@dataclass(frozen=True, eq=False)
class View:
    """One way to turn an event into planes. The grid's band includes any all-pass filter."""

    name: str
    grid: Grid
    detectors: tuple[int, ...]
    coherence: Coherence | None = None  #: with it, the two detectors give one plane
    is_cropped: bool = False  #: whether it reads the events after the plan's crop, or whole

    @property
    def planes(self) -> int:
        """How many planes each event gives."""
        return 1 if self.coherence else len(self.detectors)


def chirp_phase(frequency: np.ndarray, chirp_mass: float) -> np.ndarray:
    """Multiplying a binary's transform by ``exp(i phase)`` folds it into a pulse at its merger."""
    x = np.cbrt(np.pi * chirp_mass * SOLAR_MASS * np.maximum(frequency, 1.0))
    return np.polyval(_PHASE_TIMES_X5, x) / (np.square(np.square(x)) * x)


def _dechirp(frequency: np.ndarray, chirp_mass: float | None) -> np.ndarray | float:
    """The all-pass filter that undoes the chirp of a binary, or 1 without a chirp mass."""
    return np.exp(1j * chirp_phase(frequency, chirp_mass)) if chirp_mass else 1.0


def plan_view(
    name: str,
    layout: FourierLayout,
    region: Region,
    width: float,
    detectors: tuple[int, ...],
    *,
    chirp_mass: float | None = None,
    coherent: bool = False,
) -> View:
    """A view with a window of `width` seconds. `chirp_mass` is in solar masses."""
    grid = plan_grid(layout, region, width)
    frequency = grid.band.bins * layout.sample_rate / layout.length
    gain = (grid.band.gain * _dechirp(frequency, chirp_mass)).astype(np.complex64)
    grid = replace(grid, band=grid.band._replace(gain=gain))
    coherence = _plan_coherence(layout, region, grid.band.bins, chirp_mass) if coherent else None
    return View(name, grid, detectors, coherence)


def longest_delay(rate: float) -> int:
    """Between LIGO's detectors, in samples."""
    return round(LIGHT_TRAVEL * rate)


def _plan_coherence(
    layout: FourierLayout, region: Region, bins: np.ndarray, chirp_mass: float | None
) -> Coherence:
    duration = layout.length / layout.sample_rate
    from_zero = np.arange(bins.max() + 1)
    frequency = from_zero / duration
    length = scipy.fft.next_fast_len(max(len(frequency), math.ceil(_DELAY_RATE * duration)))
    rate = length / duration
    reach = longest_delay(rate)
    delays = np.arange(-reach, reach + 1) / rate
    # A bell over the band's logarithm stands for the signal's amplitude. The ramp starts the
    # output `reach` samples before the region.
    low, high = np.log([max(region.fstart, region.fend / 20), region.fend])
    bell = np.exp(-8 * ((np.log(np.maximum(frequency, 1)) - (low + high) / 2) / (high - low)) ** 2)
    ramp = np.exp(2j * np.pi * frequency * (region.tstart + delays[0] - layout.epoch))
    gain = (bell * _dechirp(frequency, chirp_mass) * ramp / layout.length).astype(np.complex64)
    return Coherence(
        BandFilter(from_zero.astype(np.int32), np.ones(len(gain), np.float32), gain, length),
        reach=reach,
        count=min(math.ceil((region.tend - region.tstart) * rate), length - 2 * reach) // 2,
        delays=delays,
        advance=np.exp(2j * np.pi * np.outer(delays, bins / duration)).astype(np.complex64),
    )


def view_bands(white: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's band and its delay in seconds, from whitened ``(events, detectors, bins)``."""
    band = take_band(white, view.detectors, view.grid.band)
    if not (coherence := view.coherence):
        return band.reshape(-1, band.shape[2]), np.zeros(len(white) * view.planes)
    searched = to_series(take_band(white, view.detectors, coherence.searched))
    chosen = _best_delays(searched, coherence)
    band[:, 1, : coherence.advance.shape[1]] *= coherence.advance[chosen]
    return (band[:, 0] - band[:, 1]) * np.float32(0.5**0.5), coherence.delays[chosen]


def _best_delays(series: np.ndarray, coherence: Coherence) -> np.ndarray:
    """For each event's pair of `series`, the index of the delay that gives the tallest peak."""
    parts = series[..., : 2 * (coherence.reach + coherence.count)].view(np.float32)
    # Only every other time is tried, so even and odd samples are parted to make those adjacent.
    # Axes: event, detector, even or odd sample, real or imaginary part, time.
    parts = np.ascontiguousarray(parts.reshape(len(series), 2, -1, 2, 2).transpose(0, 1, 3, 4, 2))
    chosen = np.empty(len(series), np.int64)
    power = np.empty(coherence.count, np.float32)
    _choose_delays(parts, coherence.reach, power, chosen)
    return chosen


@vectorised
def _choose_delays(parts: np.ndarray, reach: int, power: np.ndarray, chosen: np.ndarray) -> None:
    """Slide the second detector's series (u + iv) along the first's (x + iy).

    Sample ``s`` of a series is item ``s // 2`` of its half ``s % 2``. `power` is working space.
    """
    for event in range(len(parts)):
        fixed = parts[event, 0, reach % 2]
        x, y = fixed[0, reach // 2 :], fixed[1, reach // 2 :]
        tallest = np.float32(-1)
        for shift in range(2 * reach + 1):
            moved = parts[event, 1, shift % 2]
            u, v = moved[0, shift // 2 :], moved[1, shift // 2 :]
            for k in range(len(power)):
                power[k] = (x[k] - u[k]) * (x[k] - u[k]) + (y[k] - v[k]) * (y[k] - v[k])
            peak = largest(power)
            if peak > tallest:
                tallest = peak
                chosen[event] = shift
