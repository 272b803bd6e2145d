"""The CuPy back end: one upload, a fixed chain of launches and one download for each batch."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gwtopo.errors import RunError
from gwtopo.spectral.backend import Planes, SpectralPlan, join
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.cuda.views import DeviceArray, DeviceView

MAX_BATCH = 512

#: The share of the device's free memory that a batch may plan to fill.
_MEMORY_SHARE = 0.5

#: cuFFT may report a lack of memory as an internal error.
_SHORT_OF_MEMORY = re.compile("out of memory|CUFFT_ALLOC_FAILED|CUFFT_INTERNAL_ERROR")

#: CuPy keeps FFT plans and their work areas for each thread, so one thread drives the device.
_DEVICE_THREAD = ThreadPoolExecutor(1, "gwtopo-gpu")


class CudaBackend:
    def __init__(self, plan: SpectralPlan, cupy: Any) -> None:
        self._cupy, self._kernels, self._plan = cupy, Kernels(cupy), plan
        whitener = plan.whitener
        tables = whitener.scale, whitener.ramp, whitener.response
        self._scale, self._ramp, self._response = map(cupy.asarray, tables)
        self._window = cupy.asarray(plan.crop.window) if plan.crop else None
        self._views = [DeviceView(view, cupy, self._kernels) for view in plan.views]
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.batch_size = max(1, min(MAX_BATCH, int(_MEMORY_SHARE * free / self._event_bytes())))

    def _event_bytes(self) -> int:
        whitening = 20 * self._plan.whitener.layout.length * len(self._plan.whitener.scale)
        parcels = sum(view.parcel_bytes(1) for view in self._views)
        return whitening + parcels + max(view.working_bytes for view in self._views)

    def transform(self, strain: np.ndarray) -> list[Planes]:
        """Halves `batch_size`, for good, each time that the device runs out of memory."""
        return _DEVICE_THREAD.submit(self._transform, strain).result()

    def _transform(self, strain: np.ndarray) -> list[Planes]:
        done, parts = 0, []
        while done < len(strain):
            batch = strain[done : done + self.batch_size]
            try:
                parts.append(self._attempt(batch))
                done += len(batch)
                continue
            except (MemoryError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and not _SHORT_OF_MEMORY.search(str(error)):
                    raise
                if len(batch) == 1:
                    message = f"the GPU has too little free memory for even one event: {error}"
                    raise RunError(message) from error
            # Only here has the error let go of the attempt's buffers.
            self.batch_size = len(batch) // 2
            self._cupy.fft.config.get_plan_cache().clear()
            self._cupy.get_default_memory_pool().free_all_blocks()
        return [join(planes) for planes in zip(*parts, strict=True)]

    def _attempt(self, strain: np.ndarray) -> list[Planes]:
        white = self._whiten(self._cupy.asarray(strain))
        ends = [0, *accumulate(view.parcel_bytes(len(strain)) for view in self._views)]
        places = list(zip(self._views, pairwise(ends), strict=True))
        parcels = self._cupy.empty(ends[-1], np.uint8)
        for view, (start, stop) in places:
            view.fill(parcels[start:stop], white, with_nsm=start == 0)
        host = self._cupy.asnumpy(parcels)
        return [view.unpack(host[a:b], len(strain), with_nsm=a == 0) for view, (a, b) in places]

    def _whiten(self, strain: DeviceArray) -> DeviceArray:
        events, detectors, samples = strain.shape
        series, length = events * detectors, self._plan.whitener.layout.length
        launch, fft, empty = self._kernels.per_thread, self._cupy.fft, self._cupy.empty
        extended = empty((events, detectors, length), np.float32)
        sizes = series, detectors, samples, self._ramp.size, length
        launch("extend", extended.size, strain, self._scale, self._ramp, *sizes, extended)
        white = fft.rfft(extended)
        launch("filter", white.size, self._response, series, detectors, white.shape[2], white)
        if not (crop := self._plan.crop):
            return white
        folded = empty((events, detectors, crop.bins), np.complex64)
        whole = fft.ifft(white, n=2 * crop.bins)
        launch("fold", folded.size, whole, self._window, series, crop.bins, folded)
        return fft.fft(folded)
