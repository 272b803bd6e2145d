"""One view on the device: its tables, and the launches from whitened strain to its results."""

from typing import Any

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.spectral.bands import Selection
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.views import View

DeviceArray = Any


class DeviceView:
    """Results go to a parcel: a slice of the one buffer that is downloaded.

    For all its planes a parcel holds, in turn: room for the zeros, their counts, NSM, the chosen
    delay, and the power in 16 bits.
    """

    def __init__(self, view: View, cupy: Any, kernels: Kernels) -> None:
        self._view, self._cupy, self._kernels = view, cupy, kernels
        grid, upload = view.grid, cupy.asarray
        self._detectors = upload(np.array(view.detectors, np.int32))
        self._own = self._upload(grid.band)
        self._matrix, self._unwind = upload(grid.matrix), upload(grid.unwind)
        self._box = upload((np.array(grid.box) / grid.step).astype(np.float32))
        self._cells = grid.shape[0] * grid.shape[1]
        self._fields = (
            *((np.complex64, grid.room), (np.int32, 1), (np.float32, 1), (np.int32, 1)),
            (np.uint16, self._cells),
        )
        #: Per event, with as much again for the work areas of the FFTs.
        self.working_bytes = view.planes * (
            24 * grid.band.length + 12 * self._cells + 20 * grid.room
        )
        if view.coherence:
            self._searched = self._upload(view.coherence.searched)
            self._advance = upload(view.coherence.advance)
            self.working_bytes += 48 * self._searched.length + 16 * grid.band.length

    def _upload(self, selection: Selection) -> Selection:
        bins, mirrored, gain = map(self._cupy.asarray, selection[:3])
        return Selection(bins, mirrored, gain, selection.length)

    def parcel_bytes(self, events: int) -> int:
        each = sum(np.dtype(kind).itemsize * count for kind, count in self._fields)
        size = events * self._view.planes * each
        return size + -size % 8

    def _split(self, parcel: DeviceArray, events: int) -> list[DeviceArray]:
        fields, start = [], 0
        for kind, count in self._fields:
            stop = start + events * self._view.planes * count * np.dtype(kind).itemsize
            fields.append(parcel[start:stop].view(kind))
            start = stop
        return fields

    def _take(self, white: DeviceArray, selection: Selection) -> DeviceArray:
        (events, detectors, stored), (*tables, length) = white.shape, selection
        band = self._cupy.empty((events * self._detectors.size, length), np.complex64)
        sizes = events, detectors, self._detectors.size, stored, selection.bins.size, length
        self._kernels.per_thread(
            "take_band", band.size, white, self._detectors, *tables, *sizes, band
        )
        return band

    def _band(self, white: DeviceArray, chosen: DeviceArray) -> DeviceArray:
        events, length = white.shape[0], self._view.grid.band.length
        each = self._take(white, self._own)
        if not (coherence := self._view.coherence):
            return each
        searched = self._take(white, self._searched)
        series = self._cupy.fft.ifft(searched, norm="forward")
        span = self._searched.length, coherence.first, coherence.count
        self._kernels.per_block("choose_delay", events, series, *span, chosen)
        band = self._cupy.empty((events, length), np.complex64)
        sizes = events, self._own.bins.size, length
        self._kernels.per_thread("subtract", band.size, each, self._advance, chosen, *sizes, band)
        return band

    def fill(self, parcel: DeviceArray, white: DeviceArray, with_nsm: bool) -> None:
        grid, empty = self._view.grid, self._cupy.empty
        per_thread, per_block = self._kernels.per_thread, self._kernels.per_block
        zeros, kept, nsm, chosen, codes = self._split(parcel, white.shape[0])
        planes, (times, width), room = kept.size, grid.shape, grid.room

        series = self._cupy.fft.ifft(self._band(white, chosen), norm="forward")
        values = empty((planes, times, width), np.complex64)
        power = empty((planes, times, width), np.float32)
        sizes = planes, grid.band.length, grid.hop, len(grid.matrix), times, width
        per_thread("stft", power.size, series, self._matrix, *sizes, values, power)
        per_thread("encode_power", power.size, power, planes, self._cells, codes)
        if with_nsm:
            per_block("normalised_maximum", planes, power, times, width, nsm)

        minima, counts = empty((planes, room), np.int32), empty(planes, np.int32)
        proposed = empty((planes, room, 2), np.complex64)
        per_block("list_minima", planes, power, times, width, room, minima, counts)
        found = values, self._unwind, minima, counts
        per_thread("refine", minima.size, *found, planes, times, width, room, proposed)
        per_block("compact", planes, proposed, minima, counts, self._box, width, room, zeros, kept)

    def unpack(self, parcel: np.ndarray, events: int, with_nsm: bool) -> Planes:
        grid, coherence = self._view.grid, self._view.coherence
        zeros, kept, nsm, chosen, codes = self._split(parcel, events)
        filled = np.arange(grid.room) < kept[:, None]
        cells = zeros[filled.ravel()].view(np.float32).reshape(-1, 2)
        return Planes(
            zeros=cells.astype(np.float64) * grid.step,
            offsets=np.r_[0, np.cumsum(kept, dtype=np.int64)],
            power=codes.reshape(-1, *grid.shape),
            nsm=nsm.astype(np.float64) if with_nsm else np.zeros(len(kept)),
            delay=coherence.delays[chosen] if coherence else np.zeros(len(kept)),
        )
