"""A smooth spectrum from any number of events, even one, with its lines and edges left sharp."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby

import numpy as np
import scipy.fft

from gwtopo.spectral.spectrum import Spectrum, periodogram_amplitude
from gwtopo.spectral.stretches import has_silence, live_stretches

#: Fewer events than this are each cut into three overlapping halves, so that a median has
#: enough to outvote a loud signal.
_FEWEST_WHOLE = 4

#: The Kaiser window makes about this many neighbouring bins as good as one.
_BINS_PER_VALUE = 1.9

#: The smoothing widens by this factor at each step, up to this share of the frequency.
_WIDENING = 1.4
_WIDEST = 0.2

#: It stops where the power's relative error is this small, or where the estimate would move by
#: this many standard errors, which is the sign of a line or an edge.
_PRECISE_ENOUGH = 0.01
_SIGNIFICANT = 4.5

#: Series that are transformed together.
_BATCH = 16


def smooth_spectrum(strain: np.ndarray, sample_rate: float) -> Spectrum:
    """The spectrum of ``(events, detectors, samples)``, apart from their offsets and silences.

    Users may have scaled the events one by one, so each is first brought to their median level.
    """
    rows = []
    for series in strain.swapaxes(0, 1):
        log_power = _log_periodograms(series, sample_rate)
        if len(series) >= _FEWEST_WHOLE:
            log_power -= _relative_levels(log_power)
        count = len(log_power)
        median = np.median(log_power, axis=0) - _expected_log_median(count)
        variance = 1 / (np.log(2) ** 2 * (count + 0.27))  # of the logarithm of that median
        rows.append(np.exp(_smooth_adaptively(median, variance) / 2))
    return Spectrum(np.linspace(0, sample_rate / 2, len(rows[0])), np.array(rows))


def _log_periodograms(series: np.ndarray, sample_rate: float) -> np.ndarray:
    """Of each series' longest live stretch, unless that is far shorter than the others'."""
    is_broken = has_silence(series)
    pieces = [
        _longest_stretch(x) if broken else x for x, broken in zip(series, is_broken, strict=True)
    ]
    longest = max(map(len, pieces))
    pieces = [piece for piece in pieces if 2 * len(piece) >= longest]
    length = series.shape[1]
    if len(series) < _FEWEST_WHOLE:
        pieces = [x[k * len(x) // 4 :][: len(x) // 2] for x in pieces for k in range(3)]
        length //= 2
    length += length % 2  # so that the last bin is at Nyquist
    centred = (x - x.mean(axis=1, keepdims=True) for x in _stacked(pieces))
    amplitude = np.concatenate([periodogram_amplitude(x, sample_rate, length) for x in centred])
    floor = 1e-12 * amplitude.max(axis=1, keepdims=True) + 1e-150
    return 2 * np.log(np.maximum(amplitude, floor))


def _stacked(pieces: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Neighbours of one length as the rows of an array, a few at a time."""
    for first in range(0, len(pieces), _BATCH):
        for _, alike in groupby(pieces[first : first + _BATCH], len):
            yield np.array(list(alike))


def _relative_levels(log_power: np.ndarray) -> np.ndarray:
    """Each row's level, from the strongest eighth of the bins, which no filter can have emptied."""
    typical = log_power.mean(axis=0)
    strong = typical >= np.quantile(typical, 7 / 8)
    levels = np.median((log_power - typical)[:, strong], axis=1, keepdims=True)
    return levels - np.median(levels)


def _longest_stretch(x: np.ndarray) -> np.ndarray:
    return max((x[start:end] for start, end in live_stretches(x)), key=len, default=x)


@cache
def _expected_log_median(count: int) -> float:
    """The mean of the median logarithm of `count` exponential variables of mean 1."""
    log_x = np.linspace(-20, 3, 20_000)
    x = np.exp(log_x)
    means = []
    for below in ((count - 1) // 2, count // 2):
        log_density = below * np.log(-np.expm1(-x)) - (count - below) * x + log_x
        means.append(np.average(log_x, weights=np.exp(log_density - log_density.max())))
    return float(np.mean(means))


def _smooth_adaptively(values: np.ndarray, variance: float) -> np.ndarray:
    """At each bin, the widest smoothing that agrees with all narrower ones: Lepski's method.

    The kernel is a Gaussian of fourth order, which leaves slopes and bends as they are.
    """
    bins = np.arange(len(values))
    cosines = scipy.fft.dct(values, type=1)
    narrower = [(values, variance)]
    result = values.copy()
    widening = np.ones(len(values), bool)
    width = 1.5  # bins
    while narrower[-1][1] > _PRECISE_ENOUGH**2 and width < _WIDEST * (len(bins) + 10):
        exponent = 0.5 * (np.pi * width * bins / bins[-1]) ** 2
        smooth = scipy.fft.idct(cosines * (1 + exponent) * np.exp(-exponent), type=1)
        smooth_variance = variance * _BINS_PER_VALUE * 0.476 / width  # the kernel's squared norm
        for earlier, earlier_variance in narrower:
            allowed = _SIGNIFICANT * np.sqrt(earlier_variance - smooth_variance)
            # By chance, the logarithm of a periodogram dips much further than it rises.
            skew = 1 + np.sqrt(earlier_variance)
            widening &= (earlier - smooth < allowed / skew) & (smooth - earlier < allowed * skew)
        # The share fades in, here and from bin to bin, so that the result has no steps.
        share = np.clip((_WIDEST * (bins + 10) / width - 1) / (_WIDENING - 1), 0, 1)
        result += share * _well_inside(widening, width) * (smooth - result)
        narrower.append((smooth, smooth_variance))
        width *= _WIDENING
    return result


def _well_inside(flags: np.ndarray, width: float) -> np.ndarray:
    """0 within `width` bins of a false flag, rising to 1 at twice that distance."""
    bins = np.arange(len(flags))
    previous = np.maximum.accumulate(np.where(flags, -np.inf, bins))
    following = np.minimum.accumulate(np.where(flags, np.inf, bins)[::-1])[::-1]
    return np.clip(np.minimum(bins - previous, following - bins) / width - 1, 0, 1)
