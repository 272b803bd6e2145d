"""A coarse spectrogram of one series, from which the level of its noise is read.

It is computed apart from the STFT that is tested, in double precision. Time is counted in samples,
and frequency in cycles per sample.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.medians import median, quantile

Band = tuple[float, float]  #: a lowest and a highest frequency

#: Cells per window width, and per window bandwidth. Those a whole unit apart are near independent.
CELLS_PER_UNIT = 2

#: Power this far below a spectrogram's peak is taken for rounding, and not for noise.
ROUNDING = 1e-11

#: The lowest tenth of exponential power lies below 0.15 of its median. This is the range allowed.
_LOWEST_TENTH = 0.05, 0.33

#: Over one unit, the log power of noise changes by a median of 1.1. This is the range allowed.
_CHANGE = 0.7, 1.6


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power by time and frequency.

    It is normalised so that stationary white noise has the same mean power in every cell, even
    where the window reaches past an end of the series.
    """

    power: np.ndarray  #: (times, frequencies), positive
    time: np.ndarray
    frequency: np.ndarray  #: rising
    width: float  #: of the Gaussian window

    @classmethod
    def of(cls, x: np.ndarray, width: float, band: Band | None = None) -> "Spectrogram":
        """The spectrogram of `x` within `band`, for a window of `width` samples.

        A real series has no cells at 0 Hz and Nyquist, where its power follows another law.
        """
        bins = round(CELLS_PER_UNIT * width)
        steps = round(CELLS_PER_UNIT * len(x) / width)
        time = np.linspace(0, len(x) - 1, steps + 1).round().astype(int)
        window = np.exp(-np.pi * (np.arange(-bins, bins) / width) ** 2)
        padded = np.pad(x / (np.abs(x).max() or 1.0), bins)
        frames = sliding_window_view(padded, 2 * bins)[time] * window
        folded = frames[:, :bins] + frames[:, bins:]  # its transform is every second bin of theirs
        if x.dtype.kind == "c":
            transform = scipy.fft.fftshift(scipy.fft.fft(folded), axes=1)
            frequency = scipy.fft.fftshift(scipy.fft.fftfreq(bins))
        else:
            transform = scipy.fft.rfft(folded)[:, 1 : bins // 2]
            frequency = np.arange(1, bins // 2) / bins

        energy = np.r_[0, np.cumsum(window**2)]
        first = np.maximum(bins - time, 0)
        last = np.minimum(bins + len(x) - time, 2 * bins)
        power = np.abs(transform) ** 2 / (energy[last] - energy[first])[:, None]
        return cls(power + 1e-30, time, frequency, width).within(band)

    def flags_within(self, band: Band | None) -> np.ndarray:
        low, high = band or (-1.0, 1.0)
        return (low <= self.frequency) & (self.frequency <= high)

    def within(self, band: Band | None) -> "Spectrogram":
        inside = self.flags_within(band)
        return Spectrogram(self.power[:, inside], self.time, self.frequency[inside], self.width)

    def during(self, flags: np.ndarray) -> "Spectrogram":
        """The part at the times whose flag is set. There is a flag for each of `time`."""
        return Spectrogram(self.power[flags], self.time[flags], self.frequency, self.width)


def full_band(real: bool) -> Band:
    """All the frequencies of a real or a complex series."""
    return (0.0, 0.5) if real else (-0.5, 0.5)


def median_error(cells: float) -> float:
    """The standard error of the logarithm of the median of this many cells in a line."""
    return 1.3 / np.sqrt(cells / CELLS_PER_UNIT)


def separable_level(power: np.ndarray) -> np.ndarray:
    """The median power of each cell, if it is a function of time times one of frequency."""
    by_frequency = median(power, axis=0)
    return median(power / by_frequency, axis=1)[:, None] * by_frequency


def looks_like_noise(power: np.ndarray) -> bool:
    """Whether `power` fluctuates as that of Gaussian noise does, whatever its colour and envelope.

    A tone or a pulse fluctuates less, and a chirp more.
    """
    if not power.size:
        return False
    level = separable_level(power)
    is_resolved = level > ROUNDING * power.max()
    if is_resolved.mean() < 0.05:
        return False
    relative = power / level
    tenth, middle = quantile(relative[is_resolved], (0.1, 0.5))
    if not _LOWEST_TENTH[0] < tenth / middle < _LOWEST_TENTH[1]:
        return False
    changes = (
        _changes(relative)[is_resolved[CELLS_PER_UNIT:]],
        _changes(relative.T)[is_resolved.T[CELLS_PER_UNIT:]],
    )
    return all(_CHANGE[0] < median(change) < _CHANGE[1] for change in changes if change.size)


def is_steady(power: np.ndarray) -> np.ndarray:
    """For each column, whether its power changes much less down the rows than that of noise."""
    return median(_changes(power), axis=0) < 0.55


def _changes(power: np.ndarray) -> np.ndarray:
    """How much the logarithm of the power changes over one unit, down the rows."""
    return np.abs(np.log(power[CELLS_PER_UNIT:] / power[:-CELLS_PER_UNIT]))
