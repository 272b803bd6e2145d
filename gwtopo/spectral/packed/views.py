"""Every view and correlation of a `SpectralPlan`, for packs of events."""

from collections.abc import Iterator

import numpy as np

from gwtopo.common.compiled import kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    complex_zeros,
    larger,
    load,
    scale_imag,
    scatter,
    spread,
    squared_modulus,
    store,
    times_i,
)
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse
from gwtopo.spectral.packed.layout import pack, unpack
from gwtopo.spectral.views import Coherence, View

#: So many frequencies are summed at once, which keeps the vector unit's pipeline full.
_TOGETHER = 4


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

    def _stft(self, planes: list[np.ndarray]) -> np.ndarray:
        grid = self._view.grid
        values = np.empty((LANES * len(planes[0]), len(planes), *grid.shape), np.complex64)
        for plane, transforms in enumerate(planes):
            write_stft(filtered_series(transforms, self._inverse)[:, 0], grid, values, plane)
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


def samples_needed(grid: Grid) -> int:
    """How much of the series the frames cover. The last of them may wrap around its end."""
    return (grid.shape[0] - 1) * grid.hop + len(grid.matrix)


def write_stft(series: np.ndarray, grid: Grid, values: np.ndarray, plane: int) -> None:
    """From ``(packs, samples)``, to one `plane` of ``(events, planes, times, frequencies)``."""
    if samples_needed(grid) > series.shape[1]:
        series = series.take(np.arange(samples_needed(grid)), axis=1, mode="wrap")
    _transform_frames(series, grid.hop, grid.real_matrix, values, plane)


@kernel
def _transform_frames(
    series: np.ndarray, hop: int, matrix: np.ndarray, values: np.ndarray, plane: int
) -> None:
    folded = unset_array(len(matrix), PACKED)
    _, planes, times, frequencies = values.shape
    stride = planes * times * frequencies  # from one event to the next
    for number in range(len(series)):
        for i in range(times):
            _fold_frame(series[number, i * hop :], folded)
            row = values[LANES * number, plane, i]
            for first in range(0, frequencies, _TOGETHER):
                # The last four may overlap those before. A grid is never narrower than four.
                j = min(first, frequencies - _TOGETHER)
                a = b = c = d = complex_zeros()
                for k in range(len(folded)):
                    sample = load(folded, k)
                    a += sample * matrix[k, unsigned64(j)]
                    b += sample * matrix[k, unsigned64(j + 1)]
                    c += sample * matrix[k, unsigned64(j + 2)]
                    d += sample * matrix[k, unsigned64(j + 3)]
                scatter(row, j, stride, a)
                scatter(row, j + 1, stride, b)
                scatter(row, j + 2, stride, c)
                scatter(row, j + 3, stride, d)


@vectorised
def _fold_frame(frame: np.ndarray, folded: np.ndarray) -> None:
    """The sums and the differences of mirrored samples, which `Grid.real_matrix` expects."""
    reach = len(folded) // 2
    store(folded, reach, load(frame, reach))
    for k in range(reach):
        early = load(frame, k)
        late = load(frame, 2 * reach - k)
        store(folded, k, late + early)
        store(folded, 2 * reach - k, times_i(late - early))
