"""The level of whitened strain, second by second and band by band."""

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.spectrum import neighbourhoods, row_medians
from gwtopo.spectral.stretches import runs
from gwtopo.strain.noise.estimates import median_amplitude
from gwtopo.strain.noise.whitening import CORRUPTED, WhitenedSegment

#: A median over this many seconds follows a taper or a step, and is blind to a signal or a glitch.
_SECONDS = 7

#: A second with a peak this many times those beyond the whitening filter's reach holds a transient
#: whose echo in that filter may drown the noise.
_ECHOING = 30.0

#: Real noise drifts by less than this share of its amplitude within a segment.
_DRIFT = 0.25

#: A level whose logarithm changes by this much in two seconds has jumped.
_JUMP = 0.55

#: A level that jumps up and is back within so many seconds is a transient, which may be a signal.
_LONGEST_TRANSIENT = 12

#: Seconds this much quieter than the loud ones hold too little to be whitened with them.
_FAINT = 0.05

#: The power in each band of this many hertz must be within this share of what was aimed at.
_BAND_WIDTH = 16
_BAND_TOLERANCE = 0.3

#: In strain that is not white, the power near a time and frequency is evened out if it is off by
#: more than this factor. Chance seldom moves it so far.
_LOCAL_TOLERANCE = 1.6

#: It is left as it is where it rises by this factor for no longer than a transient.
_LOUD_TRANSIENT = 10.0

#: Hertz: how finely that evening is remembered.
_DIVISOR_STEP = 4

#: No departure counts that is within this many standard errors.
_SIGMAS = 8


