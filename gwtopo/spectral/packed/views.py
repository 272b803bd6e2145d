"""Every view and correlation of a `SpectralPlan`, for packs of events."""

from collections.abc import Iterator
from typing import NamedTuple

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
from gwtopo.spectral.grid import Grid, window
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse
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
        self._frames = plan_frames(view.grid)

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
            series = filtered_series(transforms, self._inverse)[:, 0]
            if samples_needed(grid) > series.shape[1]:
                series = series.take(np.arange(samples_needed(grid)), axis=1, mode="wrap")
            _transform_frames(series, self._frames, values, plane)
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


class Frames(NamedTuple):
    """`Grid.matrix` in factors that spare three quarters of its products.

    The window is even, so samples that mirror about a frame's centre share their cosines and sines.
    Once the grid's middle frequency is turned to zero, so do frequencies that mirror about it.
    """

    hop: int
    turns: np.ndarray  #: complex64, for each lag from 0 up: the matrix at the middle frequency
    cosines: np.ndarray  #: (lags, frequencies from the middle up)
    sines: np.ndarray  #: likewise


def plan_frames(grid: Grid) -> Frames:
    lag = np.arange(len(grid.matrix) // 2 + 1) * grid.step / grid.hop
    frequencies = grid.shape[1]
    above_middle = (np.arange(frequencies // 2, frequencies) - (frequencies - 1) / 2) * grid.step
    middle = (grid.corner[1] - grid.lowest_frequency) * grid.width + frequencies / 2 * grid.step
    turns = window(lag) * np.exp(-2j * np.pi * lag * middle)
    turns[0] /= 2  # the central sample is its own mirror image
    angles = 2 * np.pi * np.outer(lag, above_middle)
    cosines, sines = np.array([np.cos(angles), np.sin(angles)], np.float32)
    return Frames(grid.hop, turns.astype(np.complex64), cosines, sines)


@kernel
def _transform_frames(series: np.ndarray, frames: Frames, values: np.ndarray, plane: int) -> None:
    """From ``(packs, samples)``, to one `plane` of ``(events, planes, times, frequencies)``."""
    hop, turns, cosines, sines = frames
    sums = unset_array(len(turns), PACKED)
    differences = unset_array(len(turns), PACKED)
    _, planes, times, frequencies = values.shape
    stride = planes * times * frequencies  # from one event to the next
    pairs = cosines.shape[1]
    for number in range(len(series)):
        for i in range(times):
            _fold_frame(series[number, i * hop :], turns, sums, differences)
            row = values[LANES * number, plane, i]
            # Two pairs at once keep the vector unit's pipeline full. The last two may overlap those
            # before. A grid is never narrower than four.
            for first in range(0, pairs, 2):
                j = min(first, pairs - 2)
                even = odd = next_even = next_odd = complex_zeros()
                for k in range(len(turns)):
                    total, difference = load(sums, k), load(differences, k)
                    even += total * cosines[k, unsigned64(j)]
                    odd += difference * sines[k, unsigned64(j)]
                    next_even += total * cosines[k, unsigned64(j + 1)]
                    next_odd += difference * sines[k, unsigned64(j + 1)]
                above, below = frequencies - pairs + j, pairs - 1 - j
                scatter(row, above, stride, even - times_i(odd))
                scatter(row, above + 1, stride, next_even - times_i(next_odd))
                scatter(row, below, stride, even + times_i(odd))
                scatter(row, below - 1, stride, next_even + times_i(next_odd))


@vectorised
def _fold_frame(
    frame: np.ndarray, turns: np.ndarray, sums: np.ndarray, differences: np.ndarray
) -> None:
    """Of the samples that mirror about the centre, each windowed and turned."""
    centre = len(turns) - 1
    for k in range(len(turns)):
        early = load(frame, centre - k) * turns[k].conjugate()
        late = load(frame, centre + k) * turns[k]
        store(sums, k, late + early)
        store(differences, k, late - early)
