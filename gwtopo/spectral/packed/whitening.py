"""The lowest bins of whitened events, for views that need no others.

Here the lanes do not hold events. Sixteen samples in a row are read as one `PACKED` value, so each
lane holds two of the 16 *phases* of a series: every 16th sample, from some start. One short FFT
transforms all phases, and each bin of the whole is a weighted sum over them.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline_allocating, kernel, unsigned64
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
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse
from gwtopo.spectral.whitening import Whitener, extend

PHASES = 2 * LANES

#: The tables of a longer transform would leave the cache.
_LONGEST = 2**15


class _Tables(NamedTuple):
    scale: np.ndarray  #: this and the next are as in `Whitener`
    ramp: np.ndarray
    inverse: InversePlan  #: of the phases; it gives the forward transform's values in reverse
    places: np.ndarray  #: (bins, 2): where a bin, and its mirror image, lie in those
    weights: np.ndarray  #: (bins, 2) of `PACKED`: on the first, and on the conjugate of the second
    response: np.ndarray  #: (detectors, bins)


class BandWhitener:
    """As `whiten`, but it gives only the first `bins`, or up to seven more."""

    def __init__(self, whitener: Whitener, bins: int) -> None:
        length = whitener.layout.length
        short = length // PHASES
        ones = np.ones(short, np.float32)
        unfiltered = BandFilter(np.arange(short), ones, ones.astype(np.complex64), short)

        # The transform of a lane, and the conjugate of its mirror image, part its two phases.
        frequency = np.arange(bins + -bins % LANES)
        turns = np.exp(-2j * np.pi * np.outer(frequency, np.arange(PHASES)) / length)
        real, imag = turns[:, :LANES], turns[:, LANES:]
        factors = np.stack([real - 1j * imag, real + 1j * imag], axis=1) / 2
        weights = np.empty(factors.shape[:2], PACKED)
        weights["real"], weights["imag"] = factors.real, factors.imag
        self._tables = _Tables(
            scale=whitener.scale,
            ramp=whitener.ramp,
            inverse=plan_inverse(unfiltered, short),
            places=(np.column_stack([-frequency, frequency]) % short).astype(np.uint32),
            weights=weights,
            response=whitener.response.take(frequency, axis=1, mode="clip"),
        )

    @staticmethod
    def suits(whitener: Whitener) -> bool:
        length = whitener.layout.length
        return length % PHASES == 0 and 2 * PHASES <= length <= _LONGEST

    def whiten(self, strain: np.ndarray) -> np.ndarray:
        white = np.empty((len(strain), *self._tables.response.shape), np.complex64)
        _whiten_each(strain, self._tables, white)
        return white


@kernel
def _whiten_each(strain: np.ndarray, tables: _Tables, white: np.ndarray) -> None:
    """One event at a time, so that it stays in the cache. That is worth compiling the FFT again."""
    detectors = strain.shape[1]
    lanes = unset_array((detectors, tables.inverse.kept), PACKED)
    extended = flat_view(lanes, np.float32).reshape(1, detectors, PHASES * tables.inverse.kept)
    for event in range(len(strain)):
        extend(strain[event : event + 1], tables.scale, tables.ramp, extended)
        _join_phases(filtered_series(lanes, tables.inverse), tables, white[event])


@inline_allocating
def _join_phases(phases: np.ndarray, tables: _Tables, white: np.ndarray) -> None:
    """Eight bins at a time: the terms of each are in the lanes, and are then summed across them."""
    places, weights = tables.places, tables.weights
    detectors, bins = white.shape
    terms = unset_array(LANES, PACKED)
    for first in range(0, bins, LANES):  # outermost, so that each weight is fetched once
        for detector in range(detectors):
            start = detector * phases.shape[2]
            for i in range(LANES):
                k = first + i
                own = load(phases, start + places[unsigned64(k), 0])
                mirror = scale_imag(load(phases, start + places[unsigned64(k), 1]), np.float32(-1))
                term = add_product(own * load(weights, 2 * k), mirror, load(weights, 2 * k + 1))
                store(terms, i, term)
            place = detector * bins + first
            store(white, place, lane_sums(terms) * load(tables.response, place))
