"""A wave as the detectors of one chunk receive it, and how loud it is in their noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.fft

from gwtopo.simulation.waveforms import Polarisations, Sky, hrss_of, project
from gwtopo.spectral.curves import level
from gwtopo.spectral.tapers import rise
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.conditioning import White, curves_of, longest_segment
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.sky.direction import sidereal_angle

#: Seconds on either side of a wave, in which the filters ring out.
_PADDING = 2.5

#: Hertz: a wave is made up to here at least, so that its hrss does not depend on the search's band.
_WHOLE_BAND = 1024

#: A signal fades in from this share of the lowest frequency that is searched.
_ONSET = 0.8

#: Noise that is so many times lower than any detector's curve could be has been filtered.
_FILTERED = 4.0

#: Likewise, where it is so many times lower than at the frequencies around.
_NOTCH = 1.25

#: A wave with less than this share of its hrss in the band cannot be scaled to an SNR.
_IN_BAND = 0.03


@dataclass(frozen=True, eq=False)
class Signal:
    """One source in each detector, as Fourier transforms over some whole seconds."""

    start: int  #: GPS
    seconds: int
    strain: np.ndarray  #: (detectors, frequencies), up to the search's Nyquist frequency
    white: np.ndarray  #: likewise, in units of the noise: the squares add up to the squared SNR
    truth: dict[str, Any]

    def samples(self, detector: int, rate: int, delay: float) -> np.ndarray:
        """Its strain in one detector, whose samples are taken `delay` after the whole seconds."""
        frequency = np.arange(self.strain.shape[1]) / self.seconds
        moved = self.strain[detector] * np.exp(2j * np.pi * frequency * delay)
        time = np.arange(self.seconds * rate) / rate
        taper = rise(np.minimum(time, self.seconds - time), 0, 0.5)
        return scipy.fft.irfft(moved, len(time)) * rate * taper

    @cached_property
    def _energy(self) -> np.ndarray:
        """The squared SNR that has arrived by each sample."""
        power = np.sum(scipy.fft.irfft(self.white) ** 2, axis=0)
        return np.cumsum(power) * len(power) / 2

    @property
    def snr(self) -> float:
        return float(np.sqrt(self._energy[-1]))

    def span(self, share: float) -> tuple[float, float]:
        """The GPS times before which, and after which, lies this `share` of its squared SNR."""
        samples = np.searchsorted(self._energy, self._energy[-1] * np.array([share, 1 - share]))
        first, last = self.start + self.seconds * samples / len(self._energy)
        return float(first), float(last)


@dataclass(frozen=True, eq=False)
class Reception:
    """The detectors at one time, at the frequencies of a wave that lasts some whole seconds."""

    time: float  #: GPS: when the wave's time zero reaches the centre of the Earth
    start: int
    seconds: int
    detectors: list[str]
    is_live: np.ndarray
    frequency: np.ndarray  #: at which the wave is to be given. The arrays below end lower
    passed: np.ndarray  #: (detectors, frequencies): what becomes of a wave before the search
    weights: np.ndarray  #: likewise: from that strain to `Signal.white`
    in_band: np.ndarray  #: a flag for each of their frequencies
    unphysical: str  #: why an amplitude in strain would mean nothing here; empty if it does

    @classmethod
    def of(
        cls,
        whites: Mapping[str, White],
        config: SearchConfig,
        time: float,
        lasts: tuple[float, float],
        judged: float,
    ) -> Self:
        """For a wave that `lasts` so long before and after `time`, in the noise at `judged`."""
        start = math.floor(time - lasts[0] - _PADDING)
        seconds = scipy.fft.next_fast_len(math.ceil(time + lasts[1] + _PADDING - start), real=True)
        nyquist = config.sample_rate // 2
        frequency = np.arange(max(2 * nyquist, _WHOLE_BAND) * seconds + 1) / seconds
        heard = frequency[: nyquist * seconds + 1]
        lowest, checked = config.whitening.highpass

        second = math.floor(judged)
        segments = [longest_segment(white, second, second + 1) for white in whites.values()]
        noises = [segment.noise_at(judged) for segment in segments if segment]
        is_live = live_at(whites, judged, config.sample_rate)
        in_band = (heard >= checked) & (heard <= config.search.highest)
        passed, unphysical = _filters(noises, heard, is_live[:, None] & in_band)
        passed *= rise(heard, _ONSET * lowest, lowest) * rise(nyquist - heard, 0, 0.01 * nyquist)
        gains = np.array([noise.gain(heard) / noise.white_asd for noise in noises])
        weights = gains * is_live[:, None] * 2 / math.sqrt(seconds)
        names = list(whites)
        return cls(
            time, start, seconds, names, is_live, frequency, passed, weights, in_band, unphysical
        )

    def strain(self, wave: Polarisations, sky: Sky) -> np.ndarray:
        """``(detectors, frequencies)``. One detector that is at no known site stands at H1."""
        sites = [name if name in SITES else SITES[0] for name in self.detectors]
        count = self.passed.shape[1]
        arrival = self.time - self.start + sky.response(sites[0])[2]
        heard = wave[0][:count], wave[1][:count]
        return project(heard, self.frequency[:count], sky, arrival, sites) * self.passed

    def snr(self, wave: Polarisations, sky: Sky) -> float:
        """The optimal one, over the live detectors."""
        return float(np.linalg.norm(self.strain(wave, sky) * self.weights))

    def typical_snr(self, wave: Polarisations) -> float:
        """Its root mean square over the sky, on which each antenna pattern's square is a fifth."""
        heard = np.array(wave)[:, None, : self.passed.shape[1]]
        return float(np.linalg.norm(heard * self.passed * self.weights) / np.sqrt(5))

    def hears(self, wave: Polarisations, hrss: float) -> bool:
        """Whether enough of a wave of this `hrss` is in the band for it to be scaled to an SNR."""
        heard = np.array(wave)[:, : len(self.in_band)] * self.in_band
        return hrss_of(heard, 1 / self.seconds) > _IN_BAND * hrss and self.typical_snr(wave) > 0

    def signal(
        self, wave: Polarisations, sky: Sky, scale: float, hrss: float, truth: Mapping[str, Any]
    ) -> Signal:
        """Of a `wave` of this `hrss`, times `scale`. What is measured here joins its `truth`."""
        strain = scale * self.strain(wave, sky)
        signal = Signal(self.start, self.seconds, strain, strain * self.weights, {})
        unit = np.nan if self.unphysical else 1.0
        snrs = np.linalg.norm(signal.white, axis=1)
        received = (
            unit * self.is_live * [hrss_of(h * self.in_band, 1 / self.seconds) for h in strain]
        )
        begins, ends = signal.span(0.02)
        measured = {"time": self.time, "tstart": begins, "tend": ends, "snr": np.hypot.reduce(snrs)}
        measured |= {f"snr_{name}": snr for name, snr in zip(self.detectors, snrs, strict=True)}
        measured |= {"hrss": unit * scale * hrss, "hrss_received": np.hypot.reduce(received)}
        measured |= {f"hrss_{name}": h for name, h in zip(self.detectors, received, strict=True)}
        return replace(signal, truth={key: float(own) for key, own in measured.items()} | {**truth})


