"""How the noise of one series dies away: outside a filter's passband, and under a taper or fade.

Both are found as a profile of the noise's level along one axis of a `Spectrogram`. Its logarithm
is taken to be concave, as that of the usual filters and tapers is, and that of a signal on top of
steady noise is not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from gwtopo.series.noise.spectrogram import (
    CELLS_PER_UNIT,
    ROUNDING,
    Spectrogram,
    looks_like_noise,
    median_error,
)
from gwtopo.spectral.medians import median, quantile

#: Where the noise has less than this share of its full power, it is taken to have ended.
FLOOR = 0.1

#: A filter's stopband lies this far below its passband, at least.
_STOPBAND = 0.01

#: A wide stopband leaks little, so it must be deeper. The quiet part of red noise is not.
_WIDE_STOPBAND = 0.002

#: Of the band above the `FLOOR`, this share is within 3 dB of the top. A filter of the second order
#: has 0.58, and a resonance or red noise 0.33.
_FLAT_SHARE = 0.5

#: In cells: the least extent of noise, and the running median that takes out tones and clicks.
_NARROWEST = 3 * CELLS_PER_UNIT
_RUNNING = 5 * CELLS_PER_UNIT + 1

_MOST_KNOTS = 48

#: The logarithm of the power on a flat top exceeds its median by less than this.
_MOST_RIPPLE = 0.25


@dataclass(frozen=True, eq=False)
class Profile:
    """The power of the noise along time or frequency, as a share of its full power."""

    place: np.ndarray  #: rising
    level: np.ndarray  #: at most 1

    def amplitude(self, place: np.ndarray) -> np.ndarray:
        """The amplitude of the noise at each `place`, as a share of its full amplitude.

        The power is held at `FLOOR` where the noise has ended, so that one may divide by it.
        """
        return np.sqrt(np.interp(place, self.place, np.maximum(self.level, FLOOR)))

    def extent(self, lowest: float, highest: float) -> tuple[float, float]:
        """The first and the last place that hold noise.

        Noise that reaches an end of the profile is taken to go on to `lowest` or `highest`.
        """
        first, last = np.flatnonzero(self.level > FLOOR)[[0, -1]]
        return (
            float(self.place[first]) if first > 0 else lowest,
            float(self.place[last]) if last < len(self.place) - 1 else highest,
        )


def find_passband(spectrogram: Spectrogram) -> Profile | None:
    """The response of the filter that white noise went through, if it has a stopband."""
    power = spectrogram.power
    if power.shape[1] <= _NARROWEST:
        return None
    levels = median(power, axis=0)
    smooth = median_filter(levels, _RUNNING, mode="nearest")  # which keeps red noise red
    top = smooth.max()
    # The highest levels may be those of signals, so lower ones are tried in turn.
    while top > max(levels.min() / _STOPBAND, ROUNDING * power.max()):
        passband = _first_to_last(smooth > FLOOR * top)
        inside = smooth[passband]
        is_stopped = len(inside) > len(levels) / 2 or levels.min() < _WIDE_STOPBAND * top
        flat_share = np.mean(np.abs(np.log(inside / quantile(inside, 0.85))) < np.log(2))
        if (
            len(inside) >= _NARROWEST
            and is_stopped
            and flat_share >= _FLAT_SHARE
            and looks_like_noise(power[:, passband])
        ):
            level = _fit(levels, smooth, passband, median_error(len(power)))
            has_stopband = level.min() < FLOOR
            return Profile(spectrogram.frequency, level) if has_stopband else None
        top /= 3
    return None


def find_fade(spectrogram: Spectrogram, depth: float = FLOOR) -> Profile | None:
    """The envelope of white noise whose power falls to less than `depth` at either end."""
    power = spectrogram.power
    if min(power.shape) < _NARROWEST:
        return None
    levels = median(power, axis=1)
    smooth = median_filter(levels, _RUNNING, mode="mirror")
    error = median_error(power.shape[1])
    full = quantile(smooth, 0.7)
    if min(levels[0], levels[-1]) > full * min(depth, np.exp(-5.5 * error)):
        return None
    noisy = _first_to_last(smooth > FLOOR * full)
    skirts = levels[: noisy.start], levels[noisy.stop :][::-1]
    if any(_is_level(skirt) for skirt in skirts) or not looks_like_noise(power[noisy]):
        return None  # a loud signal in quiet noise
    return Profile(spectrogram.time, _fit(levels, smooth, noisy, error))


def _is_level(skirt: np.ndarray) -> bool:
    """Whether the levels at an end of the series form a plateau, which those of a fade do not."""
    return len(skirt) >= _NARROWEST and skirt[:2].mean() > 0.5 * skirt[3 * len(skirt) // 4]


def _first_to_last(flags: np.ndarray) -> slice:
    """The slice from the first true flag to the last."""
    first, last = np.flatnonzero(flags)[[0, -1]]
    return slice(first, last + 1)


def _fit(levels: np.ndarray, smooth: np.ndarray, noisy: slice, error: float) -> np.ndarray:
    """Fit a log-concave profile to `levels` around the `noisy` part. It is zero elsewhere.

    `error` is the standard error of their logarithms. Levels far above the fit are signals, and are
    left out of it.
    """
    part = slice(max(noisy.start - 1, 0), noisy.stop + 1)
    observed = np.log(levels[part])
    tolerance = 2.5 * error + 0.05
    fitted = np.log(smooth[part])
    for _ in range(3):
        fitted = _concave(observed, trusted=observed < fitted + tolerance)
    # A flat top is too high in places by chance, and is levelled. A rounded one, such as that of a
    # moving average, must be followed, or it would stay louder than the rest.
    is_flat = fitted.max() - median(fitted) < min(error, _MOST_RIPPLE)
    top = median(fitted) if is_flat else fitted.max()
    level = np.zeros(len(levels))
    level[part] = np.exp(np.minimum(fitted - top, 0))
    return level


def _concave(values: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The concave, piecewise linear least-squares fit to the `trusted` of evenly spaced values."""
    from scipy.optimize import nnls  # slow to import, and most commands fit no skirt

    place = np.linspace(0, 1, len(values))
    # Knots crowd towards the ends, where skirts are steep.
    knots = (1 - np.cos(np.linspace(0, np.pi, min(len(values), _MOST_KNOTS))[1:-1])) / 2
    line = np.column_stack([np.ones(len(values)), place])
    basis = np.hstack([line, -line, -np.maximum(place[:, None] - knots, 0)])
    return basis @ nnls(basis[trusted], values[trusted], maxiter=100 * basis.shape[1])[0]
