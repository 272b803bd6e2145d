"""Spectrogram zeros of one series of any length, real or complex."""

import math
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gwtopo.errors import InputError
from gwtopo.spectral.grid import REACH, FourierLayout, Region, plan_grid
from gwtopo.spectral.stft import stft
from gwtopo.spectral.zeros import locate_zeros

#: A real signal has zeros on the axes at 0 Hz and Nyquist. This much of v is left out at each.
AXIS_CLEARANCE = 0.25

#: The matrix product costs more per cell on a taller grid, so wide bands go in strips of this v.
_STRIP = 32.0


def require_series(shape: tuple[int, ...], dtype: np.dtype, fewest: int) -> None:
    """Refuse an array that is not one series of at least `fewest` numbers."""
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
    try:
        series = np.asarray(x)
    except ValueError:
        raise InputError("a series must be one-dimensional, not rows of unequal length") from None
    require_series(series.shape, series.dtype, fewest)
    if not np.isfinite(series).all():
        raise InputError(f"sample {first + np.argmin(np.isfinite(series))} is NaN or infinite")
    return series.astype(np.complex128 if series.dtype.kind == "c" else np.float64)


def rate_of(x: object, sample_rate: float) -> float:
    """A gwpy ``TimeSeries`` brings its own sample rate, which replaces the default of 1."""
    try:
        sample_rate = float(sample_rate)
    except (TypeError, ValueError):
        raise InputError(f"sample_rate must be a plain number, not {sample_rate!r}") from None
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
    with suppress(TypeError, ValueError):  # what is not a number gets the same message
        if 2 <= width * sample_rate <= samples:
            return width
    raise InputError(
        f"width is a time, and must lie between two samples ({2 / sample_rate:g}) and the "
        f"length of the series ({samples / sample_rate:g}), not {width!r}"
    )


def find_zeros(x: ArrayLike, sample_rate: float = 1.0, width: float | None = None) -> np.ndarray:
    """Find the zeros of the Gaussian spectrogram of a series.

    White noise scatters its zeros evenly over the time-frequency plane, one per second and hertz.
    A signal pushes them aside, and leaves a hole.

    Parameters
    ----------
    x : array_like or gwpy.timeseries.TimeSeries, shape (samples,)
        At least 16 finite samples, real or complex, in any unit. The series is taken to be zero
        beyond its ends. It is not whitened.
    sample_rate : float, default 1.0
        In hertz. With the default, times are in samples and frequencies in cycles per sample. A
        ``TimeSeries`` brings its own rate.
    width : float, optional
        The width in seconds of the window ``exp(-pi (t / width)^2)``, between two samples and the
        length of the series. The default is ``sqrt(2 * len(x))`` samples.

    Returns
    -------
    numpy.ndarray, shape (zeros, 2)
        Each zero's time in seconds from the first sample, and its frequency in hertz, in order of
        time. A real series is searched from 0 Hz to Nyquist, less ``0.25 / width`` at each end, and
        a complex one from minus to plus Nyquist. No zeros are reported where the spectrogram is
        more than 110 dB below its peak.

    Raises
    ------
    InputError
        If `x` is not such a series, if `sample_rate` is not positive or contradicts that of a
        ``TimeSeries``, or if `width` is out of range.

    Examples
    --------
    Two seconds of noise with a band of 512 Hz have about 1,024 zeros.

    >>> import numpy as np
    >>> import gwtopo
    >>> noise = np.random.default_rng(0).standard_normal(2048)
    >>> zeros = gwtopo.find_zeros(noise, sample_rate=1024, width=0.05)
    >>> round(len(zeros), -2)
    1000

    A tone at 200 Hz clears the frequencies around it.

    >>> tone = 5 * np.sin(2 * np.pi * 200 * np.arange(2048) / 1024)
    >>> time, frequency = gwtopo.find_zeros(noise + tone, sample_rate=1024, width=0.05).T
    >>> int(np.sum(np.abs(frequency - 200) < 10))
    0
    """
    series = as_series(x)
    sample_rate = rate_of(x, sample_rate)
    width = window_width(len(series), sample_rate, width)
    real = series.dtype.kind == "f"
    # The padding keeps the window from wrapping around from one end of the series to the other.
    pad = math.ceil((REACH + 1.5) * width * sample_rate)
    layout = FourierLayout(sample_rate, scipy.fft.next_fast_len(len(series) + 2 * pad), 0.0, real)
    series /= np.abs(series).max() or 1.0
    transform = (scipy.fft.rfft if real else scipy.fft.fft)(series[None], layout.length)
    transform = transform.astype(np.complex64)

    clearance = AXIS_CLEARANCE / width if real else 0.0
    high = sample_rate / 2 - clearance
    low = clearance if real else -high
    strips = math.ceil((high - low) * width / _STRIP)
    last_time = (len(series) - 1) / sample_rate
    found = []
    for band in pairwise(np.linspace(low, high, strips + 1)):
        grid = plan_grid(layout, Region(0.0, last_time, *band), width)
        points, _, _ = locate_zeros(stft(transform, grid), grid)
        found.append(grid.physical_points(points))
    zeros = np.concatenate(found)
    return zeros[np.argsort(zeros[:, 0])]