def levels_in_time(segment: WhitenedSegment) -> np.ndarray:
    """The amplitude of the noise in each second, with transients left out.

    It is a median over the band, so that noise which comes and goes in one part of it, such as
    scattered light, does not count. It may fall up to the last second, as in a taper. It may not
    rise there, for that could be a signal.
    """
    kept = segment.samples[CORRUPTED:-CORRUPTED]
    rate = kept.shape[1]
    response = np.interp(np.arange(rate // 2 + 1), segment.frequency, segment.response)
    spectra = np.abs(scipy.fft.rfft(kept * np.hanning(rate)))
    in_band = response >= 0.9 * response.max()
    each = np.maximum(row_medians(spectra[:, in_band]), 1e-100)
    seconds = np.arange(len(each))
    is_clear = ~_echoing_seconds(kept)
    each = np.interp(seconds, seconds[is_clear], each[is_clear])
    # At the ends, the "edge" median follows any change and the "reflect" median none, so the
    # lower of the two follows only a fall.
    medians = [
        row_medians(sliding_window_view(np.pad(each, _SECONDS // 2, mode), _SECONDS))
        for mode in ("edge", "reflect")
    ]
    return np.pad(_without_transients(np.min(medians, axis=0)), CORRUPTED, "edge")


def _without_transients(levels: np.ndarray) -> np.ndarray:
    """With each brief rise that holds a jump brought down to the level around it."""
    around = scipy.ndimage.grey_opening(levels, _LONGEST_TRANSIENT + 1, mode="nearest")
    is_jump = jumps(levels)
    steady = levels.copy()
    for first, last in runs(levels > (1 + _DRIFT) * around):
        if is_jump[first:last].any():
            steady[first:last] = around[first:last]
    return steady


def _echoing_seconds(white: np.ndarray) -> np.ndarray:
    """Which of ``(seconds, rate)`` are near a very loud transient. The first and last never are."""
    peaks = np.abs(white).max(axis=1)
    around = neighbourhoods(peaks, CORRUPTED + 1)
    is_loud = peaks > _ECHOING * np.maximum(around[:, 0], around[:, -1])
    return np.pad(neighbourhoods(is_loud, CORRUPTED)[1:-1].any(axis=1), 1)


def faint_seconds(levels: np.ndarray) -> np.ndarray:
    """A flag for each second that is too quiet to be whitened with the loud ones."""
    return levels < _FAINT * levels.max()


def jumps(levels: np.ndarray) -> np.ndarray:
    """A flag for each second in which the level changes too fast to be evened out."""
    return np.pad(np.abs(np.log(levels[2:] / levels[:-2])) > _JUMP, 1)


def uneven_levels(segment: WhitenedSegment, levels: np.ndarray) -> np.ndarray:
    """The factor by which each of a segment's `levels_in_time` differs from the usual.

    It is exactly 1 wherever the difference could be chance or ordinary drift.
    """
    bandwidth = np.mean(segment.response**2) * segment.frequency[-1]
    error = 0.6 / np.sqrt(bandwidth)
    # The usual level is that of the longest plateau, which a long taper cannot move.
    alike = np.abs(levels[:, None] / levels - 1) < error
    on_plateau = alike[alike.sum(axis=1).argmax()]
    relative = levels / np.median(levels[on_plateau])
    departure = np.abs(np.log(relative))
    uneven = np.ones(len(levels))
    for first, last in runs(departure > 1.5 * error):
        if departure[first:last].max() > max(_DRIFT, _SIGMAS * error):
            uneven[first:last] = relative[first:last]
    return uneven


def unflat_bands(white: np.ndarray, band: tuple[float, float]) -> list[tuple[float, float]]:
    """The parts of `band`, in hertz, in which `white` is not white noise of unit variance.

    `white` has the shape ``(seconds, sample rate)``.
    """
    kept = white[CORRUPTED:-CORRUPTED]
    seconds, rate = kept.shape
    # The median of an exponential variable, and the mean square of a Hann window.
    power = median_amplitude(kept.ravel(), rate, rate // 2) ** 2 / (np.log(2) * 0.375 * rate)
    edges = np.arange(int(np.ceil(band[0])), int(band[1]) + 1, _BAND_WIDTH)
    if len(edges) < 2:
        return []
    means = np.add.reduceat(power[: edges[-1]], edges[:-1]) / _BAND_WIDTH
    error = 1.44 / np.sqrt(seconds * _BAND_WIDTH)
    is_off = np.abs(means - 1) > np.maximum(_BAND_TOLERANCE, _SIGMAS * error)
    return [(float(edges[first]), float(edges[last])) for first, last in runs(is_off)]


def with_bands_evened(
    white: np.ndarray, band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """``(seconds, rate)``, brought to unit level wherever part of `band` is off for seconds.

    No one spectrum whitens noise that comes and goes in a band. The level is a median over time and
    frequency, so a signal or a glitch does not move it.

    With it comes what it was divided by: a row for the middle of each second, and a column for
    every `_DIVISOR_STEP` hertz from 0 to Nyquist.
    """
    from scipy.signal import ShortTimeFFT  # slow to import, and seldom needed

    rate = white.shape[1]
    window = np.hanning(rate + 1)[:-1]
    transform = ShortTimeFFT(window / np.linalg.norm(window), rate // 2, rate)
    cells = transform.stft(white.ravel(), padding="even")
    in_band = (band[0] <= transform.f) & (transform.f <= band[1])
    reach = _BAND_WIDTH + 1, 2 * _SECONDS + 1
    level = scipy.ndimage.median_filter(np.abs(cells[in_band]) ** 2, reach) / np.log(2)
    around = scipy.ndimage.grey_opening(level, (1, 2 * _LONGEST_TRANSIENT + 1), mode="nearest")
    level = np.where(level > _LOUD_TRANSIENT * around, around, level)
    is_off = (level > _LOCAL_TOLERANCE) | (level < 1 / _LOCAL_TOLERANCE)
    amplitude = np.where(is_off, np.sqrt(np.maximum(level, _FAINT**2)), 1)
    # The response falls off beyond the band, so the level there is taken from the band's edge.
    amplitude = amplitude[np.maximum(np.cumsum(in_band) - 1, 0)]
    evened = transform.istft(cells / amplitude, k1=white.size).reshape(white.shape)
    gain = scipy.ndimage.uniform_filter(1 / amplitude, (_DIVISOR_STEP + 1, 1), mode="nearest")
    return evened, 1 / gain[::_DIVISOR_STEP, 1 : 2 * len(white) : 2].T
