"""One view on the device: its tables, and the launches from whitened strain to its results."""

from typing import Any

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.views import View

DeviceArray = Any

_ALIGNMENT = 8  # bytes: each view's results start with complex64


class DeviceView:
    """The tables of one view on the device, and the launches that use them.

    All views write their results to slices of one buffer of bytes, so that a batch needs only one
    download. A view's slice holds each of its fields in turn, for all the planes.
    """

    def __init__(self, view: View, cupy: Any, kernels: Kernels) -> None:
        self._view = view
        self._cupy = cupy
        self._kernels = kernels
        grid = view.grid
        self._detectors = cupy.asarray(np.array(view.detectors, np.int32))
        self._grid_band = self._upload(grid.band)
        self._matrix = cupy.asarray(grid.matrix)
        self._unwind = cupy.asarray(grid.unwind)
        self._box = cupy.asarray((np.array(grid.box) / grid.step).astype(np.float32))
        self._cells = grid.shape[0] * grid.shape[1]
        #: The type of each field of the results, and its number of items for each plane.
        self._fields = (
            (np.complex64, grid.max_zeros),  # the zeros, in cells
            (np.int32, 1),  # how many of them there are
            (np.float32, 1),  # NSM
            (np.int32, 1),  # the index of the chosen delay
            (np.uint16, self._cells),  # the codes of the power
        )
        #: The bytes of one event's temporary arrays, including the work areas of the FFTs.
        self.working_bytes = view.planes * (
            24 * grid.band.length + 12 * self._cells + 20 * grid.max_zeros
        )
        if view.coherence:
            self._searched = self._upload(view.coherence.searched)
            self._advance = cupy.asarray(view.coherence.advance)
            self.working_bytes += 48 * self._searched.length + 16 * grid.band.length

    def _upload(self, band: BandFilter) -> BandFilter:
        upload = self._cupy.asarray
        return BandFilter(upload(band.bins), upload(band.mirrored), upload(band.gain), band.length)

    def result_bytes(self, events: int) -> int:
        """The size of this view's slice of the results."""
        each = sum(np.dtype(kind).itemsize * count for kind, count in self._fields)
        size = events * self._view.planes * each
        padding = -size % _ALIGNMENT
        return size + padding

    def _split(self, results: DeviceArray, events: int) -> list[DeviceArray]:
        """The fields within a slice of the results, on the device or on the host."""
        fields = []
        start = 0
        for kind, count in self._fields:
            stop = start + events * self._view.planes * count * np.dtype(kind).itemsize
            fields.append(results[start:stop].view(kind))
            start = stop
        return fields

    def _take(self, white: DeviceArray, taken: BandFilter) -> DeviceArray:
        """The counterpart of `take_band`."""
        events, detectors, stored = white.shape
        tables = taken.bins, taken.mirrored, taken.gain
        length = taken.length
        band = self._cupy.empty((events * self._detectors.size, length), np.complex64)
        sizes = events, detectors, self._detectors.size, stored, taken.bins.size, length
        self._kernels.per_thread(
            "take_band", band.size, white, self._detectors, *tables, *sizes, band
        )
        return band

    def _band(self, white: DeviceArray, chosen: DeviceArray) -> DeviceArray:
        """The counterpart of `view_bands`. It writes the indices of the delays to `chosen`."""
        events = white.shape[0]
        length = self._view.grid.band.length
        each = self._take(white, self._grid_band)
        if not (coherence := self._view.coherence):
            return each
        searched = self._take(white, self._searched)
        series = self._cupy.fft.ifft(searched, norm="forward")
        span = self._searched.length, coherence.reach, coherence.count
        self._kernels.per_block("choose_delay", events, series, *span, chosen)
        band = self._cupy.empty((events, length), np.complex64)
        sizes = events, self._grid_band.bins.size, length
        self._kernels.per_thread("subtract", band.size, each, self._advance, chosen, *sizes, band)
        return band

    def fill(self, results: DeviceArray, white: DeviceArray, with_nsm: bool) -> None:
        """Launch the kernels that write this view's `results` for the whitened events."""
        grid = self._view.grid
        empty = self._cupy.empty
        per_thread = self._kernels.per_thread
        per_block = self._kernels.per_block
        zeros, kept, nsm, chosen, codes = self._split(results, white.shape[0])
        planes = kept.size
        times, columns = grid.shape
        max_zeros = grid.max_zeros

        series = self._cupy.fft.ifft(self._band(white, chosen), norm="forward")
        values = empty((planes, times, columns), np.complex64)
        power = empty((planes, times, columns), np.float32)
        sizes = planes, grid.band.length, grid.hop, len(grid.matrix), times, columns
        per_thread("stft", power.size, series, self._matrix, *sizes, values, power)
        per_thread("encode_power", power.size, power, planes, self._cells, codes)
        if with_nsm:
            per_block("normalised_maximum", planes, power, times, columns, nsm)

        minima = empty((planes, max_zeros), np.int32)
        counts = empty(planes, np.int32)
        proposed = empty((planes, max_zeros, 2), np.complex64)
        per_block("list_minima", planes, power, times, columns, max_zeros, minima, counts)
        found = values, self._unwind, minima, counts
        per_thread("refine", minima.size, *found, planes, times, columns, max_zeros, proposed)
        candidates = proposed, minima, counts
        per_block("compact", planes, *candidates, self._box, columns, max_zeros, zeros, kept)

    def unpack(self, results: np.ndarray, events: int, with_nsm: bool) -> Planes:
        """The planes in this view's downloaded `results`."""
        grid = self._view.grid
        coherence = self._view.coherence
        zeros, kept, nsm, chosen, codes = self._split(results, events)
        filled = np.arange(grid.max_zeros) < kept[:, None]
        cells = zeros[filled.ravel()].view(np.float32).reshape(-1, 2)
        return Planes(
            zeros=cells.astype(np.float64) * grid.step,
            offsets=np.r_[0, np.cumsum(kept, dtype=np.int64)],
            power=codes.reshape(-1, *grid.shape),
            nsm=nsm.astype(np.float64) if with_nsm else np.zeros(len(kept)),
            delay=coherence.delays[chosen] if coherence else np.zeros(len(kept)),
        )
