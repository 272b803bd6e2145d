"""Every view and correlation of a `SpectralPlan`, from one packed copy of the whitened events."""

from collections.abc import Iterator

import numpy as np

from gwtopo.common.compiled.lanes import LANES
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse
from gwtopo.spectral.packed.layout import pack, unpack
from gwtopo.spectral.packed.views import CoherentPackedView, PackedView


class PackedTransforms:
    """Each method takes whitened, complex64 ``(events, detectors, bins)``."""

    def __init__(self, plan: SpectralPlan) -> None:
        self._plan = plan
        self._views = [
            CoherentPackedView(view, view.coherence) if view.coherence else PackedView(view)
            for view in plan.views
        ]
        self._bins = 1 + max((int(view.grid.band.bins.max()) for view in plan.views), default=0)
        self._filters = _plan_filters(plan.correlator) if plan.correlator else []

    def views(self, white: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each view, the ``(planes, times, frequencies)`` STFTs and each plane's delay."""
        packed = [_pack(white, detector, self._bins) for detector in range(white.shape[1])]
        for view, planned in zip(self._plan.views, self._views, strict=True):
            values, delay = planned.transform(packed)
            planes = len(white) * view.planes
            yield values[:planes], delay[:planes]

    def correlate(self, white: np.ndarray, correlator: Correlator) -> np.ndarray:
        """As `gwtopo.spectral.correlation.correlate`."""
        detectors, filters, bins = correlator.filters.shape
        lanes = len(white) + -len(white) % LANES
        results = np.empty((lanes, detectors, filters * correlator.kept), np.complex64)
        for row, detector in enumerate(correlator.detectors):
            for number, transforms in enumerate(_pack(white, detector, bins)):
                series = filtered_series(transforms[None], self._filters[row])
                unpack(series.reshape(1, -1), results[LANES * number :], row)
        return results[: len(white)].reshape(-1, detectors, filters, correlator.kept)


def _plan_filters(correlator: Correlator) -> list[InversePlan]:
    bins = np.arange(correlator.filters.shape[2])
    unmirrored = np.ones(len(bins), np.float32)
    bands = (BandFilter(bins, unmirrored, gains, correlator.length) for gains in correlator.filters)
    return [plan_inverse(band, correlator.kept) for band in bands]


def _pack(white: np.ndarray, detector: int, bins: int) -> np.ndarray:
    """One detector's lowest `bins`. The last event also fills the lanes that are left over."""
    events, detectors, _ = white.shape
    padded = np.minimum(np.arange(events + -events % LANES), events - 1)
    return pack(white.reshape(events * detectors, -1), padded * detectors + detector, bins)
