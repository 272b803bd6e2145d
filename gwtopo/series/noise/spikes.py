"""Tell the spikes of heavy-tailed noise from clicks, which are signals.

A spike is a sample that stands far above its neighbours, once the series is whitened. One alone is
a click, and so is a regular train. Any others belong to the noise.
"""

import numpy as np
from scipy.ndimage import binary_dilation, label, maximum_position, percentile_filter
from scipy.special import ndtr, ndtri, pdtrc

from gwtopo.spectral.medians import quantile

#: In standard deviations: the least spike that is counted, and the least that is then cut out.
_SPIKE = 4.0
_CUT = 3.0

#: The chance that Gaussian noise has so many spikes that they are taken for heavy tails.
_ACCIDENT = 5e-3

#: So many samples surround a spike. If they are louder than usual by more than this factor, they
#: hold a longer signal, and the spike must stand above that.
_SURROUNDINGS = 65
_USUAL = 1.3

#: Spikes within twice this many samples are counted as one.
_REACH = 4

#: Within that reach, the flanks of a spike have at most this mean power, plus what whitening
#: smears into them: this share of its height.
_FLANKS = 2.2
_SMEAR = 0.17

#: In standard deviations: the clicks of a train are at least this high. Up to the second height,
#: spikes are too often alike by chance.
_CLICK = 5.0
_LOUD_CLICK = 8.0

#: Their heights or their intervals scatter by less than this share, beyond what noise adds.
_REGULAR = 0.05


def find_spikes(white: np.ndarray) -> np.ndarray:
    """A flag for each sample of a whitened series, which is true in the spikes of its noise."""
    if white.dtype.kind == "c":
        return find_spikes(white.real) | find_spikes(white.imag)
    none = np.zeros(len(white), bool)
    quartile = quantile(np.abs(white), 0.75)
    if quartile <= 1e-9 * np.abs(white).max():  # there is no noise to speak of
        return none
    surroundings = percentile_filter(np.abs(white), 75, _SURROUNDINGS)
    deviation = np.maximum(quartile, surroundings / _USUAL) / ndtri(0.875)
    height = white / deviation
    size = np.abs(height)

    peaks, count = label(binary_dilation(size > _SPIKE, iterations=_REACH))
    if count < 2:
        return none
    places = np.ravel(maximum_position(size, peaks, np.arange(1, count + 1)))
    places = places[_are_brief(size, places)]
    # The loudest is not counted, lest chance give a click the company that makes it a spike.
    if not _are_beyond_chance(np.sort(size[places])[:-1], len(white)):
        return none
    clicks = places[size[places] > _CLICK]
    faint = np.sort(size[np.setdiff1d(places, clicks)])
    if _is_train(clicks, height[clicks]) and not _are_beyond_chance(faint, len(white)):
        return none
    return (size > _CUT) | binary_dilation(size > _CLICK)  # whitening smears a spike


def _are_brief(size: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Which peaks have little energy beyond their next samples, unlike those of a short burst."""
    offsets = np.r_[-_REACH:-1, 2 : _REACH + 1]
    flanks = size.take(places[:, None] + offsets, mode="clip")
    return np.mean(flanks**2, axis=1) < _FLANKS + (_SMEAR * size[places]) ** 2


def _are_beyond_chance(heights: np.ndarray, samples: int) -> bool:
    """Whether too many peaks reach any of their rising `heights` for the noise to be Gaussian."""
    expected = 2 * ndtr(-heights) * samples
    higher = np.arange(len(heights))[::-1]
    return bool(np.any(pdtrc(higher, expected) < _ACCIDENT))


def _is_train(places: np.ndarray, heights: np.ndarray) -> bool:
    """Whether clicks are alike in height and sign, or evenly spaced."""
    if len(places) < 2:
        return False
    height = abs(np.mean(heights))
    is_plain = height > _LOUD_CLICK or len(places) > 3
    is_alike = is_plain and np.std(heights) < 1.1 + _REGULAR * height
    intervals = np.diff(places)
    is_even = len(intervals) > 2 and np.std(intervals) < _REGULAR * np.mean(intervals)
    return bool(is_alike or is_even)
