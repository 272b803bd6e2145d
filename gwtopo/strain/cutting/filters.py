"""The filter that whitens an event, from the frames of noise around it.

All that a run's null assumes is that events are white noise of unit variance. Three things would
spoil that. An error in the spectrum makes the noise too loud at some frequencies. A line leaks into
the spectrum beside it, which makes the noise too faint there. And a filter leaves nothing in its
stop band. So the spectrum is smoothed, lines are notched, and simulated noise fills what is gone.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation, median_filter, minimum_filter1d

from gwtopo.spectral.segments import clipped_mean
from gwtopo.spectral.spectrum import row_medians
from gwtopo.spectral.tapers import rise
from gwtopo.strain.noise.estimates import are_usual, half_second_powers
from gwtopo.strain.noise.whitening import CORRUPTED, shaped_noise, whitening_taps

#: Hertz: the response is full from the first, and an emptied band is looked for from the second.
HIGHPASS = (16.0, 24.0)

#: Seconds. The frames overlap by half, and spectra have a value every 1 / `FRAME` hertz.
FRAME = 2

#: A spectrum is averaged over this share of the frequency to either side, up to so many hertz. On a
#: bump it is averaged over the last number of hertz, and on a peak not at all.
_WIDE_SHARE = 1 / 8
_WIDEST = 16.0
_NARROW = 1.5

#: These lie so many standard errors from the wide average.
_CLEAR_BUMP = 2.5
_CLEAR_PEAK = 4.0

#: So many neighbouring values of a Hann window's spectrum tell as much as one independent one.
_CORRELATED = 2

#: A frame holds a transient if its amplitude between these hertz stands out, and by this factor.
_TRANSIENTS = (20, 300)
_LOUDER = 1.15

#: A power of strain that has been brought near 1.
_FAINTEST = 1e-60

#: A line has this many times the median power within so many hertz to either side.
_LINE = 4.0
_AROUND_A_LINE = 8.0

#: Hertz to either side of a notch, in which the level of half a second is too low.
_BESIDE_A_NOTCH = 3.0

#: A drift is clear if it is so many standard errors steep, in so many half seconds or more.
_CLEAR_DRIFT = 3.0
_FEWEST_FOR_A_DRIFT = 10


def frequencies(rate: int) -> np.ndarray:
    return scipy.fft.rfftfreq(FRAME * rate, 1 / rate)


@dataclass(frozen=True)
class Filter:
    """Both arrays are at `frequencies`."""

    amplitude: np.ndarray  #: of the noise's frames
    response: np.ndarray  #: the share of the whitened amplitude that is kept

    @classmethod
    def of(cls, powers: np.ndarray, band: np.ndarray) -> "Filter":
        """From the ``(frames, frequencies)`` of noise, which is wanted within some `band`."""
        powers = _without_transients(np.maximum(powers, _FAINTEST))
        power = clipped_mean(powers)
        is_line = power > _LINE * median_filter(power, _bins(_AROUND_A_LINE), mode="nearest")
        is_line = binary_dilation(is_line)
        return cls(np.sqrt(_smoothed(power, is_line, len(powers))), band * ~is_line)

    @cached_property
    def taps(self) -> np.ndarray:
        """They are longer than a frame, or a loud line would leak through their side lobes."""
        return _taps(self.response / self.amplitude)

    def level(self, white: np.ndarray, starts: np.ndarray) -> float:
        """The amplitude at time 0, from ``(seconds, rate)`` of whitened noise with those `starts`.

        They may lie to one side only, so a clear drift is extrapolated.
        """
        flat = minimum_filter1d(self.response, _bins(_BESIDE_A_NOTCH))
        powers = half_second_powers(white, flat if flat.max() > 0.5 else self.response)
        is_usual = are_usual(powers)
        powers = powers[is_usual]
        times = np.add.outer(starts, [0.25, 0.75]).ravel()[is_usual]
        if len(powers) >= _FEWEST_FOR_A_DRIFT:
            (slope, _), covariance = np.polyfit(times, np.log(powers), 1, cov=True)
            if slope**2 > _CLEAR_DRIFT**2 * covariance[0, 0]:
                powers = powers * np.exp(-slope * times)
        return math.sqrt(powers.mean())

    def filling(self, samples: int, rng: np.random.Generator) -> np.ndarray:
        """The simulated noise that makes whitened noise flat above the high-pass."""
        frequency = np.arange(len(self.response)) / FRAME
        wanted = rise(frequency, 0.6 * HIGHPASS[0], HIGHPASS[0])
        power, kept = (np.abs(scipy.fft.rfft(_taps(x))) ** 2 for x in (wanted, self.response))
        missing = np.sqrt(np.maximum(power - kept, 0))
        length = max(2 * samples, len(self.taps))  # what is taken of it is then not periodic
        return shaped_noise(length, missing, rng)[:samples]


def _bins(reach: float) -> int:
    """Those within so many hertz of a frequency."""
    return 2 * math.ceil(reach * FRAME) + 1


def _taps(gain: np.ndarray) -> np.ndarray:
    """They reach `CORRUPTED` seconds to either side."""
    bins = len(gain) - 1
    finer = np.linspace(0, bins, bins * 2 * CORRUPTED // FRAME + 1)
    return whitening_taps(np.interp(finer, np.arange(bins + 1), gain), np.ones(1))


def _without_transients(powers: np.ndarray) -> np.ndarray:
    """The frames that hold none. Even clipped, a loud one would raise the spectrum in its band."""
    bucket = powers[:, slice(*(round(FRAME * hertz) for hertz in _TRANSIENTS))]
    loudness = np.mean(np.sqrt(bucket / row_medians(bucket.T)), axis=1)
    return powers[are_usual(loudness) | (loudness < _LOUDER * np.median(loudness))]


def _smoothed(power: np.ndarray, is_line: np.ndarray, frames: int) -> np.ndarray:
    """The `power` between the lines, averaged as widely as it allows."""
    wide = np.minimum(np.arange(len(power)) * _WIDE_SHARE, _WIDEST * FRAME).astype(int)
    narrow = np.minimum(wide, _bins(_NARROW) // 2)
    error = 1 / math.sqrt(frames)  # of the logarithm of one value

    # A mean of the logarithm follows a steep slope, and a mean of what is left follows a bend.
    trend = np.exp(_average(np.log(power), ~is_line, wide))
    is_alike = ~is_line & (np.abs(np.log(power / trend)) < _CLEAR_PEAK * error)
    rest = np.where(is_alike, power / trend, 1)
    broad, local = (_average(rest, is_alike, reach) for reach in (wide, narrow))
    local_error = error * np.sqrt(_CORRELATED / (2 * narrow + 1))
    is_bump = binary_dilation(
        np.abs(local - broad) > _CLEAR_BUMP * local_error, iterations=_bins(_NARROW) // 2
    )
    return np.where(is_alike, trend * np.where(is_bump, local, broad), power)


def _average(values: np.ndarray, is_counted: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Of those that are counted, within each one's own `reach` to either side."""
    places = np.arange(len(values))
    low, high = places - reach, np.minimum(places + reach + 1, len(places))
    sums, counts = (np.r_[0, np.cumsum(x)] for x in (values * is_counted, is_counted))
    return (sums[high] - sums[low]) / np.maximum(counts[high] - counts[low], 1)
