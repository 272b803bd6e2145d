"""Seams: where two files abut that do not continue each other, as if made or filtered apart.

Noise is predicted by its past, and by its future. At a seam that fails at once, from one sample to
the next. A signal that lies across the join raises the errors of prediction on both of its sides.
Files that were filtered apart may meet smoothly, but then ring in the filter's stop band, where no
signal has any power.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.special import chdtrc

from gwtopo.spectral.medians import quantile
from gwtopo.spectral.spectrum import row_medians
from gwtopo.strain.noise.estimates import MEDIAN_DEVIATION, median_amplitude

#: The errors in each of these numbers of samples past a join are set against so many before it.
#: Over the last number a loud signal may rise too, in one direction of time, by up to this factor.
_REACHES = np.array([1, 3, 8])
_BEFORE = 4
_SIGNAL_RISE = 20.0

#: The chance that one series errs so much at a join. Beside one such seam, the second will do.
_CHANCE = 1e-6
_CHANCE_AMONG_SEAMS = 1e-3

#: Below so many hertz, a seam rings with this many times the median amplitude, and so many times
#: that which all but a few other seconds stay below.
_STOP_BAND = 10
_RINGING = 6.0
_BEYOND_OTHERS = 2.0
_FEW = 0.05

#: The spectrum is taken from at most so many seconds, and kept above this share of its peak.
_SECONDS = 32
_DEEPEST = 1e-12


def seams_among(joins: Sequence[float], seconds: np.ndarray) -> list[float]:
    """Those `joins` that are seams in ``(seconds, rate)`` of raw strain.

    They are in seconds from its start, and lie a second or more from its ends.
    """
    if not joins:
        return []
    rate = seconds.shape[1]
    x = seconds.ravel() / np.abs(seconds).max()
    amplitude = median_amplitude(x[: _SECONDS * rate], rate, rate // 2 + 1)
    amplitude += _DEEPEST * amplitude.max()
    predictor = scipy.fft.rfft(_error_filter(amplitude, rate), 2 * rate)
    arounds = [x[round(join * rate) - rate :][: 2 * rate] for join in joins]
    chances = np.array([_chance(around, predictor) for around in arounds])
    is_clear = np.abs(np.arange(len(seconds))[:, None] + 0.5 - joins).min(axis=1) >= 1
    others = _ringing(x.reshape(-1, rate)[np.flatnonzero(is_clear)[:_SECONDS]], amplitude)
    loud = max(_RINGING, _BEYOND_OTHERS * quantile(others, 1 - _FEW) if len(others) else 0)
    at_joins = np.array([around[rate // 2 :][:rate] for around in arounds])
    chances[_ringing(at_joins, amplitude) > loud] = 0
    threshold = _CHANCE_AMONG_SEAMS if min(chances) < _CHANCE else _CHANCE
    return [join for join, chance in zip(joins, chances, strict=True) if chance < threshold]


def _ringing(seconds: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """The amplitude of each of ``(seconds, rate)`` in the stop band, over the usual."""
    window = np.hanning(seconds.shape[1] + 1)[:-1]
    spectra = np.abs(scipy.fft.rfft(seconds * window)[:, :_STOP_BAND])
    return row_medians(spectra / amplitude[:_STOP_BAND])


def _error_filter(amplitude: np.ndarray, rate: int) -> np.ndarray:
    """Half a second of causal taps that whiten a spectrum. The cepstrum gives their phase."""
    cepstrum = scipy.fft.irfft(-np.log(amplitude), rate)
    causal = 2 * np.r_[0, cepstrum[1 : rate // 2]]
    taps = scipy.fft.irfft(np.exp(scipy.fft.rfft(causal, rate)), rate)
    return taps[: rate // 2] * np.hanning(2 * (rate // 2) + 1)[rate // 2 : -1]


def _chance(around: np.ndarray, predictor: np.ndarray) -> float:
    """That errors rise as they do in the middle of two seconds, in either direction of time."""
    middle = len(around) // 2
    errors = scipy.fft.irfft(scipy.fft.rfft([around, around[::-1]]) * predictor)
    before = errors[:, middle // 2 : middle] ** 2
    after = errors[:, middle : middle + _REACHES[-1]] ** 2
    usual = row_medians(before) / MEDIAN_DEVIATION**2
    expected = np.maximum(usual, before[:, -_BEFORE:].mean(axis=1))
    sums = np.cumsum(after, axis=1)[:, _REACHES - 1]
    rises = sums / expected[:, None]
    rises[:, -1] = np.maximum(rises[:, -1] / _SIGNAL_RISE, rises[:, -1].min())
    return float(chdtrc(_REACHES, rises).min())
