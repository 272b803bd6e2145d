"""Every view and correlation of a `SpectralPlan`, for packs of events."""

from collections.abc import Iterator

import numpy as np

from gwtopo.common.compiled import vectorised
from gwtopo.common.compiled.lanes import (
    LANES,
    larger,
    load,
    scale_imag,
    spread,
    squared_modulus,
    store,
)
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse
from gwtopo.spectral.packed.frames import samples_needed, transform_frames
from gwtopo.spectral.packed.layout import pack, unpack
from gwtopo.spectral.views import Coherence, View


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
            planes = len(white) * view.planes
            if view.coherence or planes > LANES:
                values, delay = planned.transform(packed)
            else:
                values, delay = planned.transform_few(white, self._bins)
            yield values[:planes], delay[:planes]

    def correlate(self, white: np.ndarray, correlator: Correlator) -> np.ndarray:
        """As `gwtopo.spectral.bands.correlate`."""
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


class PackedView:
    """A view with a plane for each of its detectors."""

    def __init__(self, view: View, band: BandFilter | None = None) -> None:
        self._view = view
        band = band or view.grid.band
        self._inverse = plan_inverse(band, min(samples_needed(view.grid), band.length))

    def transform(self, white: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each plane's STFT and delay, from each detector's ``(packs, bins)`` whitened transforms.

        There are results for every lane, with the planes of each event adjacent.
        """
        values = self._stft([white[detector] for detector in self._view.detectors])
        return values, np.zeros(len(values))

    def transform_few(self, white: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """The same, from the lowest `bins` of events so few that all their planes fit in a pack."""
        events, detectors, _ = white.shape
        rows = [event * detectors + row for event in range(events) for row in self._view.detectors]
        rows += rows[:1] * (LANES - len(rows))
        values = self._stft([pack(white.reshape(events * detectors, -1), np.array(rows), bins)])
        return values, np.zeros(LANES)

    def _stft(self, planes: list[np.ndarray]) -> np.ndarray:
        grid = self._view.grid
        values = np.empty((LANES * len(planes[0]), len(planes), *grid.shape), np.complex64)
        for plane, transforms in enumerate(planes):
            series = filtered_series(transforms, self._inverse)[:, 0]
            if samples_needed(grid) > series.shape[1]:
                series = series.take(np.arange(samples_needed(grid)), axis=1, mode="wrap")
            transform_frames(series, grid.frames, values, plane)
        return values.reshape(-1, *grid.shape)


class CoherentPackedView(PackedView):
    """A view that combines two detectors into one plane: see `Coherence`."""

    def __init__(self, view: View, coherence: Coherence) -> None:
        # The detectors are combined over the band's own bins, and the gain is applied after.
        band = view.grid.band
        in_order = np.arange(len(band.bins))
        gain = band.gain * np.float32(0.5**0.5)
        super().__init__(view, BandFilter(in_order, np.abs(band.mirrored), gain, band.length))
        self._coherence = coherence
        self._searched = plan_inverse(coherence.searched, 2 * (coherence.reach + coherence.count))

    def transform(self, white: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        coherence = self._coherence
        band = self._view.grid.band
        first, second = (white[detector] for detector in self._view.detectors)
        peaks = np.empty((len(first), len(coherence.delays), LANES), np.float32)
        fixed = filtered_series(first, self._searched)
        moved = filtered_series(second, self._searched)
        _find_peaks(fixed, moved, coherence.reach, coherence.count, peaks)
        chosen = peaks.argmax(axis=1).ravel()
        difference = pack(coherence.advance, chosen, len(band.bins))
        _subtract_advanced(first, second, band.bins, band.mirrored, difference)
        return self._stft([difference]), coherence.delays[chosen]


@vectorised
def _find_peaks(
    first: np.ndarray, second: np.ndarray, reach: int, count: int, peaks: np.ndarray
) -> None:
    """For each delay, the tallest power of the difference of two series, at every other time."""
    for number in range(len(first)):
        fixed = first[number]
        moved = second[number]
        for shift in range(2 * reach + 1):
            peak = spread(np.float32(0))
            for k in range(count):
                difference = load(fixed, reach + 2 * k) - load(moved, shift + 2 * k)
                peak = larger(peak, squared_modulus(difference))
            store(peaks[number], LANES * shift, peak)


@vectorised
def _subtract_advanced(
    first: np.ndarray,
    second: np.ndarray,
    bins: np.ndarray,
    mirrored: np.ndarray,
    band: np.ndarray,
) -> None:
    """Overwrite the factors in `band`, which advance `second`, with the difference that results."""
    for number in range(len(first)):
        for k in range(len(bins)):
            fixed = scale_imag(load(first[number], bins[k]), mirrored[k])
            moved = scale_imag(load(second[number], bins[k]), mirrored[k])
            store(band[number], k, fixed - moved * load(band[number], k))
