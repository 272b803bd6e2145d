"""Every view and correlation of a `SpectralPlan`, for packs of events."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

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
from gwtopo.spectral.packed.filters import EventsInLanes, FiltersInLanes
from gwtopo.spectral.packed.frames import samples_needed, transform_frames
from gwtopo.spectral.packed.layout import filling_lanes, pack, unpack
from gwtopo.spectral.views import View

_Filters = EventsInLanes | FiltersInLanes

#: The ``(planes, times, frequencies)`` STFTs of a view, and each plane's delay.
_Planes = tuple[np.ndarray, np.ndarray]


class PackedTransforms:
    """Each method takes whitened, complex64 ``(events, detectors, bins)``.

    The lanes hold events. For a single one they hold its planes, views or filters instead.
    """

    def __init__(self, plan: SpectralPlan) -> None:
        self._plan = plan
        self._views = [
            CoherentPackedView([view], EventsInLanes) if view.coherence else PackedView(view)
            for view in plan.views
        ]
        self._bins = 1 + max((int(view.grid.band.bins.max()) for view in plan.views), default=0)
        self._filters = self._plan_filters(EventsInLanes)

    def views(self, white: np.ndarray) -> Iterator[_Planes]:
        """For each view in turn."""
        packed = [_pack(white, detector, self._bins) for detector in range(white.shape[1])]
        together = self._coherent_of_one(packed) if len(white) == 1 else {}
        for view, planned in zip(self._plan.views, self._views, strict=True):
            planes = len(white) * view.planes
            if view in together:
                values, delay = together[view]
            elif view.coherence or planes > LANES:
                values, delay = planned.transform(packed)
            else:
                values, delay = planned.transform_few(white, self._bins)
            yield values[:planes], delay[:planes]

    def _coherent_of_one(self, packed: list[np.ndarray]) -> dict[View, _Planes]:
        found: dict[View, _Planes] = {}
        for views, planned in self._views_in_lanes:
            values, delay = planned.transform(packed)
            found |= {view: (values[lane:], delay[lane:]) for lane, view in enumerate(views)}
        return found

    @cached_property
    def _views_in_lanes(self) -> list[tuple[list[View], "CoherentPackedView"]]:
        """Packs of coherent views that differ only in their chirp mass."""
        alike = defaultdict(list)
        for view in self._plan.views:
            if view.coherence:
                grid = view.grid
                alike[view.detectors, grid.width, grid.corner, grid.box].append(view)
        packs = (own[i : i + LANES] for own in alike.values() for i in range(0, len(own), LANES))
        return [(views, CoherentPackedView(views, FiltersInLanes)) for views in packs]

    def correlate(self, white: np.ndarray, correlator: Correlator) -> np.ndarray:
        """As `gwtopo.spectral.correlation.correlate`."""
        if len(white) == 1:
            return self._correlate_one(white, correlator)
        detectors, filters, bins = correlator.filters.shape
        lanes = len(white) + -len(white) % LANES
        results = np.empty((lanes, detectors, filters * correlator.kept), np.complex64)
        for row, detector in enumerate(correlator.detectors):
            for number, transforms in enumerate(_pack(white, detector, bins)):
                series = self._filters[row].series(transforms[None])
                unpack(series.reshape(1, -1), results[LANES * number :], row)
        return results[: len(white)].reshape(-1, detectors, filters, correlator.kept)

    def _correlate_one(self, white: np.ndarray, correlator: Correlator) -> np.ndarray:
        detectors, filters, bins = correlator.filters.shape
        results = np.empty((filters + -filters % LANES, detectors, correlator.kept), np.complex64)
        for row, detector in enumerate(correlator.detectors):
            series = self._filters_in_lanes[row].series(_pack(white, detector, bins))
            unpack(series.reshape(len(series), -1), results, row)
        return np.ascontiguousarray(results[None, :filters].swapaxes(1, 2))

    @cached_property
    def _filters_in_lanes(self) -> list[_Filters]:
        return self._plan_filters(FiltersInLanes)

    def _plan_filters(self, kind: type[_Filters]) -> list[_Filters]:
        """Those of each of the correlator's detectors."""
        if not (correlator := self._plan.correlator):
            return []
        bins = np.arange(correlator.filters.shape[2], dtype=np.int32)
        unmirrored = np.ones(len(bins), np.float32)
        return [
            kind(BandFilter(bins, unmirrored, gains, correlator.length), correlator.kept)
            for gains in correlator.filters
        ]


def _pack(white: np.ndarray, detector: int, bins: int) -> np.ndarray:
    """One detector's lowest `bins`."""
    events, detectors, _ = white.shape
    rows = filling_lanes(events) * detectors + detector
    return pack(white.reshape(events * detectors, -1), rows, bins)


class PackedView:
    """A view with a plane for each of its detectors."""

    def __init__(
        self, view: View, band: BandFilter | None = None, kind: type[_Filters] = EventsInLanes
    ) -> None:
        self._view = view
        band = band or view.grid.band
        self._filter = kind(band, min(samples_needed(view.grid), band.length))

    def transform(self, white: list[np.ndarray]) -> _Planes:
        """Each plane's STFT and delay, from each detector's ``(packs, bins)`` whitened transforms.

        There are results for every lane, with the planes of each event adjacent.
        """
        values = self._stft([white[detector] for detector in self._view.detectors])
        return values, np.zeros(len(values))

    def transform_few(self, white: np.ndarray, bins: int) -> _Planes:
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
            series = self._filter.series(transforms)[:, 0]
            if samples_needed(grid) > series.shape[1]:
                series = series.take(np.arange(samples_needed(grid)), axis=1, mode="wrap")
            transform_frames(series, grid.frames, values, plane)
        return values.reshape(-1, *grid.shape)


class CoherentPackedView(PackedView):
    """Views that combine two detectors into one plane: see `Coherence`.

    With `FiltersInLanes` there may be a view for each lane, if they differ only in their gains.
    """

    def __init__(self, views: Sequence[View], kind: type[_Filters]) -> None:
        # The detectors are combined over the band's own bins, and the gain is applied after.
        band = views[0].grid.band
        in_order = np.arange(len(band.bins), dtype=np.int32)
        gains = np.array([view.grid.band.gain for view in views]) * np.float32(0.5**0.5)
        combined = BandFilter(in_order, np.abs(band.mirrored), gains, band.length)
        super().__init__(views[0], combined, kind)

        coherences = [view.coherence for view in views if view.coherence]
        self._coherence = first = coherences[0]
        searched = first.searched._replace(gain=np.array([c.searched.gain for c in coherences]))
        self._searched = kind(searched, 2 * (first.reach + first.count))

    def transform(self, white: list[np.ndarray]) -> _Planes:
        coherence = self._coherence
        band = self._view.grid.band
        first, second = (white[detector] for detector in self._view.detectors)
        peaks = np.empty((len(first), len(coherence.delays), LANES), np.float32)
        fixed = self._searched.series(first)
        moved = self._searched.series(second)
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
