"""Correlate whitened events with a set of filters, over a short span of time."""

from dataclasses import dataclass

import numpy as np

from gwtopo.common.compiled import vectorised
from gwtopo.spectral.bands import to_series
from gwtopo.spectral.whitening import Crop


@dataclass(frozen=True, eq=False)
class Correlator:
    """Tables that turn some detectors' whitened transforms into short complex series."""

    crop: Crop  #: which the transforms must have been through; often that of the views
    detectors: np.ndarray  #: int32: the rows of an event that are used
    filters: np.ndarray  #: complex64 (detectors, filters, bins): the factor on each bin from 0 Hz
    length: int  #: of the inverse transform, which sets the sample rate
    kept: int  #: how many of its samples are kept, from the first


def correlate(white: np.ndarray, plan: Correlator) -> np.ndarray:
    """Complex64 ``(events, detectors, filters, kept)`` from ``(events, all detectors, bins)``."""
    shape = plan.filters.shape[:2]
    correlations = np.empty((len(white), *shape, plan.kept), np.complex64)
    products = np.empty((shape[1], plan.length), np.complex64)  # one detector's stay in the cache
    for event, transforms in enumerate(white):
        for row, detector in enumerate(plan.detectors):
            _multiply(transforms[detector], plan.filters[row], products)
            correlations[event, row] = to_series(products)[:, : plan.kept]
    return correlations


@vectorised
def _multiply(transform: np.ndarray, filters: np.ndarray, products: np.ndarray) -> None:
    """Multiply the transform by each filter, and pad it with zeros."""
    for number in range(len(filters)):
        gain = filters[number]
        row = products[number]
        rest = row[len(gain) :]
        for k in range(len(gain)):
            row[k] = transform[k] * gain[k]
        for k in range(len(rest)):
            rest[k] = 0
