"""Check a user's series, scale it, and take the colour out of its noise."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, median_filter

from gwtopo.errors import InputError, suggest
from gwtopo.series.canvas import Band
from gwtopo.spectral.series import as_series, window_width

FEWEST_SAMPLES = 64

#: The default width is ``sqrt(2 N)`` samples, but no more than this.
WIDEST_DEFAULT = 256.0


@dataclass(frozen=True, eq=False)
class Prepared:
    samples: np.ndarray  #: the user's series, in double precision
    width: float  #: in samples
    band: Band | None  #: in cycles per sample
    noise: str | np.ndarray

    @property
    def real(self) -> bool:
        return self.samples.dtype.kind == "f"


def prepare(
    x: ArrayLike, sample_rate: float, width: float | None, band: Band | None, noise: str | ArrayLike
) -> Prepared:
    series = as_series(x, FEWEST_SAMPLES)
    length = window_width(len(series), sample_rate, width) * sample_rate
    if length > len(series) / 4:
        raise InputError(f"the series is too short for a width of {width:g}: it needs four widths")
    if band is not None:
        lowest = 0.0 if series.dtype.kind == "f" else -sample_rate / 2
        if not lowest <= band[0] < band[1] <= sample_rate / 2:
            raise InputError(f"band must rise within {lowest:g} to {sample_rate / 2:g}, not {band}")
        band = band[0] / sample_rate, band[1] / sample_rate
    if isinstance(noise, str):
        noise = noise.replace("colored", "coloured")
        if noise not in ("white", "coloured"):
            raise InputError(f"unknown noise {noise!r}. {suggest(noise, ['white', 'coloured'])}")
    elif not (noise := as_series(noise, max(FEWEST_SAMPLES, int(8 * length)))).any():
        raise InputError("the sample of noise is silent")
    _warn_if_clipped(series.real)
    return Prepared(series, length if width else min(length, WIDEST_DEFAULT), band, noise)


def _warn_if_clipped(x: np.ndarray) -> None:
    low, high = x.min(), x.max()
    share = (np.count_nonzero(x == high) + np.count_nonzero(x == low)) / len(x)
    if low < 0 < high and share > 0.01 + 4 / len(x):
        message = f"the series looks clipped: {share:.0%} of it is at its extremes"
        warnings.warn(f"{message}. Clipping adds harmonics, which count as signal.", stacklevel=4)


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


def colour_of(x: np.ndarray, width: float, noise: str | np.ndarray) -> np.ndarray | None:
    """None for white noise."""
    if isinstance(noise, str):
        return noise_colour(x, width) if noise == "coloured" else None
    return noise_colour(noise, width, pure=True)


def unit_scale(x: np.ndarray) -> float:
    return float(np.abs(x).max()) or 1.0
