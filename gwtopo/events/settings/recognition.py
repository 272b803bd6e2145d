"""Recognise G2Net's events and their detectors, so that nothing is assumed against the evidence.

Spectra are compared with G2Net's noise curve by their shape, in bands of a third of an octave. No
one band can decide, since a user may have filtered it out.
"""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.io.events.source import spread
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.spectrum import kaiser_window, periodogram_amplitude
from gwtopo.spectral.stretches import has_silence

#: Kaggle files an event under the first three of its id's ten digits.
_KAGGLE_PATH = re.compile(r"/([0-9a-f])/([0-9a-f])/([0-9a-f])/\1\2\3[0-9a-f]{7}\.npy$")

#: A spectrum is the median of at most so many segments, of so many seconds.
_SEGMENTS = 512
_SEGMENT = 0.5

_EDGES = 12.5 * 2 ** (np.arange(19) / 3)  #: of the bands, in hertz
_PASSBAND = (49.0, 253.0)  #: what the usual filters leave as it was
_WALL = 24.0  #: the seismic noise below this is often filtered out alone
_EMPTIED = np.log(5)  #: a filter has lowered a level by this much

#: The variance of a level, times the frequencies and the segments that it is measured in.
_VARIANCE = 1.5

#: Beyond that, a level may be off by so much from the curve, and from that of another detector.
_CURVE_ERROR = 0.04
_CONTRAST_ERROR = 0.015

#: In chi-squared: the most that one band counts, and the most that bands have on average in a fit.
_OUTLIER = 12.0
_FIT = 3.0

#: The chi-squared by which one reading must beat another, and do so to rename a detector.
_MARGIN = 8.0
_RENAMING = 24.0

#: The rates that G2Net's could be mistaken for, as its multiples.
_OTHER_RATES = (0.25, 0.5, 2.0, 4.0)

#: Detectors' noise lies within these strains per root hertz, and Virgo's above LIGO's by this much.
_STRAIN_NOISE = (1e-25, 1e-21)
_NOISIER = 1.3


def has_kaggle_layout(places: Sequence[str]) -> bool:
    """Whether most events lie at paths such as ``0/a/7/0a7c31e9b4.npy``."""
    return sum(bool(_KAGGLE_PATH.search(place)) for place in places) > len(places) / 2


