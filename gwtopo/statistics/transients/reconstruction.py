"""What a physicist needs of a seed at zero lag: its waveform in each detector, and its measures."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.statistics.transients.follow_up import Matches
from gwtopo.statistics.transients.planes import KINDS, Seed

#: Seconds that are reconstructed to either side of a seed.
_MARGIN = 0.3

#: A signal lasts from the first of these shares of its energy to the second, and so does its band.
_EXTENT = (0.02, 0.98)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Times are in seconds from the start of the series. Arrays have a row for each detector.

    A detector that is not live has NaN, and a waveform of zeros.
    """

    first: int  #: the sample at which `waveforms` start
    waveforms: np.ndarray  #: whitened, in units of the noise's standard deviation
    time: float  #: of the waveform's peak in the seed's detector
    span: tuple[float, float]
    band: tuple[float, float]  #: hertz
    arrivals: np.ndarray  #: the time of that peak in each
    snrs: np.ndarray
    excesses: np.ndarray  #: ``E - c A`` in the seed's cells
    coherent: float  #: the squared SNR that the others have along the waveform
    residual: float  #: the squared SNR that they have beyond it, in the seed's cells

    @property
    def snr(self) -> float:
        """Of the network."""
        return math.sqrt(np.nansum(self.snrs**2))

    @property
    def coherence(self) -> float:
        """The share of the others' energy that the seed's waveform explains."""
        return self.coherent / (self.coherent + self.residual) if self.coherent else 0.0


def reconstruct(seed: Seed, matches: Matches) -> Reconstruction:
    """The first row of `matches` must be that of zero lag."""
    tables = seed.plane.tables
    rate = tables.rate
    first = math.floor((min(seed.span[0], seed.view_span[0]) - _MARGIN) * rate)
    last = (max(seed.span[1], seed.view_span[1]) + _MARGIN) * rate
    length = 2 * scipy.fft.next_fast_len(math.ceil((last - first) / 2))
    own = seed.overlap * seed.plane.waveform(seed.volume.cells).as_strain(tables, first, length)
    power = np.abs(own) ** 2
    times = (first + np.arange(length)) / rate
    time = float(times[power.argmax()])
    start, end = _extent(times, power)
    spectrum = np.abs(scipy.fft.rfft(own.real)) ** 2

    detectors = 1 + len(matches.others)
    waveforms = np.zeros((detectors, length), np.float32)
    arrivals, snrs, excesses = np.full((3, detectors), np.nan)
    waveforms[seed.detector] = own.real
    arrivals[seed.detector] = time
    snrs[seed.detector] = math.sqrt(2 * seed.signal_share * seed.energy)
    excesses[seed.detector] = seed.volume.excess
    for column in np.flatnonzero(matches.is_live[0]):
        other = matches.others[column]
        delay = matches.delay[0, column]
        overlap = matches.overlap[0, column]
        shape = matches.waveforms[column].as_strain(tables, first - round(delay), length)
        waveforms[other] = (overlap * shape).real
        arrivals[other] = time + delay / rate
        # Only the waveform's share of signal correlates with the signal there.
        snrs[other] = math.sqrt(2 * max(abs(overlap) ** 2 - 1, 0) / seed.signal_share)
        excesses[other] = (
            matches.energy[0, column] - KINDS[seed.volume.kind].cost * seed.volume.area
        )
    return Reconstruction(
        first=first,
        waveforms=waveforms,
        time=time,
        span=(min(start, time - 1 / rate), max(end, time + 1 / rate)),
        band=_extent(scipy.fft.rfftfreq(length, 1 / rate), spectrum),
        arrivals=arrivals,
        snrs=snrs,
        excesses=excesses,
        coherent=2 * float(matches.coherent[0]),
        residual=2 * max(float(matches.rest(seed.volume.area)[0]), 0.0),
    )


def _extent(places: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    total = np.cumsum(power)
    low, high = np.interp(total[-1] * np.array(_EXTENT), total, places)
    return float(low), float(high)
