"""Whether the detectors' noise is independent, as time slides assume.

Noise is shared if it correlates in most seconds, which short signals do not. Only phases count, so
that a long signal adds little however loud, since it fills few of a second's frequencies.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.errors import InputError
from gwtopo.spectral.spectrum import row_medians
from gwtopo.spectral.stretches import runs
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.noise.whitening import ANTI_ALIAS
from gwtopo.strain.slides import Circle
from gwtopo.strain.traces import Trace

#: The median second must correlate by so many standard errors of that median, and by one of a
#: single second.
_SHARED = 7.5

#: In the choice of a delay, a second counts for at most so many standard errors.
_CLIP = 3.0

#: Noise may be shared in a band of so many hertz only, or in most of so many seconds. What is
#: shared for less than half as long may be a signal.
_BAND = 64
_WINDOW = 25

#: One series is a copy of another if most frequencies have this coherence, over so many seconds.
_COPY = 0.9
_FEWEST_SECONDS = 6


def shared_noise(circle: Circle, config: SearchConfig) -> Iterator[Trace]:
    """The GPS spans in which a pair's noise correlates. A copy is refused, at any scale and lag."""
    rate = config.sample_rate
    names = circle.clock.detectors
    is_live = [detector.is_live for detector in circle.detectors]
    phases = [_phases(x, config) for x in circle.samples]
    for a, b in combinations(range(len(names)), 2):
        pair = f"{names[a]} and {names[b]}"
        if (lag := _lag_of_copy(circle, a, b, config)) is not None:
            shifted = f", {abs(lag):.3g} s apart" if lag else ""
            raise InputError(
                f"{pair} hold the same strain{shifted}, from GPS {circle.clock.start:.0f}. Give "
                "each detector its own strain, or search one of them alone"
            )
        seconds = _live_seconds(is_live[a] & is_live[b], rate)
        if len(seconds):
            is_shared = _shared_seconds(phases[a][seconds] * phases[b][seconds].conj())
            for first, last in runs(is_shared):
                # A seed's trigger may lie in a second that is only partly live.
                start, end = circle.clock.start + seconds[[first, last - 1]]
                yield Trace("shared", pair, float(start - 1), float(end + 2))


def _phases(white: np.ndarray, config: SearchConfig) -> np.ndarray:
    """``(seconds, hertz)``: each whole second's transform, brought to unit size.

    It is zero beyond the whitened band, where the faintest echo of a signal would set the phase.
    """
    rate = config.sample_rate
    frames = white[: len(white) // rate * rate].reshape(-1, rate)
    hertz = np.arange(rate // 2)
    in_band = (config.whitening.highpass[0] <= hertz) & (hertz <= ANTI_ALIAS[0] * rate / 2)
    return np.sign(scipy.fft.rfft(frames * np.hanning(rate).astype(np.float32))[:, :-1]) * in_band


def _live_seconds(is_live: np.ndarray, rate: int) -> np.ndarray:
    return np.flatnonzero(is_live[rate // 2 : len(is_live) - rate // 2 + 1 : rate])


def _lag_of_copy(circle: Circle, a: int, b: int, config: SearchConfig) -> float | None:
    """The seconds by which detector `a` repeats `b`, if it does."""
    rate = config.sample_rate
    pair = circle.detectors[a], circle.detectors[b]
    length = circle.samples.shape[1]
    # Signs alone, or a glitch in each would choose the lag.
    signs = scipy.fft.rfft(np.sign(circle.samples[[a, b]]))
    correlation = np.abs(scipy.fft.irfft(signs[0] * signs[1].conj(), length))
    lag = (int(correlation.argmax()) + length // 2) % length - length // 2
    seconds = _live_seconds(pair[0].is_live & np.roll(pair[1].is_live, lag), rate)
    if len(seconds) < _FEWEST_SECONDS or correlation.max() < 0.1 * len(seconds) * rate:
        return None
    aligned = np.roll(circle.samples[b], lag)
    cross = _phases(circle.samples[a], config) * _phases(aligned, config).conj()
    hertz = np.arange(cross.shape[1])
    holds_noise = np.all([np.interp(hertz, d.frequency, d.kept) > 0.5 for d in pair], axis=0)
    coherence = np.abs(cross[seconds].mean(axis=0))[holds_noise & cross.any(axis=0)]
    return lag / rate if np.sum(coherence > _COPY) > len(coherence) / 2 else None


def _shared_seconds(cross: np.ndarray) -> np.ndarray:
    """A flag for each row of ``(seconds, hertz)`` of differences in phase."""
    in_bands = _correlations(cross.reshape(len(cross), -1, _BAND))
    correlations = np.vstack([_correlations(cross[:, None]), in_bands])
    if _is_significant(correlations).any():
        return np.ones(len(cross), bool)
    if len(cross) <= _WINDOW:
        return np.zeros(len(cross), bool)
    windows = sliding_window_view(correlations, _WINDOW, axis=1)
    is_shared = _is_significant(windows.reshape(-1, _WINDOW)).reshape(windows.shape[:2])
    return np.convolve(is_shared.any(axis=0), np.ones(_WINDOW)) > 0


def _correlations(cross: np.ndarray) -> np.ndarray:
    """``(bands, seconds)`` in standard errors, at the delay and phase that suit most seconds.

    `cross` is ``(seconds, bands, hertz)``.
    """
    width = cross.shape[2]
    by_delay = scipy.fft.ifft(cross, 2 * width, norm="forward") * np.float32(np.sqrt(2 / width))
    usual = np.sum(by_delay * (_CLIP / np.maximum(np.abs(by_delay), _CLIP)), axis=0)
    best = np.arange(len(usual)), np.abs(usual).argmax(axis=1)
    return (by_delay[:, *best] * np.sign(usual[best]).conj()).real.T


def _is_significant(correlations: np.ndarray) -> np.ndarray:
    """Whether the median of each row is."""
    error = np.sqrt(np.pi / 2 / correlations.shape[1])
    return row_medians(correlations) > max(_SHARED * error, 1)