def _filters(
    noises: Sequence[Noise], frequency: np.ndarray, matters: np.ndarray
) -> tuple[np.ndarray, str]:
    """`Reception.passed` and `unphysical`. `matters` has a flag for each detector and frequency.

    Where the noise is lower than a detector's own curve can be, a filter has lowered it, and would
    have lowered a signal too. By how much can only be guessed, so an amplitude then means nothing.
    """
    curves = curves_of(noises)
    broad, notches = np.empty((2, len(noises), len(frequency)))
    levels = np.empty((len(noises), 1))
    for row, (noise, curve) in enumerate(zip(noises, curves, strict=True)):
        lowered = noise.kept * noise.smooth / curve.asd
        broad[row] = np.interp(frequency, noise.frequency, lowered)
        notches[row] = np.interp(frequency, noise.frequency, _NOTCH * noise.asd / noise.smooth)
        levels[row] = level(noise.frequency, lowered) or 1.0
    notches = notches.clip(max=1)
    if not all(noise.is_strain for noise in noises):
        return broad * notches, "the strain is not in physical units"
    unfiltered = np.minimum(_FILTERED * broad / levels, 1)
    if len(lost := frequency[np.any(matters & (unfiltered < 1), axis=0)]):
        return broad * notches, f"the strain was filtered within the band, as at {lost[0]:.0f} Hz"
    return unfiltered * notches, ""


def with_noise(whites: Mapping[str, White]) -> dict[str, White]:
    """Those that have any strain. All else here is of these detectors."""
    return {name: white for name, white in whites.items() if white.segments}


def live_at(whites: Mapping[str, White], time: float, rate: int) -> np.ndarray:
    """A flag for each detector."""
    flags = [white.valid[int((time - white.start) * rate)] for white in whites.values()]
    return np.array(flags, bool)


def greenwich(time: float) -> float:
    """The right ascension that stands over Greenwich; NaN at a time that is no GPS time."""
    return sidereal_angle(time) if 0 <= time < 2**31 - 1 else np.nan
