"""The spectrum of raw strain, and the level of whitened strain.

These estimates ignore glitches, as a median does. They scatter less than a median in a short file,
and are not misled by scattered light.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.spectrum import neighbourhoods, row_medians

#: The median of the absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745

#: About so many samples are transformed at a time, for more would leave the cache. SciPy's FFT
#: takes several frames side by side, so their number is a multiple of the second.
_BLOCK = 2**16
_LANES = 4

#: A spectrum needs so many frames.
_FEWEST_FRAMES = 5

#: A periodogram counts up to this many times the mean.
_CLIP = 4.0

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


@cache
def hann(length: int) -> np.ndarray:
    """The periodic window. It is shared, so do not write to it."""
    return np.hanning(length + 1)[:-1]


def frame_powers(x: np.ndarray, length: int, bins: int) -> np.ndarray:
    """``(frames, bins)``: the first `bins` of half-overlapping Hann frames of `length`."""
    window = hann(length)
    frames = sliding_window_view(x, length)[:: length // 2]
    step = _LANES * max(_BLOCK // (_LANES * length), 1)
    powers = np.empty((len(frames), bins))
    for first in range(0, len(frames), step):
        transforms = scipy.fft.rfft(frames[first : first + step] * window)[:, :bins]
        powers[first : first + step] = transforms.real**2 + transforms.imag**2
    return powers


def median_amplitude(x: np.ndarray, length: int, bins: int) -> np.ndarray:
    """The first `bins` of the median spectrum of half-overlapping Hann frames of `length`."""
    return row_medians(np.sqrt(frame_powers(x, length, bins)).T)


def steady_amplitude(
    x: np.ndarray, length: int, bins: int, step: float, holes: Sequence[slice] = ()
) -> np.ndarray:
    """Likewise a clipped mean, smoothed between its lines. Its bins are `step` hertz apart.

    Frames that reach into one of the `holes` are left out, unless too few others remain.
    """
    powers = frame_powers(x, length, bins)
    starts = np.arange(len(powers)) * (length // 2)
    is_whole = np.all([(starts >= h.stop) | (starts + length <= h.start) for h in holes], axis=0)
    if is_whole.sum() >= _FEWEST_FRAMES:
        powers = powers[is_whole]
    mean = clipped_mean(powers)
    floor = row_medians(neighbourhoods(mean, _SMOOTH / step))
    is_line = mean > floor * (1 + _LINE / np.sqrt(len(powers)))
    return np.sqrt(np.where(neighbourhoods(is_line, 1).any(axis=1), np.maximum(mean, floor), floor))


def clipped_mean(powers: np.ndarray) -> np.ndarray:
    """Of some `frame_powers`. A loud frame counts only a few times as much as any other."""
    mean = row_medians(powers.T) / np.log(2)
    for _ in range(2):
        mean = np.minimum(powers, _CLIP * mean).mean(axis=0) / -np.expm1(-_CLIP)
    return mean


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
