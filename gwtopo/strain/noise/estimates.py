"""The spectrum of raw strain, and the level of whitened strain.

These estimates ignore glitches, as a median does. They scatter less than a median in a short file,
and are not misled by scattered light.
"""

import numpy as np
import scipy.fft

from gwtopo.spectral.segments import frame_powers, hann
from gwtopo.spectral.spectrum import neighbourhoods, row_medians

#: The median of the absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745

#: Between its lines, a spectrum is smooth over so many hertz to either side.
_SMOOTH = 2.0

#: A bin this many standard errors above its neighbours is a line, and keeps its own value.
_LINE = 3.5

#: Hertz: a level is taken above the scattered light, if the band reaches there.
_ABOVE_SCATTERING = 64.0

#: A level is the mean of the half seconds within so many standard deviations of the median.
_USUAL = 3.5

#: Half a second with less than this share of the usual power has had something cut out of it.
_HOLLOW = 0.4


def median_amplitude(x: np.ndarray, length: int, bins: int) -> np.ndarray:
    """The first `bins` of the median spectrum of half-overlapping Hann frames of `length`."""
    return row_medians(np.sqrt(frame_powers(x, length, bins)).T)


def steady_amplitude(mean: np.ndarray, frames: int, step: float) -> np.ndarray:
    """From the `clipped_mean` of so many `frames`, smoothed between its lines.

    Its bins are `step` hertz apart.
    """
    floor = row_medians(neighbourhoods(mean, _SMOOTH / step))
    is_line = mean > floor * (1 + _LINE / np.sqrt(frames))
    return np.sqrt(np.where(neighbourhoods(is_line, 1).any(axis=1), np.maximum(mean, floor), floor))


def steady_level(white: np.ndarray, response: np.ndarray) -> float:
    """The amplitude of ``(seconds, rate)``, relative to unit white noise after a `response`.

    It is taken from the usual half seconds, in the flat part of the band.
    """
    powers = half_second_powers(white, response)
    return float(np.sqrt(powers[are_usual(powers)].mean()))


def are_usual(powers: np.ndarray) -> np.ndarray:
    """Which of some `half_second_powers` hold no glitch, and have had nothing cut out."""
    usual = np.median(powers[powers >= _HOLLOW * np.median(powers)])
    away = np.abs(powers - usual)
    return away <= _USUAL * np.median(away) / MEDIAN_DEVIATION


def hollow_samples(white: np.ndarray, response: np.ndarray) -> np.ndarray:
    """A flag for each sample of ``(seconds, rate)`` that is in or beside a hollow half second."""
    powers = half_second_powers(white, response)
    is_hollow = neighbourhoods(powers < _HOLLOW * np.median(powers), 1).any(axis=1)
    return np.repeat(is_hollow, white.shape[1] // 2)


def half_second_powers(white: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Of ``(seconds, rate)``, in the flat part of a `response` from 0 Hz to Nyquist."""
    blocks = white.reshape(-1, white.shape[1] // 2)
    window = hann(blocks.shape[1]) ** 0.5
    powers = np.abs(scipy.fft.rfft(blocks * window)) ** 2 / (window @ window)
    frequency = 2.0 * np.arange(powers.shape[1])
    gain = np.interp(frequency, np.linspace(0, frequency[-1], len(response)), response)
    is_flat = gain >= 0.98 * gain.max()
    if np.sum(is_flat & (frequency >= _ABOVE_SCATTERING)) > is_flat.sum() / 2:
        is_flat &= frequency >= _ABOVE_SCATTERING
    return powers[:, is_flat].mean(axis=1) / max(gain.max(), 1e-3) ** 2
