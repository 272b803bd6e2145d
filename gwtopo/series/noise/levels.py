"""The colour and the drift of the noise in one series, measured beside its signals.

The noise's power is taken to be a function of time, times one of frequency. The logarithm of each
is fitted in two steps. First come the shapes that the data plainly show. What those leave may be
too mild to be sure of and still raise false alarms, so a smooth curve is always fitted to it. That
curve is kept stiff unless the data hint at a tilt or a bow, since it also takes up faint signals.
"""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation, median_filter, uniform_filter
from scipy.special import ndtr

from gwtopo.series.noise.misfit import is_mostly_signal, ridges
from gwtopo.series.noise.spectrogram import (
    CELLS_PER_UNIT,
    ROUNDING,
    Spectrogram,
    is_steady,
    median_error,
)
from gwtopo.spectral.medians import median, quantile

#: In cells: a rise that is shorter than half of this running median may be a signal.
_RUNNING = 7 * CELLS_PER_UNIT + 1

#: A signal has this multiple of the noise's power: in a patch of cells; along a whole row or
#: column; or at one frequency of the series' periodogram.
_LOUD_PATCH = 4.0
_LOUD_LINE = 3.0
_LOUD_TONE = 14.0

#: Noise exceeds 2.7 times its median for 15 % of the time. A signal that dies away exceeds this.
_MOST_SWELL = 6.0

#: Nothing is fitted unless this share of the cells is left to the noise.
_LEAST_NOISE = 0.1

#: In units of the window: the standard deviation of the narrowest bump along each axis.
_NARROWEST_IN_TIME = 2.0
_NARROWEST_IN_FREQUENCY = 0.5

#: The fall in chi-squared that a shape must bring. The first is held to a higher bar than the rest,
#: and the more so the more it is like a faint signal.
_BAR_OF_TREND = 14.0
_BAR_OF_BUMP = 22.0
_BAR_OF_LINE = 44.0
_LATER_BAR = 6.0
_MOST_SHAPES = 48

#: The smooth curve is a sum of cosines. Before the data are seen, the k-th is expected to have an
#: amplitude of ``spread / k ** _FALL``. The spread is larger in noise that is plainly uneven.
_COSINES = 12
_FALL = 1.25
_MILD_SPREAD = 0.02
_UNEVEN_SPREAD = 0.5

#: The k-th cosine stands out if it lowers chi-squared by the first plus ``k**2`` times the second.
#: A tilt is the commonest colour, and a finer ripple is more often the trace of a faint signal.
_BAR_OF_COSINE = 4.0
_BAR_BY_ORDER = 0.5
_STANDING_SPREAD = 0.14

#: A longer axis is averaged into this many bins.
_MOST_BINS = 512


