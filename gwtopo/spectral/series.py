"""Spectrogram zeros of one series of any length, real or complex."""

import math
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gwtopo.errors import InputError
from gwtopo.spectral.grid import REACH, Layout, Region, plan_grid
from gwtopo.spectral.stft import stft
from gwtopo.spectral.zeros import locate_zeros

#: A real signal has zeros on the axes at 0 Hz and Nyquist. This much of v is left out at each.
AXIS_CLEARANCE = 0.25

#: The matrix product costs more per cell on a taller grid, so wide bands go in strips of this v.
_STRIP = 32.0


def require_series(shape: tuple[int, ...], dtype: np.dtype, fewest: int) -> None:
    if len(shape) != 1:
        raise InputError(f"a series must be one-dimensional, not of shape {shape}")
    if dtype.kind not in "iufc":
        raise InputError(f"a series must hold numbers, not {dtype}")
    if shape[0] < fewest:
        raise InputError(f"a series of {shape[0]} samples is too short: {fewest} are needed")


def as_series(x: ArrayLike, fewest: int = 16, first: int = 0) -> np.ndarray:
    """A finite one-dimensional array in double precision, or an error that names the cause.

    `first` is the number by which an error calls the first sample.
    """
    series = np.asarray(x)
    require_series(series.shape, series.dtype, fewest)
    if not np.isfinite(series).all():
        raise InputError(f"sample {first + np.argmin(np.isfinite(series))} is NaN or infinite")
    return series.astype(np.complex128 if series.dtype.kind == "c" else np.float64)


def rate_of(x: object, sample_rate: float) -> float:
    """A gwpy ``TimeSeries`` brings its own sample rate, which replaces the default of 1."""
    own = getattr(getattr(x, "sample_rate", None), "value", sample_rate)
    if sample_rate not in (1.0, own):
        raise InputError(f"the series has a sample rate of {own:g} Hz, not {sample_rate:g}")
    return float(own)


def window_width(samples: int, sample_rate: float, width: float | None) -> float:
    """`width` if it suits the series, and by default the width of ``sqrt(2 N)`` samples."""
    if not 0 < sample_rate < math.inf:
        raise InputError(f"sample_rate must be positive, not {sample_rate!r}")
    if width is None:
        return math.sqrt(2 * samples) / sample_rate
    if not 2 <= width * sample_rate <= samples:
        raise InputError(
            f"width is a time, and must lie between two samples ({2 / sample_rate:g}) and the "
            f"length of the series ({samples / sample_rate:g}), not {width!r}"
        )
    return width


def find_zeros(x: ArrayLike, sample_rate: float = 1.0, width: float | None = None) -> np.ndarray:
    """The zeros of the Gaussian spectrogram of `x`, as ``(n, 2)`` times and frequencies.

    The window is ``exp(-pi (t / width)^2)``, with `width` in the units of ``1 / sample_rate``; the
    default is ``sqrt(2 len(x))`` samples. Time counts from the first sample, and `x` is taken to
    be zero beyond its ends. A real series is searched from 0 Hz to Nyquist, less ``0.25 / width``
    at each, and a complex one from minus to plus Nyquist. Rows are sorted by time.

    A gwpy ``TimeSeries`` brings its own sample rate. No zeros are reported where the spectrogram
    is more than 110 dB below its peak.
    """
    series, sample_rate = as_series(x), rate_of(x, sample_rate)
    width = window_width(len(series), sample_rate, width)
    real = series.dtype.kind == "f"
    pad = math.ceil((REACH + 1.5) * width * sample_rate)
    layout = Layout(sample_rate, scipy.fft.next_fast_len(len(series) + 2 * pad), 0.0, real)
    series /= np.abs(series).max() or 1.0
    transform = (scipy.fft.rfft if real else scipy.fft.fft)(series[None], layout.length)
    transform = transform.astype(np.complex64)

    high = sample_rate / 2 - real * AXIS_CLEARANCE / width
    low = AXIS_CLEARANCE / width if real else -high
    found = []
    for band in pairwise(np.linspace(low, high, math.ceil((high - low) * width / _STRIP) + 1)):
        grid = plan_grid(layout, Region(0.0, (len(series) - 1) / sample_rate, *band), width)
        found.append(grid.physical_points(locate_zeros(stft(transform, grid), grid)[0]))
    zeros = np.concatenate(found)
    return zeros[np.argsort(zeros[:, 0])]