class Spectra:
    """Each channel's level in each band: the logarithm of its amplitude spectral density.

    The levels are NaN for a channel without noise.
    """

    def __init__(self, strain: np.ndarray, sample_rate: float) -> None:
        self._rate = sample_rate
        self._length = min(max(round(_SEGMENT * sample_rate), 3), strain.shape[2])
        frequency = scipy.fft.rfftfreq(self._length, 1 / sample_rate)
        members = np.digitize(frequency, _EDGES)[:, None] == np.arange(1, len(_EDGES))
        is_used = members.any(axis=0) & (_EDGES[1:] < 0.4 * sample_rate)
        bins = members[:, is_used].sum(axis=0)
        self._averaging = members[:, is_used] / bins
        self._is_passed = ((_EDGES[:-1] > _PASSBAND[0]) & (_EDGES[1:] < _PASSBAND[1]))[is_used]
        self._is_above_wall = (_EDGES[:-1] > _WALL)[is_used]
        self._is_measurable = self._is_passed.sum() > 3
        segments = [self._live_segments(series) for series in strain.swapaxes(0, 1)]
        self._levels = np.array([self._level(some) for some in segments])
        self._variance = _VARIANCE / np.outer([len(some) or 1 for some in segments], bins)
        self._live = np.flatnonzero([len(some) for some in segments])

    @property
    def has_noise(self) -> bool:
        return len(self._live) > 0

    def are_g2nets(self) -> bool:
        """Whether they fit G2Net's curve, and do so clearly better than at another sample rate."""
        if not (self._is_measurable and self.has_noise):
            return False
        rivals = [self._curves(multiple) for multiple in _OTHER_RATES]
        rivals.append(np.zeros_like(rivals[0]))  # white noise
        choices = [np.ones_like(self._is_passed), self._is_above_wall]
        if self._is_emptied()[self._is_above_wall].any():  # much other noise fits there alone
            choices.append(self._is_passed)
        for bands in choices:
            own = self._misfits(self._curves(), bands).min(axis=0).sum()
            best_rival = min(self._misfits(rival, bands).min(axis=0).sum() for rival in rivals)
            if own < min(_FIT * len(self._live) * bands.sum(), best_rival - _MARGIN):
                return True
        return False

    def is_virgo_alone(self) -> bool:
        """Whether the one channel of G2Net's events is clearly Virgo."""
        ligo, virgo = self._misfits(self._curves(), np.ones_like(self._is_passed))[:, 0]
        return bool(virgo < ligo - _RENAMING)

    def place_of_virgo(self, assumed: int) -> int:
        """Which channel of G2Net's events is Virgo. It takes clear evidence to leave `assumed`.

        The channels are compared with each other, so that a filter that they share cancels.
        """
        if len(self._live) < 2:
            return assumed
        bands = ~self._is_emptied()
        ligo, virgo = self._curves()[:, bands]
        levels = self._levels[self._live][:, bands]
        variance = self._variance[self._live][:, bands] + _CONTRAST_ERROR**2
        misfits = []
        for place in range(len(self._levels)):
            residual = levels - np.outer(self._live == place, virgo - ligo)
            residual -= residual.mean(axis=0)
            as_they_are = _chi_squared(residual, variance).sum()
            rescaled = _chi_squared(_centred(residual), variance).sum()
            misfits.append(min(as_they_are, rescaled + _MARGIN))
        best = int(np.argmin(misfits))
        return best if misfits[best] < misfits[assumed] - _RENAMING else assumed

    def noisier_than(self, channel: int) -> int | None:
        """In the strain of any detectors: the noisiest channel, if it is so by a clear factor."""
        if not self._is_measurable:
            return None
        noise = np.exp(np.median(self._levels[:, self._is_passed], axis=1))
        is_strain = np.all((_STRAIN_NOISE[0] < noise) & (noise < _STRAIN_NOISE[1]))
        is_noisier = noise.max() > _NOISIER * noise[channel]
        return int(noise.argmax()) if is_strain and is_noisier else None

    def _is_emptied(self) -> np.ndarray:
        """Which bands lie far below both curves, as after a filter."""
        residual = self._levels[self._live] - self._curves()[:, None]
        residual -= np.median(residual[..., self._is_passed], axis=2, keepdims=True)
        return (residual.max(axis=0) < -_EMPTIED).any(axis=0)

    def _live_segments(self, series: np.ndarray) -> np.ndarray:
        segments = sliding_window_view(series, self._length, axis=1)[:, :: self._length // 3]
        chosen = spread(range(segments.shape[0] * segments.shape[1]), _SEGMENTS)
        segments = segments[np.divmod(chosen, segments.shape[1])]
        return segments[~has_silence(segments)]

    def _level(self, segments: np.ndarray) -> np.ndarray:
        """Each segment gives a shape and a size, since events may have been scaled one by one."""
        if not (len(segments) and self._is_measurable):
            return np.full(len(self._is_passed), np.nan)
        centred = segments - segments.mean(axis=1, keepdims=True)
        levels = self._in_bands(np.log(periodogram_amplitude(centred, self._rate) + 1e-300))
        sizes = np.median(levels[:, self._is_passed], axis=1, keepdims=True)
        return np.median(levels - sizes, axis=0) + np.median(sizes)

    def _in_bands(self, rows: np.ndarray) -> np.ndarray:
        return np.einsum("rf,fb->rb", rows, self._averaging)

    def _curves(self, multiple: float = 1.0) -> np.ndarray:
        """The levels of LIGO and of Virgo, were they sampled at that `multiple` of the rate."""
        return self._in_bands(_blurred_curves(multiple * self._rate, self._length))

    def _misfits(self, curves: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """``(curves, live channels)``: chi-squared, at any scale."""
        residual = (self._levels[self._live] - curves[:, None])[..., bands]
        variance = self._variance[self._live][:, bands] + _CURVE_ERROR**2
        return _chi_squared(_centred(residual), variance)


@cache
def _blurred_curves(sample_rate: float, length: int) -> np.ndarray:
    """The logarithm of G2Net's curves for LIGO and Virgo, as segments of `length` show them."""
    finer = 4
    frequency = scipy.fft.rfftfreq(finer * length, 1 / sample_rate)
    power = g2net_spectrum(("H1", "V1")).at(frequency) ** 2
    response = np.abs(scipy.fft.rfft(kaiser_window(length), finer * length)) ** 2
    blurred = scipy.fft.rfft(scipy.fft.irfft(power) * scipy.fft.irfft(response))
    return np.log(np.abs(blurred[:, ::finer])) / 2


def _centred(residual: np.ndarray) -> np.ndarray:
    return residual - np.median(residual, axis=-1, keepdims=True)


def _chi_squared(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.minimum(residual**2 / variance, _OUTLIER).sum(axis=-1)
