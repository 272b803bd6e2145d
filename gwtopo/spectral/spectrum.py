"""Noise spectra: estimating one from many events, and drawing noise that has it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

#: Low enough in leakage for a spectrum that is a million times the floor at 10 Hz.
KAISER_BETA = 11.0

#: A median over this many hertz is blind to spectral lines, but keeps a filter's edges.
_LINE_WIDTH = 8.0

#: Events that are transformed together. More would leave the cache.
_BATCH = 8

#: Frequencies whose medians are taken together, for the same reason.
_BINS = 32

#: From this length on, to select a row's middle is quicker than to sort the row.
_LONG_ROW = 256


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided amplitude spectral densities, in strain per root hertz."""

    frequency: np.ndarray  #: (frequencies,), rising, in hertz
    asd: np.ndarray  #: (detectors, frequencies), positive

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """``(detectors, len(frequency))``, interpolated in the logarithm and flat past the ends."""
        return np.exp([np.interp(frequency, self.frequency, row) for row in np.log(self.asd)])

    def rms(self) -> np.ndarray:
        """The standard deviation of each detector's noise."""
        peak = self.asd.max(axis=1)
        return peak * np.sqrt(np.trapezoid((self.asd / peak[:, None]) ** 2, self.frequency))

    def of_detectors(self, rows: Sequence[int]) -> "Spectrum":
        return Spectrum(self.frequency, self.asd[list(rows)])

    def times(self, factors: np.ndarray) -> "Spectrum":
        """This spectrum, with the amplitudes scaled by `factors`: one for each detector."""
        return Spectrum(self.frequency, self.asd * factors[:, None])


def neighbourhoods(values: np.ndarray, reach: float) -> np.ndarray:
    """For each value, a row of those within `reach` places of it."""
    places = round(reach)
    return sliding_window_view(np.pad(values, places, mode="edge"), 2 * places + 1)


def row_medians(rows: np.ndarray) -> np.ndarray:
    """A vectorised sort or selection in contiguous rows is far quicker than `np.median`."""
    ordered = np.array(rows, order="C")
    count = ordered.shape[1]
    if count < _LONG_ROW:
        ordered.sort()
        lower = ordered[:, (count - 1) // 2]
    else:
        ordered.partition(count // 2)
        lower = ordered[:, : (count + 1) // 2].max(axis=1)
    return (lower + ordered[:, count // 2]) / 2


def without_lines(asd: np.ndarray, step: float) -> np.ndarray:
    """A running median of a spectrum whose bins are `step` hertz apart."""
    return row_medians(neighbourhoods(asd, _LINE_WIDTH / 2 / step))


def white_spectrum(rms: np.ndarray, sample_rate: float) -> Spectrum:
    """The flat spectrum of detectors whose samples have the standard deviations `rms`."""
    asd = np.sqrt(2 / sample_rate) * np.asarray(rms, dtype=np.float64)
    return Spectrum(np.array([0.0, sample_rate / 2]), np.column_stack([asd, asd]))


@lru_cache(maxsize=16)
def kaiser_window(samples: int) -> np.ndarray:
    """The window of every periodogram, of unit norm. It is shared, so do not write to it."""
    window = np.kaiser(samples + 1, KAISER_BETA)[:-1]
    return window / np.sqrt(np.sum(window**2))


def periodogram_amplitude(
    strain: np.ndarray, sample_rate: float, length: int | None = None
) -> np.ndarray:
    """The square root of the one-sided periodogram along the last axis, padded to `length`."""
    window = kaiser_window(strain.shape[-1]) * np.sqrt(2 / sample_rate)
    return np.abs(scipy.fft.rfft(strain * window, length))


class Periodograms:
    """Those of ``(events, detectors, samples)``, from which a spectrum can be estimated."""

    def __init__(self, strain: np.ndarray, sample_rate: float) -> None:
        self._frequency = scipy.fft.rfftfreq(strain.shape[-1], 1 / sample_rate)
        self._amplitude = np.empty((*strain.shape[:2], len(self._frequency)))
        for first in range(0, len(strain), _BATCH):
            some = slice(first, first + _BATCH)
            self._amplitude[some] = periodogram_amplitude(strain[some], sample_rate)

    def median(self, events: np.ndarray | slice = slice(None)) -> Spectrum:
        """The median spectrum of some `events`, which loud ones cannot spoil."""
        asd = np.empty(self._amplitude.shape[1:])
        for detector, row in enumerate(asd):
            for first in range(0, len(row), _BINS):
                bins = slice(first, first + _BINS)
                row[bins] = row_medians(self._amplitude[events, detector, bins].T)
        asd /= np.sqrt(np.log(2))  # the median of an exponential variable
        floor = 1e-12 * asd.max(axis=1, keepdims=True)
        return Spectrum(self._frequency, np.maximum(asd, floor))


def estimate_spectrum(strain: np.ndarray, sample_rate: float) -> Spectrum:
    """The median spectrum of ``(events, detectors, samples)``."""
    return Periodograms(strain, sample_rate).median()


class NoiseSource:
    """Stationary Gaussian noise with a given spectrum, and no power beyond its ends."""

    def __init__(self, spectrum: Spectrum, sample_rate: float, samples: int) -> None:
        # Twice the length is drawn, or the noise would be periodic, as no detector's is.
        self._length = 2 * scipy.fft.next_fast_len(samples, real=True)
        self._samples = samples
        frequency = scipy.fft.rfftfreq(self._length, 1 / sample_rate)
        self._frequency = frequency
        covered = (spectrum.frequency[0] <= frequency) & (frequency <= spectrum.frequency[-1])
        self._amplitude = spectrum.at(frequency) * covered * np.sqrt(self._length * sample_rate) / 2

    def over(self, divisor: Spectrum) -> "NoiseSource":
        """A source whose amplitude spectrum is this one's, divided by `divisor`."""
        source = copy.copy(self)
        source._amplitude = self._amplitude / divisor.at(self._frequency)
        return source

    def draw(self, rng: np.random.Generator, events: int) -> np.ndarray:
        """``(events, detectors, samples)`` of strain. Two events share a stretch of noise."""
        return self.colour(self.draw_numbers(rng, events), events)

    def draw_numbers(self, rng: np.random.Generator, events: int) -> np.ndarray:
        """The random numbers behind `draw`, which serve any source for events of this shape."""
        detectors, bins = self._amplitude.shape
        return rng.standard_normal(((events + 1) // 2, detectors, 2 * bins)).view(complex)

    def colour(self, numbers: np.ndarray, events: int) -> np.ndarray:
        """The strain that `numbers` give with this spectrum. Any past its Nyquist are unused."""
        detectors, bins = self._amplitude.shape
        strain = np.empty((len(numbers), 2, detectors, self._samples))
        for first in range(0, len(numbers), _BATCH // 2):
            some = slice(first, first + _BATCH // 2)
            stretches = scipy.fft.irfft(numbers[some, :, :bins] * self._amplitude, self._length)
            halves = stretches.reshape(len(stretches), detectors, 2, -1)
            strain[some] = halves[..., : self._samples].swapaxes(1, 2)
        return strain.reshape(-1, detectors, self._samples)[:events]
