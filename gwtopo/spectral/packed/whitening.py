"""The lowest bins of whitened events, for views that need no others.

Here the lanes do not hold events. Sixteen samples in a row are read as one `PACKED` value, so each
lane holds two of the 16 *phases* of a series: every 16th sample, from some start. One short FFT
transforms all phases, and each bin of the whole is a weighted sum over them.
"""

import numpy as np

from gwtopo.common.compiled import kernel, unsigned64
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    add_product,
    lane_sums,
    load,
    scale_imag,
    store,
)
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.packed.fft import filtered_series, plan_inverse
from gwtopo.spectral.whitening import Whitener, extend

PHASES = 2 * LANES

#: The tables of a longer transform would leave the cache.
_LONGEST = 2**15

#: About so many samples are transformed together. More would leave the cache.
_BATCH_SAMPLES = 2**17


class BandWhitener:
    """As `whiten`, but it gives only the first `bins`, or up to seven more."""

    def __init__(self, whitener: Whitener, bins: int) -> None:
        self._whitener = whitener
        length = whitener.layout.length
        short = length // PHASES
        ones = np.ones(short, np.float32)
        self._inverse = plan_inverse(
            BandFilter(np.arange(short), ones, ones.astype(np.complex64), short), short
        )

        # The transform of a lane, and the conjugate of its mirror image, part its two phases.
        frequency = np.arange(bins + -bins % LANES)
        turns = np.exp(-2j * np.pi * np.outer(frequency, np.arange(PHASES)) / length)
        real, imag = turns[:, :LANES], turns[:, LANES:]
        weights = np.stack([real - 1j * imag, real + 1j * imag], axis=1) / 2
        self._weights = np.empty(weights.shape[:2], PACKED)
        self._weights["real"], self._weights["imag"] = weights.real, weights.imag
        # An inverse transform has the forward one's values in reverse.
        self._places = (np.column_stack([-frequency, frequency]) % short).astype(np.uint32)
        self._response = whitener.response.take(frequency, axis=1, mode="clip")

    @staticmethod
    def suits(whitener: Whitener) -> bool:
        length = whitener.layout.length
        return length % PHASES == 0 and 2 * PHASES <= length <= _LONGEST

    def whiten(self, strain: np.ndarray) -> np.ndarray:
        white = np.empty((len(strain), *self._response.shape), np.complex64)
        size = max(_BATCH_SAMPLES // (strain.shape[1] * self._whitener.layout.length), 1)
        for first in range(0, len(strain), size):
            some = slice(first, first + size)
            extended = extend(strain[some], self._whitener)
            lanes = extended.reshape(-1, extended.shape[2]).view(PACKED)
            phases = filtered_series(lanes, self._inverse)
            _join_phases(phases, self._places, self._weights, self._response, white[some])
        return white


@kernel
def _join_phases(
    phases: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    response: np.ndarray,
    white: np.ndarray,
) -> None:
    """Eight bins at a time: the terms of each are in the lanes, and are then summed across them."""
    events, detectors, bins = white.shape
    terms = unset_array(LANES, PACKED)
    for first in range(0, bins, LANES):  # outermost, so that each weight is fetched once
        for event in range(events):
            for detector in range(detectors):
                start = (event * detectors + detector) * phases.shape[2]
                for i in range(LANES):
                    k = unsigned64(first + i)
                    own = load(phases, start + places[k, 0]) * load(weights, 2 * (first + i))
                    mirror = scale_imag(load(phases, start + places[k, 1]), np.float32(-1))
                    store(terms, i, add_product(own, mirror, load(weights, 2 * (first + i) + 1)))
                filtered = lane_sums(terms) * load(response, detector * bins + first)
                store(white, (event * detectors + detector) * bins + first, filtered)
