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
    """Carries out a `SpectralPlan` on the current CUDA device."""

    def __init__(self, plan: SpectralPlan, cupy: Any) -> None:
        self._cupy = cupy
        self._kernels = Kernels(cupy)
        self._plan = plan
        self._scale = cupy.asarray(plan.whitener.scale)
        self._ramp = cupy.asarray(plan.whitener.ramp)
        self._response = cupy.asarray(plan.whitener.response)
        self._window = cupy.asarray(plan.crop.window) if plan.crop else None
        self._views = [DeviceView(view, cupy, self._kernels) for view in plan.views]
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.batch_size = max(1, min(MAX_BATCH, int(_MEMORY_SHARE * free / self._event_bytes())))

    def _event_bytes(self) -> int:
        """The device memory that one event needs. Views take turns with their working space."""
        whitening = 20 * self._plan.whitener.layout.length * len(self._plan.whitener.scale)
        results = sum(view.result_bytes(1) for view in self._views)
        return whitening + results + max(view.working_bytes for view in self._views)

    def transform(self, strain: np.ndarray) -> list[Planes]:
        """For each view, the planes of float64 ``(events, detectors, samples)``.

        Each time that the device runs out of memory, `batch_size` is halved and stays so.
        """
        return _DEVICE_THREAD.submit(self._transform, strain).result()

    def _transform(self, strain: np.ndarray) -> list[Planes]:
        done = 0
        parts = []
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
            # The error's traceback kept the attempt's arrays alive, so free them outside `except`.
            self.batch_size = len(batch) // 2
            self._cupy.fft.config.get_plan_cache().clear()
            self._cupy.get_default_memory_pool().free_all_blocks()
        return [join(planes) for planes in zip(*parts, strict=True)]

    def _attempt(self, strain: np.ndarray) -> list[Planes]:
        white = self._whiten(self._cupy.asarray(strain))
        ends = [0, *accumulate(view.result_bytes(len(strain)) for view in self._views)]
        places = [slice(start, stop) for start, stop in pairwise(ends)]
        results = self._cupy.empty(ends[-1], np.uint8)
        for view, place in zip(self._views, places, strict=True):
            view.fill(results[place], white, with_nsm=place.start == 0)
        downloaded = self._cupy.asnumpy(results)
        return [
            view.unpack(downloaded[place], len(strain), with_nsm=place.start == 0)
            for view, place in zip(self._views, places, strict=True)
        ]

    def _whiten(self, strain: DeviceArray) -> DeviceArray:
        """The counterpart of `whiten`, and then of `crop` if the plan has one."""
        launch = self._kernels.per_thread
        fft = self._cupy.fft
        events, detectors, samples = strain.shape
        series = events * detectors
        length = self._plan.whitener.layout.length
        extended = self._cupy.empty((events, detectors, length), np.float32)
        sizes = series, detectors, samples, self._ramp.size, length
        launch("extend", extended.size, strain, self._scale, self._ramp, *sizes, extended)
        white = fft.rfft(extended)
        launch("filter", white.size, self._response, series, detectors, white.shape[2], white)
        if not (crop := self._plan.crop):
            return white
        folded = self._cupy.empty((events, detectors, crop.bins), np.complex64)
        whole = fft.ifft(white, n=2 * crop.bins)
        launch("fold", folded.size, whole, self._window, series, crop.bins, folded)
        return fft.fft(folded)
