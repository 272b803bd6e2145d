"""Whiten one unbroken segment of strain, within the band that holds noise.

It needs double precision: in single, the rounding of the seismic wall would reach the band.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from gwtopo.spectral.segments import (
    SegmentPlan,
    clipped_mean,
    frame_powers,
    hann,
    tapered_transform,
)
from gwtopo.spectral.spectrum import neighbourhoods, row_medians, without_lines
from gwtopo.spectral.stretches import runs
from gwtopo.spectral.tapers import rise
from gwtopo.strain.noise import estimates
from gwtopo.strain.noise.holes import inpainted

#: The mean square of a Hann window.
_HANN_POWER = 0.375

#: A spectrum needs so many frames.
_FEWEST_FRAMES = 5

#: Seconds that are lost to the filter at each end of a segment.
CORRUPTED = 2

#: The shares of the Nyquist frequency between which the response falls from full to nothing.
ANTI_ALIAS = (0.94, 0.99)

#: A filter has emptied the frequencies whose amplitude is below this share of the peak: they hold
#: mostly leakage. The peak is taken above the seismic wall, which may be higher still.
_DEEPEST = 1e-4
_ABOVE_THE_WALL = 60.0  # Hz

#: The foot of a filter's edge is empty too. It is this many times lower than the highest amplitude
#: within `_EDGE_WIDTH` of it.
_STEEPEST = 10.0
_EDGE_WIDTH = 3.0  # Hz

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
    asd: np.ndarray  #: likewise, of the strain before it was whitened
    holes: Sequence[slice] = ()  #: of the flattened samples. They hold simulated noise
    level: float = 1.0  #: the noise's amplitude over the `asd`, by which they were divided as well

    @property
    def response(self) -> np.ndarray:
        return self.band * self.live

    @property
    def taps(self) -> np.ndarray:
        """Of its whitening filter, up to a factor."""
        return whitening_taps(self.response, self.asd / self.asd.max())


class Transformed(Protocol):
    """A segment of raw strain, with its long transforms taken on the CPU or on a GPU."""

    mean_powers: np.ndarray  #: the `clipped_mean` of its frames
    frames: int  #: how many are in that mean

    def filtered(self, taps: np.ndarray) -> np.ndarray:
        """The strain after a filter of these `taps`, with no phase, and at the new rate."""


Transformer = Callable[[np.ndarray, SegmentPlan], Transformed]


class HostSegment:
    """`Transformed` on the CPU. It alone takes `holes`, in seconds from the start.

    Frames that reach into one are left out of the spectrum, unless too few others remain.
    """

    def __init__(
        self, x: np.ndarray, plan: SegmentPlan, holes: Sequence[tuple[float, float]] = ()
    ) -> None:
        self._plan = plan
        self._holes = _as_slices(holes, plan.rate)
        powers = frame_powers(x, plan.frame, plan.bins)
        starts = np.arange(len(powers)) * (plan.frame // 2)
        is_whole = np.ones(len(powers), bool)
        for hole in _as_slices(holes, plan.raw_rate):
            is_whole &= (starts >= hole.stop) | (starts + plan.frame <= hole.start)
        if is_whole.sum() >= _FEWEST_FRAMES:
            powers = powers[is_whole]
        self.mean_powers = clipped_mean(powers)
        self.frames = len(powers)
        self._transform = tapered_transform(x.copy(), plan.raw_rate, plan.padded, plan.delay)

    def filtered(self, taps: np.ndarray) -> np.ndarray:
        """Dropping the bins above the new Nyquist frequency resamples without aliasing."""
        plan = self._plan
        gain = np.abs(scipy.fft.rfft(taps, plan.padded * plan.rate))
        white = inpainted(self._transform[: len(gain)] * gain, gain, self._holes)
        return scipy.fft.irfft(white)[: plan.seconds * plan.rate]


def _as_slices(spans: Sequence[tuple[float, float]], rate: int) -> list[slice]:
    return [slice(round(start * rate), round(end * rate)) for start, end in spans]


def whiten_segment(
    seconds: np.ndarray,
    rate: int,
    highpass: tuple[float, float],
    delay: float,
    holes: Sequence[tuple[float, float]] = (),
    transformer: Transformer = HostSegment,
) -> WhitenedSegment:
    """Whiten ``(seconds, raw rate)`` of strain by its own spectrum, and resample it to `rate`.

    The first sample was taken `delay` seconds after the whole second. The `holes`, in seconds from
    the start, are inpainted, and then filled with noise so that the checks of its level pass over
    them. Such a segment is always transformed on the CPU.
    """
    count, raw_rate = seconds.shape
    x = seconds.ravel() - seconds.mean()
    scale = max(x.max(), -x.min())
    x /= scale
    fftlength = 4 if count >= 64 else 2
    plan = SegmentPlan(count, raw_rate, rate, fftlength, delay)
    transformed = HostSegment(x, plan, holes) if holes else transformer(x, plan)
    amplitude = estimates.steady_amplitude(
        transformed.mean_powers, transformed.frames, 1 / fftlength
    )

    frequency = np.arange(plan.bins) / fftlength
    low_edge = rise(frequency, 0.6 * highpass[0], highpass[0])
    high_edge = rise(2 * frequency / rate, *ANTI_ALIAS)
    band = low_edge - high_edge
    live = _live_band(amplitude, frequency, (highpass[1], ANTI_ALIAS[0] * rate / 2))
    white_holes = _as_slices(holes, rate)

    def filtered(response: np.ndarray) -> tuple[np.ndarray, float]:
        white = transformed.filtered(whitening_taps(response, amplitude))
        white, divisor = at_unit_level(white.reshape(count, rate), response)
        if holes:
            filling = shaped_noise(white.size, response, np.random.default_rng(0))
            for hole in white_holes:
                white.flat[hole] = filling[hole]
        return white, divisor

    white, divisor = filtered(band * live)
    if earlier_rate := _rate_before_upsampling(white):
        live = live * rise(earlier_rate / 2 - frequency, 1, 3)
        white, divisor = filtered(band * live)
    asd = amplitude * scale / raw_rate * np.sqrt(2 / (_HANN_POWER * fftlength))
    asd = np.maximum(asd, 1e-30 * scale)
    # If the spectrum is right, the filter leaves white noise with the inverse of this amplitude.
    level = divisor * np.sqrt(_HANN_POWER * fftlength * rate)
    return WhitenedSegment(white, frequency, band, live, asd, white_holes, level)


def whitening_taps(response: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """A filter that is cut to the length of a frame spoils no more than half of it at each end."""
    taps = scipy.fft.irfft(response / np.maximum(amplitude, 1e-30))
    return scipy.fft.fftshift(taps) * hann(len(taps))


def at_unit_level(white: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, float]:
    """``(seconds, rate)`` at the level of unit white noise after a `response`, and the divisor."""
    if not response.any():
        return white, 1.0
    level = max(estimates.steady_level(white[CORRUPTED:-CORRUPTED], response), 1e-300)
    return white / level, level


def _rate_before_upsampling(white: np.ndarray) -> int | None:
    """The sample rate in hertz that the strain was upsampled from, or None if it was not.

    Upsampling leaves faint mirror images of the spectrum, which whitening lifts. They look like
    noise, but repeat it, so the variance beats at the earlier sample rate. A loud tone beats too,
    but only while it lasts, so the beat is a median over the quietest seconds.
    """
    inner = white[CORRUPTED:-CORRUPTED]
    quietest = np.sort(inner.std(axis=1).argsort()[:_SECONDS_FOR_BEAT])
    kept = np.clip(inner[quietest], -5, 5).astype(np.float32)
    seconds, rate = kept.shape
    # Squaring doubles the band, so the rate is doubled first.
    squared = scipy.fft.irfft(scipy.fft.rfft(kept.ravel()), 2 * kept.size) ** 2
    each_second = scipy.fft.rfft(squared.reshape(seconds, 2 * rate))
    power = row_medians(each_second.real.T) ** 2 + row_medians(each_second.imag.T) ** 2
    floor = row_medians(neighbourhoods(power, 32))
    is_beat = (power > _BEAT * floor) & (power > 1e-6 * power[0])
    rates = np.flatnonzero(is_beat[_LOWEST_RATE:]) + _LOWEST_RATE
    return int(rates[0]) if len(rates) else None


def _live_band(
    amplitude: np.ndarray, frequency: np.ndarray, needed: tuple[float, float]
) -> np.ndarray:
    """A weight for each frequency: 1 where there is noise, falling to 0 where there is none.

    It is 1 everywhere unless a filter has emptied part of the band `needed`, in hertz.
    """
    step = float(frequency[1])
    smooth = without_lines(amplitude, step)
    peak = smooth[frequency >= min(_ABOVE_THE_WALL, needed[1] / 2)].max()
    nearby = neighbourhoods(smooth, _EDGE_WIDTH / step).max(axis=1)
    is_deep = smooth < _DEEPEST * peak
    if not is_deep[(needed[0] <= frequency) & (frequency <= needed[1])].any():
        return np.ones(len(frequency))
    is_empty = np.zeros(len(frequency), bool)
    for first, last in runs(is_deep | (_STEEPEST * smooth < nearby)):
        is_empty[first:last] = is_deep[first:last].any()  # a broad line has steep sides too
    is_inside = neighbourhoods(is_empty, 1 / step).sum(axis=1) == 0
    return rise(neighbourhoods(is_inside, 1 / step).mean(axis=1), 0, 1)


def with_band_filled(segment: WhitenedSegment, rng: np.random.Generator) -> np.ndarray:
    """The samples, with simulated noise in place of what a filter has taken.

    The scan and its background then see the white noise that they assume.
    """
    missing = segment.band * np.sqrt(np.maximum(1 - segment.live**2, 0))
    if not missing.any():
        return segment.samples
    filling = shaped_noise(segment.samples.size, missing, rng)
    return segment.samples + filling.reshape(segment.samples.shape)


def shaped_noise(length: int, response: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """White noise after a `response`, which is evenly spaced from 0 Hz to Nyquist."""
    noise = scipy.fft.rfft(rng.standard_normal(length))
    places = np.linspace(0, len(response) - 1, len(noise))
    return scipy.fft.irfft(noise * np.interp(places, np.arange(len(response)), response))