def fit_levels(spectrogram: Spectrogram, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The relative amplitude of the noise in `x`, at the times and frequencies of `spectrogram`."""
    power = spectrogram.power
    by_time, by_frequency = np.ones(power.shape[0]), np.ones(power.shape[1])
    if min(power.shape) < 2 * CELLS_PER_UNIT:
        return by_time, by_frequency
    is_noise = _noise_cells(spectrogram, x)
    if is_noise.mean() < _LEAST_NOISE:
        return by_time, by_frequency

    # A mean of amplitudes errs little more than one of powers, and a faint signal moves it less.
    amplitude = np.sqrt(power) * is_noise
    in_row, in_column = is_noise.sum(axis=1), is_noise.sum(axis=0)
    for _ in range(3):
        np.divide((1 / by_time) @ amplitude, in_column, out=by_frequency, where=in_column > 0)
        np.divide(amplitude @ (1 / by_frequency), in_row, out=by_time, where=in_row > 0)
    return (
        _smoothed(by_time, in_row, _NARROWEST_IN_TIME),
        _smoothed(by_frequency, in_column, _NARROWEST_IN_FREQUENCY),
    )


def _noise_cells(spectrogram: Spectrogram, x: np.ndarray) -> np.ndarray:
    """Which cells hold no tone, no click, and nothing that is loud for its time and frequency."""
    power = spectrogram.power
    by_time = median(power / median(power, axis=0), axis=1)
    slow = median_filter(by_time, _RUNNING, mode="mirror")
    by_frequency = median(power / slow[:, None], axis=0)
    broad = median_filter(by_frequency, _RUNNING, mode="nearest")  # which keeps red noise red

    is_tone = binary_dilation(_coherent(spectrogram, x) | _steady_lines(power, by_frequency))
    is_brief = by_time > slow * np.exp(3 * median_error(power.shape[1]))
    is_click = binary_dilation(is_brief | _steady_lines(power.T, by_time))

    is_even = quantile(power / slow[:, None], 0.85, axis=0) < _MOST_SWELL * by_frequency
    is_resonance = is_even & (by_frequency > _LOUD_LINE * broad)
    is_resonance = binary_dilation(is_resonance, iterations=2) & ~is_tone
    broad[is_resonance] = np.maximum(by_frequency, broad)[is_resonance]
    relative = power / np.outer(slow, broad / np.log(2))
    # The cap keeps a running sum from losing the faint cells to rounding.
    is_loud = binary_dilation(uniform_filter(np.minimum(relative, 100), 3) > _LOUD_PATCH)
    # Ridges that are long and dense raise the running medians too, so they are sought by shape.
    if power.mean() > _LOUD_PATCH * median(power) and is_mostly_signal(spectrogram):
        is_loud |= binary_dilation(ridges(power))
    return ~(is_loud | is_tone | is_click[:, None]) & (power > ROUNDING**2 * power.max())


def _coherent(spectrogram: Spectrogram, x: np.ndarray) -> np.ndarray:
    """Which frequencies hold a tone that stands above both its sides in the periodogram of `x`."""
    size = 2 * len(x)  # finely enough for a tone between two bins
    periodogram = np.abs(scipy.fft.fft(x / (np.abs(x).max() or 1.0), size)) ** 2
    reach = max(round(len(x) / spectrogram.width), 15)  # half a window bandwidth, or enough bins
    centres = np.round(spectrogram.frequency * size).astype(int)
    spectra = periodogram[(centres[:, None] + np.arange(-reach, reach + 1)) % size]
    quarter = reach // 2
    sides = (median(half, axis=1) for half in np.array_split(spectra, 2, axis=1))
    return spectra[:, quarter:-quarter].max(axis=1) > _LOUD_TONE * np.maximum(*sides)


def _steady_lines(power: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Which columns have loud `levels`, and fluctuate less than noise does."""
    return is_steady(power) & (levels > _LOUD_LINE * quantile(levels, 0.1))


def _smoothed(amplitude: np.ndarray, cells: np.ndarray, narrowest: float) -> np.ndarray:
    """The curve through `amplitude`, each value of which is the mean of so many `cells`."""
    place = np.arange(len(amplitude))
    bins = place * min(len(place), _MOST_BINS) // len(place)
    counts = np.bincount(bins, cells)
    levels = np.bincount(bins, cells * 2 * np.log(amplitude)) / np.maximum(counts, 1)
    weight = np.sqrt(counts) / CELLS_PER_UNIT  # a unit of area measures log power to within 1

    shapes = _plain_shapes(levels, weight, narrowest)
    fitted = np.linalg.lstsq((shapes * weight).T, levels * weight, rcond=None)[0] @ shapes
    spread = _MILD_SPREAD if len(shapes) == 1 else _UNEVEN_SPREAD
    fitted += _mild_curve(levels - fitted, weight, spread)

    measured = levels[counts > 0]
    fitted = fitted.clip(measured.min(), measured.max())  # lest it run wild beneath a signal
    centres = np.bincount(bins, place) / np.bincount(bins)
    return np.exp(np.interp(place, centres, fitted - median(fitted)) / 2)


def _mild_curve(levels: np.ndarray, weight: np.ndarray, spread: float) -> np.ndarray:
    """The posterior mean of a sum of cosines, given `levels` with errors of ``1 / weight``.

    A cosine that stands out from its error is expected to be larger, and is taken out nearly whole.
    """
    order = np.arange(1, min(len(levels) // 3, _COSINES) + 1)[:, None]
    cosines = np.cos(np.pi * order * np.linspace(0, 1, len(levels)))
    variance = 1 / (cosines**2 @ weight**2)
    seen = variance * (cosines @ (levels * weight**2))
    stands_out = seen**2 > (_BAR_OF_COSINE + _BAR_BY_ORDER * order[:, 0] ** 2) * variance
    cosines *= np.hypot(spread / order**_FALL, _STANDING_SPREAD * stands_out[:, None])
    design = cosines * weight
    precision = design @ design.T + np.eye(len(order))
    return np.linalg.solve(precision, design @ (levels * weight)) @ cosines


def _plain_shapes(levels: np.ndarray, weight: np.ndarray, narrowest: float) -> np.ndarray:
    """A constant, and the shapes that `levels` call for, chosen by orthogonal least squares."""
    shapes, bars = _all_shapes(len(levels), narrowest)
    unexplained = shapes * weight  # what each shape has that the chosen ones lack
    too_little = 1e-3 * np.mean(weight**2) * np.sum(shapes**2, axis=1)
    chosen = [0]
    while len(chosen) < _MOST_SHAPES:
        last = unexplained[chosen[-1]] / np.linalg.norm(unexplained[chosen[-1]])
        unexplained -= np.outer(unexplained @ last, last)
        norms = np.sum(unexplained**2, axis=1) + too_little
        gain = (unexplained @ (levels * weight)) ** 2 / norms
        margin = gain - (bars if len(chosen) == 1 else _LATER_BAR)
        if margin.max() < 0:
            break
        chosen.append(int(margin.argmax()))
    return shapes[chosen]


@lru_cache(maxsize=8)
def _all_shapes(bins: int, narrowest: float) -> tuple[np.ndarray, np.ndarray]:
    """The shapes to choose from, a constant first, and the bar that each must pass to be first."""
    place = np.arange(bins)
    share = place / (bins - 1)
    distance = 2 * bins / np.pi * np.sin(np.pi / 2 * share)  # from the start, levelling off
    cosines = [np.cos(np.pi * order * share) for order in range(5)]
    power_laws = [np.log(np.hypot(distance, corner)) for corner in (1, 3, 9)]
    steps = [ndtr(place - edge) for edge in range(_RUNNING // 3, bins - _RUNNING // 3)]
    found = [(shape, _BAR_OF_TREND) for shape in (*cosines, share, *power_laws)]
    found += [(shape, _BAR_OF_BUMP) for shape in steps]
    deviation = narrowest * CELLS_PER_UNIT
    while deviation < bins / 2:
        bar = _BAR_OF_BUMP if deviation > CELLS_PER_UNIT else _BAR_OF_LINE
        centres = np.linspace(0, bins - 1, round(1.5 * bins / deviation))
        found += [(np.exp(-0.5 * ((place - centre) / deviation) ** 2), bar) for centre in centres]
        deviation *= 2
    shapes, bars = zip(*found, strict=True)
    return np.array(shapes), np.array(bars)
