"""The band that holds noise, as against one that a filter has emptied.

Whitening lifts every frequency to one level. Where a filter has left almost nothing, it lifts
what leaks there from the two ends of the event instead, and that transient then drowns everything.
The leak follows from the spectrum alone, so no signal can move the band.
"""

import math
from typing import Literal

import numpy as np
import scipy.fft

from gwtopo.spectral.medians import upper_median
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.tapers import rise

#: How an event is continued past its ends. An odd reflection keeps the slope, and leaks least
#: above the noise's peak. An even one makes no step in the mean, and leaks least below it.
#: A prediction leaks nothing, but needs noise that is stationary up to the ends.
Reflection = Literal["odd", "even", "predicted"]

#: The gain is halved in power where an end leaks this many times the noise of the whole event.
TOLERATED_LEAK = 8.0

#: The window of a periodogram ends in a small step, which leaks too. This is the step's energy
#: times the weight that halves the gain where it makes up a twentieth of a measured spectrum.
_WINDOW_STEP = 1.5e-7 * 20 * TOLERATED_LEAK

#: A low-pass filter lowers the amplitude by this factor within about half an octave.
_LOW_PASS_DROP = 30.0

#: A reflection serves if it keeps this share of the octaves of a band.
_ENOUGH_OCTAVES = 0.85

#: The leak is summed over at most this many groups of frequencies.
_GROUPS = 512


def leak(
    spectrum: Spectrum, frequency: np.ndarray, duration: float, reflection: Reflection
) -> np.ndarray:
    """``(detectors, frequencies)``: the energy that an end leaks, over that of the event's noise.

    Past the end, the reflection differs from the true continuation of each sinusoid in the noise.
    The Fourier transform of that difference has a closed form, which is summed here over the
    spectrum. `frequency` must be evenly spaced from 0 Hz.
    """
    asd = spectrum.at(frequency)
    power = (asd / asd.max(axis=1, keepdims=True)) ** 2
    starts = np.arange(0, len(frequency), math.ceil(len(frequency) / _GROUPS))
    sizes = np.diff(starts, append=len(frequency))
    centres = np.add.reduceat(frequency, starts) / sizes
    variance = np.add.reduceat(power, starts, axis=1) * frequency[1]

    resolution = 2 * np.pi * max(2 / duration, centres[1] - centres[0])
    source = 2 * np.pi * centres[:, None]
    target = np.maximum(2 * np.pi * centres, resolution)
    resonance = 1 / ((source + target) * np.hypot(source - target, resolution))
    weight = source / target if reflection == "odd" else float(reflection == "even")
    of_reflection = 2 * source * resonance * weight
    of_step = np.hypot(source, target) * resonance
    leaked = np.log(2 * variance @ (of_reflection**2 + _WINDOW_STEP * of_step**2))
    return np.exp([np.interp(frequency, centres, row) for row in leaked]) / (power * duration)


def live_gain(leaked: np.ndarray) -> np.ndarray:
    """A gain that is 1 where there is noise, and falls smoothly to 0 where the `leak` rules."""
    gain = 1 / np.hypot(1, np.minimum(leaked / TOLERATED_LEAK, 1e100))
    return gain * rise(gain, 0.1, 0.35)  # what is left of a leak must not pass for noise


def below_low_pass(asd: np.ndarray, first: int) -> np.ndarray:
    """A gain that ends where a steep low-pass filter begins, above bin `first`; ones if none does.

    Resampling folds mirror images of the noise into the filter's roll-off. Whitened, they would
    have the right level, but add up with their originals as no noise does.
    """
    start = max(first, 8)
    while (beyond := round(1.3 * start)) < len(asd) - 2:
        passed = upper_median(asd[round(0.6 * start) : start])
        if upper_median(asd[beyond : round(1.8 * start)]) < passed / _LOW_PASS_DROP:
            relative = asd[start:] / passed
            width = max(start // 20, 1)  # wider than a notch
            stopped = np.convolve(relative < 0.2, np.ones(width), "same") >= width
            relative[np.argmax(np.r_[stopped, True]) :] = 0
            from_above = np.maximum.accumulate(relative[::-1])[::-1]
            return np.r_[np.ones(start), rise(from_above, 0.4, 0.7)]
        start = round(1.1 * start)
    return np.ones(len(asd))


def live_band(
    spectrum: Spectrum,
    frequency: np.ndarray,
    duration: float,
    reflection: Reflection,
    lowest: float,
) -> np.ndarray:
    """``(detectors, frequencies)``: 1 where there is noise, falling smoothly to 0 where not.

    Noise may fall steeply of itself just above `lowest`, in hertz, so that is no low-pass filter.
    """
    gain = live_gain(leak(spectrum, frequency, duration, reflection))
    first = int(np.searchsorted(frequency, 2.5 * lowest))
    return gain * [below_low_pass(asd, first) for asd in spectrum.at(frequency)]


def suitable_reflections(
    spectrum: Spectrum, frequency: np.ndarray, duration: float, band: tuple[float, float]
) -> list[Reflection]:
    """The one that keeps more octaves of `band`; and first a prediction, if that alone keeps most.

    Nothing brings back a band that a filter has emptied.
    """
    inside = (frequency > band[0]) & (frequency <= band[1])

    def octaves_kept(reflection: Reflection) -> float:
        gain = live_gain(leak(spectrum, frequency, duration, reflection))
        return float(np.sum(gain[:, inside] ** 2 / frequency[inside]))

    better: Reflection = "odd" if octaves_kept("odd") >= octaves_kept("even") else "even"
    enough = _ENOUGH_OCTAVES * len(spectrum.asd) * np.sum(1 / frequency[inside])
    is_needed = octaves_kept(better) < enough <= octaves_kept("predicted")
    return ["predicted", better] if is_needed else [better]


def resampled(gain: np.ndarray, bins: int) -> np.ndarray:
    """Rows that are evenly spaced from 0 Hz to Nyquist, at `bins` such frequencies."""
    known = np.linspace(0, 1, gain.shape[1])
    return np.array([np.interp(np.linspace(0, 1, bins), known, row) for row in gain])


def seen_through(power: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The mean periodogram, under `window`, of noise whose true spectrum is `power`."""
    length = len(window)
    lags = np.arange(length)
    covariance = scipy.fft.irfft(power)[:, :length]
    overlap = np.correlate(window, window, "full")[length - 1 :]
    weighted = covariance * overlap * np.where(lags == 0, 1, 2)  # each lag stands for both signs
    return scipy.fft.rfft(weighted).real
