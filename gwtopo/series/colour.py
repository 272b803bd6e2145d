"""Estimate the smooth spectrum of a series' noise, and take it out or put it back."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d, median_filter


def noise_colour(x: np.ndarray, width: float, pure: bool = False) -> np.ndarray:
    """The noise's amplitude at evenly spaced frequencies from 0 to the sample rate.

    Medians over time and over a few window bandwidths keep transients and narrow tones out of it.
    The second is left out if `x` is `pure` noise.
    """
    size = 2 * max(4, int(min(1.5 * width, len(x) / 6)))
    starts = np.linspace(0, len(x) - size, min(3 * len(x) // size, 2000)).astype(int)
    frames = x[starts[:, None] + np.arange(size)] * np.blackman(size + 2)[1:-1]
    amplitude = np.median(np.abs(scipy.fft.fft(frames)), axis=0)
    level = np.log(amplitude + 1e-9 * amplitude.max() + 1e-300)
    if pure:
        return np.exp(gaussian_filter1d(level - level.mean(), 0.7, mode="wrap"))
    # A running median passes noise where it slopes, so it is taken again about the trend. Each
    # side of 0 Hz goes alone, for noise often peaks there.
    sides, trend = level.reshape(2, -1), np.zeros((2, size // 2))
    for blur, mode in ((2.0, "nearest"), (1.0, "reflect")):
        rest = median_filter(sides - trend, (1, 15), mode=mode)
        trend += gaussian_filter1d(rest, blur, mode="nearest")
    return np.exp(trend - trend.mean()).ravel()


def filtered(x: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Apply a zero-phase `response`, sampled as by `noise_colour`. The ends are reflected."""
    pad = min(len(response), len(x) - 1)
    length = scipy.fft.next_fast_len(len(x) + 2 * pad)
    place = np.arange(len(response)) / len(response)
    gain = np.exp(np.interp(np.arange(length) / length, place, np.log(response), period=1))
    extended = np.pad(x, pad, mode="reflect")
    result = scipy.fft.ifft(scipy.fft.fft(extended, length) * gain)[pad : pad + len(x)]
    return result.real if x.dtype.kind == "f" else result
