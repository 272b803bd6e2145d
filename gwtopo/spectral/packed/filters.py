"""Two ways to fill the lanes of `filtered_series`: with eight events, or with eight filters.

Both take the same steps in the same order, so an event has the same bits whatever its batch.
"""

import numpy as np

from gwtopo.common.compiled import vectorised
from gwtopo.common.compiled.lanes import load, store
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.packed.fft import filter_bin, filtered_series, plan_inverse
from gwtopo.spectral.packed.layout import filling_lanes, pack


class EventsInLanes:
    """The first `kept` samples through each filter of a `band`, which has a row of gains each."""

    def __init__(self, band: BandFilter, kept: int) -> None:
        self._inverse = plan_inverse(band, kept)

    def series(self, transforms: np.ndarray) -> np.ndarray:
        """``(packs, filters, kept)`` from ``(packs, bins)``."""
        return filtered_series(transforms, self._inverse)


class FiltersInLanes:
    """The same for a single event, which would otherwise leave seven lanes idle."""

    def __init__(self, band: BandFilter, kept: int) -> None:
        filters, bins = band.gain.shape
        self._band = band
        self._gains = pack(np.ascontiguousarray(-1j * band.gain), filling_lanes(filters), bins)
        ones = np.ones(bins, np.float32)
        unfiltered = BandFilter(np.arange(bins), ones, ones.astype(np.complex64), band.length)
        self._inverse = plan_inverse(unfiltered, kept)

    def series(self, transforms: np.ndarray) -> np.ndarray:
        """``(packs of filters, 1, kept)`` from ``(1, bins)``, with the event in every lane."""
        filtered = np.empty_like(self._gains)
        _multiply(transforms[0], self._band.bins, self._band.mirrored, self._gains, filtered)
        return filtered_series(filtered, self._inverse)


@vectorised
def _multiply(
    transform: np.ndarray,
    bins: np.ndarray,
    mirrored: np.ndarray,
    gains: np.ndarray,
    filtered: np.ndarray,
) -> None:
    for number in range(len(gains)):
        for k in range(len(bins)):
            value = filter_bin(load(transform, bins[k]), mirrored[k], load(gains[number], k))
            store(filtered[number], k, value)
