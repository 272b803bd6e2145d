"""Check one whitened series against what its null assumes: white, steady, Gaussian noise.

A misfit shows as a part of the spectrogram that is louder than the rest, but so does a signal. The
two are told apart by whether the loud part still fluctuates as noise does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import (
    binary_dilation,
    correlate1d,
    grey_opening,
    label,
    maximum_filter1d,
    median_filter,
)

from gwtopo.series.noise.spectrogram import (
    CELLS_PER_UNIT,
    Spectrogram,
    is_steady,
    looks_like_noise,
    median_error,
)
from gwtopo.spectral.medians import median, quantile

#: Two parts differ if their levels are this many standard errors apart, and by this factor.
_ERRORS = 4.5
_LEAST_FACTOR = 1.3

#: An axis is cut into each of these numbers of parts, as long as a part has this many cells.
_PARTS = 2, 4, 8, 16
_FEWEST_CELLS = 3 * CELLS_PER_UNIT

#: A frequency counts as 0 Hz if it is within this many window bandwidths of it.
_NEAR_ZERO = 0.75

#: Red noise may lie wholly near 0 Hz. Its power there must be this many times the usual.
_RED_FACTOR = 6.0

#: The loudest band is named in place of a contrast that it exceeds by this factor.
_FAR_WORSE = 10.0

#: A band is empty below this share of the usual level, and matters from this share of the whole.
_NOTCH_DEPTH = 0.2
_NOTCH_SHARE = 0.04

#: Noise has one zero per unit of area, nearly exactly. Signals move zeros, but remove few.
_ZERO_DENSITY = 0.75, 1.25

#: A peak is narrower than the window if it is this many times as loud as a bandwidth away.
_UNRESOLVED = 5.0

#: In noise of unit power, a tone's amplitude has a standard deviation of 0.7. This is more.
_UNSTEADY = 1.0

#: Narrow-band noise swells at least this often in a series, unless it is too narrow for that.
_FEWEST_SWELLS = 3

#: In noise of unit power, the median second difference of a tone's amplitude from cell to cell.
#: Narrow-band noise exceeds it by this many standard errors, and by this factor.
_TONE_ROUGHNESS = 0.92
_ROUGH_ERRORS = 1.8
_ROUGH_FACTOR = 1.6

#: So many cells from a line, the window has let go of it, and shows the noise beside it.
_BESIDE = 3 * CELLS_PER_UNIT // 2, 2 * CELLS_PER_UNIT

#: A ridge is narrower than this many cells, and this many times as loud as its sides.
_RIDGE_CELLS = 4 * CELLS_PER_UNIT + 1
_RIDGE_FACTOR = 25.0

#: Uneven levels are put down to signals if these hold this share of the excess energy.
_MOSTLY_SIGNAL = 0.5


@dataclass(frozen=True)
class Contrast:
    """Two parts of an axis between which the level of the noise differs."""

    loud: tuple[float, float]
    quiet: tuple[float, float]
    factor: float  #: in power


def contrast_by_band(spectrogram: Spectrogram, trials: int = 1) -> Contrast | None:
    """Two bands in which the level of the noise differs, or None if the noise is white.

    `trials` is the number of spectrograms that share the chance of a false warning.
    """
    found = _contrast(spectrogram.power, spectrogram.frequency, trials)
    found = found or _red_wall(spectrogram) or _notch(spectrogram)
    if found is None:
        return None
    # The tests pass over a band that is narrow or steady, lest it be a signal. Once the noise is
    # known to be coloured, such a band may still be the one that the user most needs to hear of.
    loudest = _loudest_band(spectrogram)
    return loudest if loudest.factor > _FAR_WORSE * found.factor else found


def contrast_by_time(spectrogram: Spectrogram, trials: int = 1) -> Contrast | None:
    """Two spans of time in which the level of the noise differs, or None if it is steady."""
    return _contrast(spectrogram.power.T, spectrogram.time, trials)


def narrow_peak(spectrogram: Spectrogram) -> Contrast | None:
    """The frequency at which pure noise is loudest, if it stands out. A tone counts too."""
    power, frequency = spectrogram.power, spectrogram.frequency
    if min(power.shape) < _FEWEST_CELLS:
        return None
    factors = median(power, axis=0) / median(power)
    peak = int(factors.argmax())
    if factors[peak] < max(_LEAST_FACTOR, np.exp(_ERRORS * median_error(len(power)))):
        return None
    around_peak = frequency[max(peak - 1, 0) : peak + 2]
    return Contrast(_ends(around_peak), _ends(frequency), factors[peak])


def resonance(spectrogram: Spectrogram) -> Contrast | None:
    """A band of noise that is too narrow for the window, so that no filter makes it white."""
    power, frequency = spectrogram.power, spectrogram.frequency
    if min(power.shape) < _FEWEST_CELLS:
        return None
    levels = median(power, axis=0)
    sides = median_filter(levels, 3 * CELLS_PER_UNIT + 1, mode="nearest")
    least = max(_UNRESOLVED, np.exp(_ERRORS * median_error(len(power))))
    for peak in np.flatnonzero((levels > least * sides) & (levels == maximum_filter1d(levels, 3))):
        line = power[:, peak] / (sides[peak] / np.log(2))
        quarter, middle = quantile(line, (0.25, 0.5))
        is_varied = 0.1 < quarter / middle < 0.75  # as a tone is not, whether steady or cut short
        if is_varied and (_waxes_and_wanes(line) or _is_rough(power, int(peak))):
            around_peak = frequency[max(peak - 1, 0) : peak + 2]
            return Contrast(_ends(around_peak), _ends(frequency), levels[peak] / sides[peak])
    return None


def _waxes_and_wanes(power: np.ndarray) -> bool:
    """Whether a line's `power`, over the mean of the noise beside it, varies as that of noise does.

    A tone's varies less, or more slowly, and a signal that passes by swells only once.
    """
    _, swells = label(power > median(power) / 2)
    amplitude = np.sqrt(power)
    time = np.arange(len(power))
    envelope = np.polynomial.Polynomial.fit(time, amplitude, deg=4)(time)
    return bool(np.std(amplitude - envelope) > _UNSTEADY and swells >= _FEWEST_SWELLS)


def _is_rough(power: np.ndarray, peak: int) -> bool:
    """Whether the amplitude of the line in column `peak` jitters throughout.

    Noise drives a resonance all the time, so even its slowest swell is rough. A tone's envelope
    is smooth but for a few onsets, and jitters only by the noise that is added to it.
    """
    distance = np.abs(np.arange(power.shape[1]) - peak)
    noise = median(power[:, (_BESIDE[0] <= distance) & (distance <= _BESIDE[1])]) / np.log(2)
    amplitude = np.sqrt(power[:, distance <= 1].sum(axis=1) / noise)
    roughness = median(np.abs(np.diff(amplitude[CELLS_PER_UNIT:-CELLS_PER_UNIT], 2)))
    by_chance = np.exp(_ROUGH_ERRORS * median_error(len(power)))
    return bool(roughness > _TONE_ROUGHNESS * max(_ROUGH_FACTOR, by_chance))


def zeros_fit(count: int, duration: float, height: float) -> bool:
    """Whether noise could leave `count` zeros in a box whose sides are in units of the window."""
    slack = 2 * np.sqrt(duration + height)  # the count varies only along the box's edge
    area = duration * height
    return bool(_ZERO_DENSITY[0] * area - slack <= count <= _ZERO_DENSITY[1] * area + slack)


def is_mostly_signal(spectrogram: Spectrogram) -> bool:
    """Whether most of the energy above the noise lies in ridges."""
    return bool(spectrogram.power.size) and _signal_share(spectrogram) > _MOSTLY_SIGNAL


def _signal_share(spectrogram: Spectrogram) -> float:
    """The share of the energy above the noise that lies in ridges, as a signal's does.

    A ridge is about as narrow as the window allows, and stands far above both its sides. A narrow
    band that fluctuates as noise does is no ridge.
    """
    power = spectrogram.power
    is_click = ridges(power.T).T
    is_click[:CELLS_PER_UNIT] = False  # the two ends, where the series is cut off
    is_click[-CELLS_PER_UNIT:] = False
    is_ridge = ridges(power) | is_click
    tenth, middle = quantile(power, (0.1, 0.5), axis=0)
    is_noisy_band = (tenth > 0.05 * middle) & ~is_steady(power)
    is_ridge &= ~(is_noisy_band & (power < 10 * middle))
    quiet_mean = quantile(power, 0.2) / -np.log(0.8)  # as for exponential power
    excess = power - quiet_mean
    return float(excess[is_ridge].sum() / max(excess.sum(), 0.1 * power.sum()))


def ridges(power: np.ndarray) -> np.ndarray:
    """Which cells stand above those to their left and right."""
    smooth = correlate1d(power, np.full(3, 1 / 3), axis=0, mode="nearest")
    padded = np.pad(smooth, ((0, 0), (_RIDGE_CELLS, _RIDGE_CELLS)), mode="edge")
    sides = grey_opening(padded, (1, _RIDGE_CELLS))[:, _RIDGE_CELLS:-_RIDGE_CELLS]
    return smooth > _RIDGE_FACTOR * sides


def _lines(power: np.ndarray) -> np.ndarray:
    """Which columns hold a tone or, if `power` is transposed, a click."""
    levels = median(power, axis=0)
    is_line = levels > 3 * quantile(levels, 0.25)
    is_line[is_line] = is_steady(power[:, is_line])
    return binary_dilation(is_line)


def _contrast(power: np.ndarray, place: np.ndarray, trials: int) -> Contrast | None:
    """Compare the level of the noise among groups of neighbouring columns of `power`.

    `place` is the time or frequency of each column. Returns the largest significant contrast.
    """
    if min(power.shape) < _FEWEST_CELLS:
        return None
    columns = np.flatnonzero(~_lines(power))
    fifth, middle = np.log(quantile(power, (0.2, 0.5), axis=0))
    errors = np.sqrt(_ERRORS**2 + 2 * np.log(trials))
    found = []
    for count in _PARTS:
        if len(columns) < count * _FEWEST_CELLS:
            break
        parts = np.array_split(columns, count)
        levels = np.array([median(middle[part]) for part in parts])
        error = median_error(len(power)) * np.sqrt(2 * CELLS_PER_UNIT / len(parts[-1]))
        least = max(errors * error, np.log(_LEAST_FACTOR))
        quiet = parts[levels.argmin()]
        for loud, rise in zip(parts, levels - levels.min(), strict=True):
            if rise <= least:
                continue
            # Louder noise lifts the faintest cells as much as the median. A signal does not.
            lifts_faint_cells = median(fifth[loud]) - median(fifth[quiet]) > 0.6 * rise
            if lifts_faint_cells and looks_like_noise(power[:, loud]):
                found.append(Contrast(_ends(place[loud]), _ends(place[quiet]), np.exp(rise)))
    return max(found, key=lambda contrast: contrast.factor, default=None)


def _loudest_band(spectrogram: Spectrogram) -> Contrast:
    """The band around the loudest frequency, against the usual level of the whole."""
    frequency = spectrogram.frequency
    levels = median(spectrogram.power, axis=0)
    factors = levels / median(levels)
    peak = int(factors.argmax())
    bands, _ = label(factors >= np.sqrt(factors[peak]))  # halfway down the peak, in decibels
    low, high = _ends(frequency[bands == bands[peak]])
    half_cell = 0.5 / (CELLS_PER_UNIT * spectrogram.width)
    starts_at_zero = 0 < low * spectrogram.width < _NEAR_ZERO
    loud = (0.0 if starts_at_zero else low - half_cell), high + half_cell
    return Contrast(loud, _ends(frequency), factors[peak])


def _red_wall(spectrogram: Spectrogram) -> Contrast | None:
    """Excess noise at 0 Hz, in a band too narrow for `_contrast` to see."""
    power, frequency = spectrogram.power, spectrogram.frequency
    is_low = np.abs(frequency) * spectrogram.width < _NEAR_ZERO
    if not is_low.any() or power.shape[1] < _FEWEST_CELLS:
        return None
    low = power[:, is_low]
    factor = median(low) / median(power)
    least = max(_RED_FACTOR, np.exp(_ERRORS * median_error(len(power))))
    tenth, middle = quantile(low, (0.1, 0.5))
    # A pulse leaves part of the time quiet, and a tone none of it.
    if factor < least or not 0.02 < tenth / middle < 0.5:
        return None
    return Contrast((0.0, 1 / spectrogram.width), _ends(frequency[~is_low]), factor)


def _notch(spectrogram: Spectrogram) -> Contrast | None:
    """Empty bands, too narrow for `_contrast`, that together pull the median down."""
    power, frequency = spectrogram.power, spectrogram.frequency
    if min(power.shape) < _FEWEST_CELLS:
        return None
    levels = median(power, axis=0)
    usual = median(levels)
    by_chance = np.exp(-(_ERRORS + 2) * median_error(len(power)))
    is_empty = levels < usual * min(_NOTCH_DEPTH, by_chance)
    is_empty[:CELLS_PER_UNIT] = False  # the two edges of a passband
    is_empty[-CELLS_PER_UNIT:] = False
    if is_empty.mean() < _NOTCH_SHARE:
        return None
    return Contrast(_ends(frequency), _ends(frequency[is_empty]), usual / median(levels[is_empty]))


def _ends(place: np.ndarray) -> tuple[float, float]:
    return float(place[0]), float(place[-1])
