"""Whiten one unbroken segment of strain, within the band that holds noise.

It needs double precision: in single, the rounding of the seismic wall would reach the band.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.noise.stretches import runs
from gwtopo.spectral.tapers import rise

#: The median of the absolute value of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745

#: Seconds that are lost to the filter at each end of a segment.
CORRUPTED = 2

#: Between these fractions of the search's Nyquist frequency, the response falls to nothing.
ANTI_ALIAS = (0.88, 0.98)

#: A filter has emptied the frequencies whose amplitude is below this share of the peak: they hold
#: mostly leakage. The peak is taken above the seismic wall, which may be higher still.
_DEEPEST = 1e-4
_ABOVE_THE_WALL = 60.0  # Hz

#: The foot of a filter's edge is empty too. It is this many times lower than the highest amplitude
#: within `_EDGE_WIDTH` of it.
_STEEPEST = 10.0
_EDGE_WIDTH = 3.0  # Hz

#: A median over this many hertz is blind to spectral lines, but keeps a filter's edges.
_LINE_WIDTH = 8.0

#: Upsampling makes the variance beat at the earlier sample rate. A beat has this many times the
#: median power near it, which noise reaches once in 2 ** 60.
_BEAT = 60.0
_SECONDS_FOR_BEAT = 32
_LOWEST_RATE = 128  # Hz; the mains modulate real noise at up to 120 Hz


@dataclass(frozen=True)
class WhitenedSegment:
    """Whitened strain, and the frequency response that it was given."""

    samples: np.ndarray  #: (seconds, rate); in the band, as loud as white noise of unit variance
    frequency: np.ndarray  #: in hertz, evenly spaced from 0 to Nyquist
    band: np.ndarray  #: at those frequencies, the search's own response
    live: np.ndarray  #: likewise: 1 where the strain holds noise, 0 where a filter has emptied it

    @property
    def response(self) -> np.ndarray:
        return self.band * self.live

    @property
    def filter_length(self) -> float:
        """In seconds."""
        return 1 / float(self.frequency[1])


def whiten_segment(
    seconds: np.ndarray, rate: int, highpass: tuple[float, float], delay: float
) -> WhitenedSegment:
    """Whiten ``(seconds, raw rate)`` of strain by its median spectrum, and resample it to `rate`.

    Dropping the bins above the new Nyquist frequency resamples without aliasing. The first sample
    was taken `delay` seconds after the whole second.
    """
    count, raw_rate = seconds.shape
    x = seconds.ravel() - seconds.mean()
    x /= np.abs(x).max()
    fftlength = 4 if count >= 64 else 2
    bins = fftlength * rate // 2 + 1
    amplitude = median_amplitude(x, fftlength * raw_rate, bins)

    frequency = np.arange(bins) / fftlength
    low_edge = rise(frequency, 0.6 * highpass[0], highpass[0])
    high_edge = rise(2 * frequency / rate, *ANTI_ALIAS)
    band = low_edge - high_edge
    live = _live_band(amplitude, frequency, (highpass[1], ANTI_ALIAS[0] * rate / 2))
    padded = scipy.fft.next_fast_len(count, real=True)

    ramp = rise(np.arange(raw_rate), 0, raw_rate - 1)
    x[:raw_rate] *= ramp
    x[-raw_rate:] *= ramp[::-1]
    transform = scipy.fft.rfft(x, padded * raw_rate)[: padded * rate // 2 + 1]
    if delay:
        transform *= np.exp(-2j * np.pi * delay * np.arange(len(transform)) / padded)

    def filtered(response: np.ndarray) -> np.ndarray:
        # A filter cut to `fftlength` spoils no more than half of that at each end.
        taps = scipy.fft.irfft(response / np.maximum(amplitude, 1e-30))
        taps = scipy.fft.fftshift(taps) * np.hanning(len(taps) + 1)[:-1]
        white = scipy.fft.irfft(transform * np.abs(scipy.fft.rfft(taps, padded * rate)))
        return at_level(white[: count * rate].reshape(count, rate), response)

    white = filtered(band * live)
    if earlier_rate := _rate_before_upsampling(white):
        live = live * rise(earlier_rate / 2 - frequency, 1, 3)
        white = filtered(band * live)
    return WhitenedSegment(white, frequency, band, live)


def _rate_before_upsampling(white: np.ndarray) -> int | None:
    """The sample rate in hertz that the strain was upsampled from, or None if it was not.

    Upsampling leaves faint mirror images of the spectrum, which whitening lifts. They look like
    noise, but repeat it, so the variance beats at the earlier sample rate.
    """
    kept = np.clip(white[CORRUPTED:-CORRUPTED][:_SECONDS_FOR_BEAT], -5, 5)
    seconds, rate = kept.shape
    # Squaring doubles the band, so the rate is doubled first.
    squared = scipy.fft.irfft(scipy.fft.rfft(kept.ravel()), 2 * kept.size) ** 2
    power = np.abs(scipy.fft.rfft(squared.reshape(seconds, 2 * rate).mean(axis=0))) ** 2
    floor = np.median(_neighbourhoods(power, 32), axis=1)
    is_beat = (power > _BEAT * floor) & (power > 1e-6 * power[0])
    rates = np.flatnonzero(is_beat[_LOWEST_RATE:]) + _LOWEST_RATE
    return int(rates[0]) if len(rates) else None


def median_amplitude(x: np.ndarray, length: int, bins: int) -> np.ndarray:
    """The first `bins` of the median spectrum of half-overlapping Hann frames of `length`."""
    window = np.hanning(length + 1)[:-1]
    frames = sliding_window_view(x, length)[:: length // 2]
    return np.median([np.abs(scipy.fft.rfft(frame * window)[:bins]) for frame in frames], axis=0)


def at_level(white: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Scale `white` to the level of unit white noise after a filter with this `response`.

    `white` has the shape ``(seconds, sample rate)``. Its level is a median, which ignores glitches.
    """
    deviation = np.median(np.abs(white[CORRUPTED:-CORRUPTED])) / _MEDIAN_DEVIATION
    return white * np.sqrt(np.mean(response**2)) / max(deviation, 1e-300)


