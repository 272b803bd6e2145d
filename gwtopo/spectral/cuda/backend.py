"""The CuPy back end: one upload, a fixed chain of launches and one download for each batch."""

from typing import Any

import numpy as np

from gwtopo.errors import RunError
from gwtopo.spectral.backend import Planes, SpectralPlan, join
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.grid import Grid

MAX_BATCH = 512

#: The share of the device's free memory that a batch may plan to fill.
_MEMORY_SHARE = 0.5

DeviceArray = Any


class CudaBackend:
    def __init__(self, plan: SpectralPlan, cupy: Any) -> None:
        self._cupy, self._kernels, self._plan = cupy, Kernels(cupy), plan
        whitener = plan.whitener
        tables = whitener.scale, whitener.ramp, whitener.response
        self._scale, self._ramp, self._response = map(cupy.asarray, tables)
        self._grid = _DeviceGrid(plan.grid, cupy, self._kernels)
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.batch_size = max(1, min(MAX_BATCH, int(_MEMORY_SHARE * free / self._event_bytes())))

    def _event_bytes(self) -> int:
        """Every buffer at once, with as much again for the FFTs' work areas."""
        whitening = 20 * self._plan.whitener.layout.length
        return len(self._plan.whitener.scale) * (whitening + self._grid.plane_bytes)

    def transform(self, strain: np.ndarray) -> Planes:
        """Halves `batch_size`, for good, each time that the device runs out of memory."""
        # CuPy keeps FFT plans per thread, without a limit on their work areas.
        self._cupy.fft.config.get_plan_cache().set_size(4)
        done, parts = 0, []
        while done < len(strain):
            batch = strain[done : done + self.batch_size]
            if (planes := self._attempt(batch)) is not None:
                parts.append(planes)
                done += len(batch)
                continue
            if len(batch) == 1:
                raise RunError("the GPU has too little free memory for even one event")
            self.batch_size = len(batch) // 2
            self._cupy.fft.config.get_plan_cache().clear()
            self._cupy.get_default_memory_pool().free_all_blocks()
        return join(parts)

    def _attempt(self, strain: np.ndarray) -> Planes | None:
        """None if memory ran out. Leaving this frame releases the buffers that were taken."""
        try:
            white = self._whiten(self._cupy.asarray(strain))
            count = white.shape[0]
            parcel = self._cupy.empty(self._grid.parcel_bytes(count), np.uint8)
            self._grid.fill(parcel, self._grid.band(white))
            return self._grid.unpack(self._cupy.asnumpy(parcel), count)
        except MemoryError:
            return None
        except RuntimeError as error:
            if "CUFFT_ALLOC_FAILED" in str(error) or "out of memory" in str(error):
                return None
            raise

    def _whiten(self, strain: DeviceArray) -> DeviceArray:
        events, detectors, samples = strain.shape
        series, length = events * detectors, self._plan.whitener.layout.length
        extended = self._cupy.empty((series, length), np.float32)
        sizes = series, detectors, samples, self._ramp.size, length
        launch = self._kernels.per_thread
        launch("extend", extended.size, strain, self._scale, self._ramp, *sizes, extended)
        transform = self._cupy.fft.rfft(extended)
        bins = transform.shape[1]
        launch("filter", transform.size, self._response, series, detectors, bins, transform)
        return transform


class _DeviceGrid:
    """A grid's tables on the device, and the launches from a band to a parcel of results.

    A parcel is one buffer, so that one download fetches it. For all its planes it holds, in turn:
    room for the zeros, their counts, NSM, and the power in 16 bits.
    """

    def __init__(self, grid: Grid, cupy: Any, kernels: Kernels) -> None:
        self._grid, self._cupy, self._kernels = grid, cupy, kernels
        self._band = [
            cupy.asarray(a) for a in (grid.bins.astype(np.int32), grid.mirrored, grid.gain)
        ]
        self._matrix, self._unwind = cupy.asarray(grid.matrix), cupy.asarray(grid.unwind)
        self._box = cupy.asarray(np.array(grid.box, np.float32) / np.float32(grid.step))
        self._cells = grid.shape[0] * grid.shape[1]
        self._fields = (
            (np.complex64, grid.room),
            (np.int32, 1),
            (np.float32, 1),
            (np.uint16, self._cells),
        )
        self.plane_bytes = 24 * grid.series_length + 14 * self._cells + 28 * grid.room

    def parcel_bytes(self, planes: int) -> int:
        size = planes * sum(np.dtype(kind).itemsize * count for kind, count in self._fields)
        return size + -size % 8

    def _split(self, parcel: DeviceArray, planes: int) -> list[DeviceArray]:
        views, start = [], 0
        for kind, count in self._fields:
            stop = start + planes * count * np.dtype(kind).itemsize
            views.append(parcel[start:stop].view(kind))
            start = stop
        return views

    def band(self, white: DeviceArray) -> DeviceArray:
        series, stored = white.shape
        length = self._grid.series_length
        band = self._cupy.empty((series, length), np.complex64)
        sizes = series, stored, len(self._grid.bins), length
        self._kernels.per_thread("take_band", band.size, white, *self._band, *sizes, band)
        return band

    def fill(self, parcel: DeviceArray, band: DeviceArray) -> None:
        grid, empty = self._grid, self._cupy.empty
        per_thread, per_block = self._kernels.per_thread, self._kernels.per_block
        planes, (times, width), room = band.shape[0], grid.shape, grid.room
        zeros, kept, nsm, codes = self._split(parcel, planes)

        series = self._cupy.fft.ifft(band, norm="forward")
        values = empty((planes, times, width), np.complex64)
        power = empty((planes, times, width), np.float32)
        sizes = planes, grid.series_length, grid.hop, len(grid.matrix), times, width
        per_thread("stft", power.size, series, self._matrix, *sizes, values, power)
        per_thread("encode_power", power.size, power, planes, self._cells, codes)
        per_block("normalised_maximum", planes, power, times, width, nsm)

        minima, counts = empty((planes, room), np.int32), empty(planes, np.int32)
        proposed = empty((planes, room, 2), np.complex64)
        per_block("list_minima", planes, power, times, width, room, minima, counts)
        found = values, self._unwind, minima, counts
        per_thread("refine", minima.size, *found, planes, times, width, room, proposed)
        per_block("compact", planes, proposed, minima, counts, self._box, width, room, zeros, kept)

    def unpack(self, parcel: np.ndarray, planes: int) -> Planes:
        zeros, kept, nsm, codes = self._split(parcel, planes)
        filled = np.arange(self._grid.room) < kept[:, None]
        cells = zeros[filled.ravel()].view(np.float32).reshape(-1, 2)
        return Planes(
            zeros=cells.astype(np.float64) * self._grid.step,
            offsets=np.r_[0, np.cumsum(kept, dtype=np.int64)],
            power=codes.reshape(planes, *self._grid.shape),
            nsm=nsm.astype(np.float64),
        )
