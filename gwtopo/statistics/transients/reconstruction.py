"""What a physicist needs of a seed at zero lag: its waveform in each detector, and its measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.fft

from gwtopo.statistics.transients.follow_up import Matches
from gwtopo.statistics.transients.matching import waveform_in
from gwtopo.statistics.transients.planes import KINDS, Seed
from gwtopo.statistics.transients.views import SAMPLE_STRIDE, chirp_lags

#: Seconds that are reconstructed to either side of a seed.
_MARGIN = 0.3

#: Hertz: whitened strain holds next to nothing below this.
_LOWEST = 14.0

#: A ghost is so many times as long in its view as in the strain. Or so large a share of its energy
#: lies elsewhere in the strain than in its waveform, plus so many times its SNR for the noise.
_SMEARED = 2.0
_MISPLACED = 0.1
_MOVED_BY_NOISE = 2.5

#: A signal lasts from the first of these shares of its energy to the second, and so does its band.
_EXTENT = (0.02, 0.98)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Times are in seconds from the start of the series. Arrays have a row for each detector.

    A detector that is not live has NaN, and a waveform of zeros.
    """

    first: int  #: the sample at which `waveforms` start
    in_each: Callable[[], np.ndarray]  #: makes those, which takes longer than all the rest
    time: float  #: of the waveform's peak in the seed's detector
    span: tuple[float, float]
    band: tuple[float, float]  #: hertz
    arrivals: np.ndarray  #: the time of that peak in each
    snrs: np.ndarray
    excesses: np.ndarray  #: ``E - c A`` in the seed's cells
    coherent: float  #: the squared SNR that the others have along the waveform
    residual: float  #: the squared SNR that they have beyond it, in the seed's cells

    @cached_property
    def waveforms(self) -> np.ndarray:
        """Whitened, in units of the noise's standard deviation."""
        return self.in_each()

    @property
    def snr(self) -> float:
        """Of the network."""
        return math.sqrt(np.nansum(self.snrs**2))

    @property
    def coherence(self) -> float:
        """The share of the others' energy that the seed's waveform explains."""
        return self.coherent / (self.coherent + self.residual) if self.coherent else 0.0


def is_ghost(seed: Seed, white: np.ndarray) -> bool:
    """Whether a de-chirped seed is only the smear of a transient in the periodic series `white`.

    De-chirping spreads a glitch over seconds. The whole smear is briefer in the strain than in the
    view, so a plain view judges it better. A piece of it has a long chirp for its waveform, but all
    that this matches lies at the glitch.
    """
    tables = seed.plane.tables
    if not tables.view.chirp_mass:
        return False
    (lag,) = chirp_lags(np.array([_LOWEST]), tables.view.chirp_mass)
    first, length = _samples(seed, min(lag, len(white) / tables.rate))
    own = _in_strain(seed, first, length).real
    in_view = SAMPLE_STRIDE * _length(seed.waveform.unit)
    if in_view > _SMEARED * _length(own):
        return True
    rest = white.take(first + np.arange(length), mode="wrap") - own
    snr = np.linalg.norm(own)
    return bool(np.ptp(np.cumsum(own * rest)) > _MISPLACED * snr**2 + _MOVED_BY_NOISE * snr)


def _length(waveform: np.ndarray) -> float:
    """The samples that hold the middle half of its energy."""
    total = np.cumsum(np.abs(waveform) ** 2)
    return float(np.ptp(np.searchsorted(total, total[-1] * np.array([0.25, 0.75]))))


def _in_strain(seed: Seed, first: int, length: int, gain: np.ndarray | float = 1.0) -> np.ndarray:
    """The analytic signal of its own detector, as from `Waveform.as_strain`."""
    return seed.overlap * seed.waveform.as_strain(seed.plane.tables, first, length, gain)


def _samples(seed: Seed, lag: float) -> tuple[int, int]:
    """The first, and their even number, of a waveform that its view delays by up to `lag`."""
    rate = seed.plane.tables.rate
    first = math.floor((seed.view_span[0] - lag - _MARGIN) * rate)
    last = (max(seed.span[1], seed.view_span[1]) + _MARGIN) * rate
    return first, 2 * scipy.fft.next_fast_len(math.ceil((last - first) / 2))


def reconstruct(
    seed: Seed, matches: Matches, response: Callable[[np.ndarray], np.ndarray] = np.ones_like
) -> Reconstruction:
    """The first row of `matches` must be that of zero lag.

    A short window reaches far beyond its cells' frequencies. `response` gives, by hertz, how much
    of that to keep. In a de-chirped view, it must keep nothing below the view's band.
    """
    tables = seed.plane.tables
    rate = tables.rate
    lowest = 0 if seed.packet else seed.band[0] - 1 / tables.view.width
    (lag,) = tables.view.lags(np.array([lowest]))
    first, length = _samples(seed, lag)
    frequency = scipy.fft.rfftfreq(length, 1 / rate)
    gain = response(frequency[:-1])
    own = _in_strain(seed, first, length, gain)
    power = np.abs(own) ** 2
    times = (first + np.arange(length)) / rate
    time = float(times[power.argmax()])
    start, end = _extent(times, power)
    spectrum = np.abs(scipy.fft.rfft(own.real)) ** 2

    detectors = 1 + len(matches.others.numbers)
    arrivals, snrs, excesses = np.full((3, detectors), np.nan)
    arrivals[seed.detector] = time
    snrs[seed.detector] = math.sqrt(2 * seed.signal_share * seed.energy)
    excesses[seed.detector] = seed.volume.excess
    for other, partner in zip(matches.others.numbers, matches.partners[0], strict=True):
        if partner["is_live"]:
            arrivals[other] = time + partner["delay"] / rate
            # Only the waveform's share of signal correlates with the signal there.
            energy = max(abs(partner["overlap"]) ** 2 - 1, 0) / seed.signal_share
            snrs[other] = math.sqrt(2 * energy)
            excesses[other] = partner["energy"] - KINDS[seed.volume.kind].cost * seed.volume.area
    return Reconstruction(
        first=first,
        in_each=partial(_in_each, seed, matches, own.real, first, gain),
        time=time,
        span=(min(start, time - 1 / rate), max(end, time + 1 / rate)),
        band=_extent(frequency, spectrum),
        arrivals=arrivals,
        snrs=snrs,
        excesses=excesses,
        coherent=2 * float(matches.coherent[0]),
        residual=2 * max(float(matches.rest[0]), 0.0),
    )


def _in_each(
    seed: Seed, matches: Matches, own: np.ndarray, first: int, gain: np.ndarray
) -> np.ndarray:
    """The waveform in every detector, given that in the seed's `own`."""
    plane, others = seed.plane, matches.others
    waveforms = np.zeros((1 + len(others.numbers), len(own)), np.float32)
    waveforms[seed.detector] = own
    for column, partner in enumerate(matches.partners[0]):
        seen = waveform_in(others, column, matches.lead)
        shape = seen.as_strain(plane.tables, first - round(partner["delay"]), len(own), gain)
        waveforms[others.numbers[column]] = (partner["overlap"] * shape).real
    return waveforms


def _extent(places: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    total = np.cumsum(power)
    low, high = np.interp(total[-1] * np.array(_EXTENT), total, places)
    return float(low), float(high)