def _live_band(
    amplitude: np.ndarray, frequency: np.ndarray, needed: tuple[float, float]
) -> np.ndarray:
    """A weight for each frequency: 1 where there is noise, falling to 0 where there is none.

    It is 1 everywhere unless a filter has emptied part of the band `needed`, in hertz.
    """
    step = float(frequency[1])
    smooth = np.median(_neighbourhoods(amplitude, _LINE_WIDTH / 2 / step), axis=1)
    peak = smooth[frequency >= min(_ABOVE_THE_WALL, needed[1] / 2)].max()
    nearby = _neighbourhoods(smooth, _EDGE_WIDTH / step).max(axis=1)
    is_deep = smooth < _DEEPEST * peak
    if not is_deep[(needed[0] <= frequency) & (frequency <= needed[1])].any():
        return np.ones(len(frequency))
    is_empty = np.zeros(len(frequency), bool)
    for first, last in runs(is_deep | (_STEEPEST * smooth < nearby)):
        is_empty[first:last] = is_deep[first:last].any()  # a broad line has steep sides too
    is_inside = _neighbourhoods(is_empty, 1 / step).sum(axis=1) == 0
    return rise(_neighbourhoods(is_inside, 1 / step).mean(axis=1), 0, 1)


def _neighbourhoods(values: np.ndarray, reach: float) -> np.ndarray:
    """For each value, a row of those within `reach` places of it."""
    places = round(reach)
    return sliding_window_view(np.pad(values, places, mode="edge"), 2 * places + 1)


def with_band_filled(segment: WhitenedSegment, rng: np.random.Generator) -> np.ndarray:
    """The samples, with simulated noise in place of what a filter has taken.

    The scan and its background then see the white noise that they assume.
    """
    missing = segment.band * np.sqrt(np.maximum(1 - segment.live**2, 0))
    if not missing.any():
        return segment.samples
    noise = scipy.fft.rfft(rng.standard_normal(segment.samples.size))
    frequency = np.linspace(0, segment.frequency[-1], len(noise))
    filling = scipy.fft.irfft(noise * np.interp(frequency, segment.frequency, missing))
    return segment.samples + filling.reshape(segment.samples.shape)
