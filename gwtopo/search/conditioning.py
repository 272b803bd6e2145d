"""From raw strain to white noise of unit variance, at the search's rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.io.strain.stretch import Stretch, read_span
from gwtopo.noise.stretches import runs
from gwtopo.search.config import WhiteningSettings
from gwtopo.spectral.tapers import rise

#: Seconds: lost at each end of a segment to the filter, and the shortest that can be whitened.
CORRUPTED, SHORTEST = 2, 12

#: Between these fractions of the search's Nyquist frequency, the response falls to nothing.
_ANTI_ALIAS = (0.88, 0.98)
_GATE_MARGIN = 0.125  # seconds


@dataclass(frozen=True)
class White:
    start: int  #: GPS
    samples: np.ndarray  #: zero where not `valid`
    valid: np.ndarray


def condition(
    stretches: Sequence[Stretch], start: int, end: int, rate: int, settings: WhiteningSettings
) -> White:
    """Whiten each unbroken segment between two GPS seconds by its own median spectrum."""
    raw, delay = read_span(stretches, start, end)
    seconds = raw.reshape(end - start, -1)
    white, valid = np.zeros((end - start, rate)), np.zeros((end - start, rate), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = np.ptp(seconds, axis=1)
    for first, last in runs(np.isfinite(spread) & (spread > 0)).tolist():
        if last - first >= SHORTEST:
            kept = slice(first + CORRUPTED, last - CORRUPTED)
            segment = _whiten(seconds[first:last], rate, settings.highpass[0], delay)
            white[kept], valid[kept] = segment[CORRUPTED:-CORRUPTED], True
    samples, usable = white.ravel(), valid.ravel()
    _gate(samples, usable, rate, settings.gate)
    return White(start, samples, usable)


def _whiten(seconds: np.ndarray, rate: int, highpass: float, delay: float) -> np.ndarray:
    """Dropping the bins above the new Nyquist frequency resamples without aliasing.

    It needs double precision: in single, the rounding of the seismic wall would reach the band.
    """
    count, raw_rate = seconds.shape
    x = seconds.ravel() - seconds.mean()
    x /= np.abs(x).max()
    fftlength = 4 if count >= 64 else 2
    window = np.hanning(fftlength * raw_rate + 1)[:-1]
    frames = sliding_window_view(x, len(window))[:: len(window) // 2]
    bins = fftlength * rate // 2 + 1
    amplitude = np.median([np.abs(scipy.fft.rfft(f * window)[:bins]) for f in frames], axis=0)

    frequency = np.arange(bins) / fftlength
    band = rise(frequency, 0.6 * highpass, highpass) - rise(2 * frequency / rate, *_ANTI_ALIAS)
    # A filter cut to `fftlength` spoils no more than half of that at each end.
    taps = scipy.fft.irfft(band / np.maximum(amplitude, 1e-30))
    taps = scipy.fft.fftshift(taps) * np.hanning(len(taps) + 1)[:-1]
    padded = scipy.fft.next_fast_len(count, real=True)
    response = np.abs(scipy.fft.rfft(taps, padded * rate))

    ramp = rise(np.arange(raw_rate), 0, raw_rate - 1)
    x[:raw_rate] *= ramp
    x[-raw_rate:] *= ramp[::-1]
    transform = scipy.fft.rfft(x, padded * raw_rate)[: len(response)] * response
    if delay:
        transform *= np.exp(-2j * np.pi * delay * np.arange(len(response)) / padded)
    white = scipy.fft.irfft(transform)[: count * rate].reshape(count, rate)
    level = np.median(np.abs(white[CORRUPTED:-CORRUPTED])) / 0.6745
    return white * np.sqrt(np.mean(band**2)) / max(level, 1e-300)


def _gate(samples: np.ndarray, valid: np.ndarray, rate: int, threshold: float) -> None:
    """Fade out each very loud glitch, for as long as it rings, and take it from the live time."""
    if np.abs(samples).max(initial=0) < threshold:
        return
    margin = round(_GATE_MARGIN * rate)
    blocks = np.pad(samples, (0, -len(samples) % margin)).reshape(-1, margin)
    ringing = np.convolve(blocks.std(axis=1) > 1.4, np.ones(5), "same") > 0
    for first, last in runs(ringing) * margin:
        if np.abs(samples[first:last]).max() >= threshold:
            place = np.arange(max(first - margin, 0), min(last + margin, len(samples)))
            samples[place] *= rise(np.maximum(first - place, place - last), 0, margin)
            valid[place] = False
