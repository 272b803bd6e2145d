"""Estimate the smooth spectrum of a series' noise, and take it out or put it back.

That spectrum is called the noise's colour. It is an array of amplitudes at evenly spaced
frequencies from 0 up to the sample rate, in the order of an FFT.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from gwtopo.spectral.noise_band import below_low_pass
from gwtopo.spectral.tapers import rise

#: The most frames that a spectrum is estimated from.
_MOST_FRAMES = 2000

#: A colour is steep if its amplitude spans this factor. Frames then leak, and a filter rings.
_STEEP = 30.0
_REFINEMENTS = 3

#: A wall is steep noise at the lowest frequencies. It lies within this many window bandwidths of
#: 0 Hz, and its amplitude falls by this factor over two of them.
_WALL_UNITS = 6
_WALL_DROP = 10.0

#: Noise peaks sharply at 0 Hz if its amplitude falls by this factor over this many bandwidths.
_PEAK_DROP = 1.6
_PEAK_UNITS = 4


def _median_colour(x: np.ndarray, width: float) -> np.ndarray:
    """The colour of the noise `x`, by a median over time, which keeps transients out of it."""
    size = 2 * max(4, int(min(1.5 * width, len(x) / 6)))
    starts = np.linspace(0, len(x) - size, min(3 * len(x) // size, _MOST_FRAMES)).astype(int)
    frames = x[starts[:, None] + np.arange(size)] * np.blackman(size + 2)[1:-1]
    amplitude = np.median(np.abs(scipy.fft.fft(frames)), axis=0)
    level = np.log(amplitude + 1e-9 * amplitude.max() + 1e-300)
    return np.exp(gaussian_filter1d(level - level.mean(), 0.7, mode="wrap"))


def as_colour(frequency: np.ndarray, amplitude: np.ndarray, size: int, real: bool) -> np.ndarray:
    """The colour of `size` values that has this `amplitude` at each `frequency`."""
    wanted = scipy.fft.fftfreq(size)
    return np.exp(np.interp(np.abs(wanted) if real else wanted, frequency, np.log(amplitude)))


def colour_of_sample(noise: np.ndarray, width: float, refined: bool | None = None) -> np.ndarray:
    """Estimate the colour of a recording that holds only noise.

    If `refined`, the recording is whitened by the estimate, and the colour that remains is
    estimated in turn. By default this is done only for a steep colour.
    """
    colour = _median_colour(noise, width)
    if refined is None:
        refined = is_steep(colour)
    margin = len(colour) // 2
    for _ in range(_REFINEMENTS if refined else 0):
        rest = _median_colour(filtered(noise, 1 / colour)[margin:-margin], width)
        colour = colour * np.exp(_resampled(np.log(rest), len(colour)))
    return colour


def low_pass_edge(colour: np.ndarray) -> float:
    """Where a steep low-pass filter sets in, in cycles per sample; 0.5 if none does."""
    half = len(colour) // 2
    beyond_nyquist = np.pad(colour[: half + 1], (0, half), mode="edge")
    stopped = np.flatnonzero(below_low_pass(beyond_nyquist, first=0)[:half] < 1)
    return (stopped[0] - 1) / len(colour) if len(stopped) else 0.5


def held_above_low_pass(colour: np.ndarray) -> np.ndarray:
    """The colour of a real series, held at one level above its `low_pass_edge`.

    Whitening then leaves the stopband empty. Otherwise it would lift what leaks there.
    """
    edge = round(low_pass_edge(colour) * len(colour))
    held = colour.copy()
    held[edge + 1 : len(colour) - edge] = colour[edge]
    return held


def wall_edge(colour: np.ndarray, width: float) -> float:
    """The frequency at which a wall of noise near 0 Hz ends, or zero if there is none.

    Seismic noise makes such a wall. The window cannot resolve it, so no smooth filter makes it
    white.
    """
    unit = len(colour) / width  # bins to a bandwidth of the window
    span = round(2 * unit)
    low = colour[: min(round(_WALL_UNITS * unit), len(colour) // 4) + span]
    falling = np.flatnonzero(low[:-span] > _WALL_DROP * low[span:])
    return (falling[-1] + span) / len(colour) if len(falling) else 0.0


def peak_edge(colour: np.ndarray, width: float) -> float:
    """The frequency above a sharp peak of noise at 0 Hz, such as a random walk has; or zero.

    A smooth estimate rounds the peak off, so whitening leaves its tip too loud.
    """
    beside = round(_PEAK_UNITS * len(colour) / width)
    return 1 / width if colour[0] > _PEAK_DROP * colour[beside] else 0.0


def is_steep(colour: np.ndarray) -> bool:
    return bool(colour.max() > _STEEP * colour.min())


def useful_samples(width: float) -> int:
    """The length beyond which a sample of noise gives no better estimate."""
    return int(_MOST_FRAMES * width)


def ringing(colour: np.ndarray) -> int:
    """How many samples at each end of a series are spoilt by taking out `colour`."""
    return len(colour) // 2 if is_steep(colour) else 0


def filtered(x: np.ndarray, response: np.ndarray, causal: bool = False) -> np.ndarray:
    """Apply a `response`, sampled as a colour is. The ends are reflected.

    Its phase is zero, or if it is `causal`, the minimum one, which most physical filters have.
    """
    pad = min(len(response), len(x) - 1)
    length = scipy.fft.next_fast_len(len(x) + 2 * pad)
    log_gain = _resampled(np.log(response), length)
    if causal:  # the cepstrum is folded onto its positive lags
        lag = scipy.fft.fftfreq(length)
        log_gain = scipy.fft.fft(scipy.fft.ifft(log_gain) * (1 + np.sign(lag) * (lag > -0.5)))
    gain = np.exp(log_gain)
    extended = np.pad(x, pad, mode="reflect")
    if is_steep(response):  # the step where the reflections stop would leak into the quiet bands
        ramp = rise(np.arange(pad), 0, pad)
        extended[:pad] *= ramp
        extended[-pad:] *= ramp[::-1]
    result = scipy.fft.ifft(scipy.fft.fft(extended, length) * gain)[pad : pad + len(x)]
    return result.real if x.dtype.kind == "f" else result


def _resampled(values: np.ndarray, length: int) -> np.ndarray:
    """One period of `values`, at `length` evenly spaced places."""
    place = np.arange(len(values)) / len(values)
    return np.interp(np.arange(length) / length, place, values, period=1)
