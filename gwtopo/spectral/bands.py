"""Bring only the band in use back from the Fourier domain, as a short complex series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import unsigned, vectorised
from gwtopo.spectral.long_transforms import unscaled_inverse


class BandFilter(NamedTuple):
    """A band of a Fourier transform: which bins it takes, and the factor on each."""

    bins: np.ndarray  #: int32: where each lies in the transform
    mirrored: np.ndarray  #: float32: -1 if it is stored as its conjugate, else 1
    gain: np.ndarray  #: complex64
    length: int  #: of the series that they become


def take_band(transform: np.ndarray, detectors: Sequence[int], taken: BandFilter) -> np.ndarray:
    """The filtered band of some `detectors`, padded with zeros to the length of its series.

    `transform` is complex64 ``(events, all detectors, bins)``, and the result is
    ``(events, len(detectors), taken.length)``.
    """
    band = np.empty((len(transform), len(detectors), taken.length), np.complex64)
    _take(transform, np.array(detectors), taken.bins, taken.mirrored, taken.gain, band)
    return band


def to_series(band: np.ndarray) -> np.ndarray:
    """The unscaled inverse transform, which may overwrite `band`."""
    return unscaled_inverse(band)


@vectorised
def _take(
    transform: np.ndarray,
    detectors: np.ndarray,
    bins: np.ndarray,
    mirrored: np.ndarray,
    gain: np.ndarray,
    band: np.ndarray,
) -> None:
    for event in range(len(band)):
        for plane in range(len(detectors)):
            source = transform[event, detectors[plane]]
            row = band[event, plane]
            for k in range(len(bins)):
                value = source[unsigned(bins[k])]
                row[k] = complex(value.real, value.imag * mirrored[k]) * gain[k]
            for k in range(len(bins), len(row)):
                row[unsigned(k)] = 0
