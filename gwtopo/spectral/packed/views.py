"""The STFTs of one view, for packs of events."""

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
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.packed.fft import filtered_series, plan_inverse
from gwtopo.spectral.packed.layout import pack
from gwtopo.spectral.views import Coherence, View

#: So many frequencies are summed at once, which keeps the vector unit's pipeline full.
_TOGETHER = 4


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
