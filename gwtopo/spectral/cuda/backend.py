"""The CuPy back end: one upload, a fixed chain of launches and one download for each batch."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gwtopo.errors import RunError
from gwtopo.spectral.backend import SpectralPlan, Transformed, join
from gwtopo.spectral.cuda.correlation import DeviceCorrelator
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.cuda.views import DeviceArray, DeviceView
from gwtopo.spectral.whitening import Crop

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
        crops = {plan.crop, plan.correlator and plan.correlator.crop}
        self._windows = {crop: cupy.asarray(crop.window) for crop in crops if crop}
        self._views = [DeviceView(view, cupy, self._kernels) for view in plan.views]
        self._correlator = plan.correlator and DeviceCorrelator(
            plan.correlator, cupy, self._kernels
        )
        self._steps: list[DeviceView | DeviceCorrelator] = [*self._views]
        if self._correlator:
            self._steps.append(self._correlator)
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.batch_size = max(1, min(MAX_BATCH, int(_MEMORY_SHARE * free / self._event_bytes())))

    def _event_bytes(self) -> int:
        """The device memory that one event needs. Steps take turns with their working space."""
        whitening = 20 * self._plan.whitener.layout.length * len(self._plan.whitener.scale)
        results = sum(step.result_bytes(1) for step in self._steps)
        return whitening + results + max(step.working_bytes for step in self._steps)

    def transform(self, strain: np.ndarray) -> Transformed:
        """The planes and the correlations of float64 ``(events, detectors, samples)``.

        Each time that the device runs out of memory, `batch_size` is halved and stays so.
        """
        return _DEVICE_THREAD.submit(self._transform, strain).result()

    def _transform(self, strain: np.ndarray) -> Transformed:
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
        return join(parts)

    def _attempt(self, strain: np.ndarray) -> Transformed:
        whole = self._whiten(self._cupy.asarray(strain))
        cropped = {crop: self._crop(whole, crop) for crop in self._windows}
        white = cropped[self._plan.crop] if self._plan.crop else whole
        ends = [0, *accumulate(step.result_bytes(len(strain)) for step in self._steps)]
        places = [slice(start, stop) for start, stop in pairwise(ends)]
        views = list(zip(self._views, places, strict=False))  # a last place is the correlator's
        results = self._cupy.empty(ends[-1], np.uint8)
        for view, place in views:
            view.fill(results[place], white, with_nsm=place.start == 0)
        if self._correlator:
            self._correlator.fill(results[places[-1]], cropped[self._correlator.crop])
        downloaded = self._cupy.asnumpy(results)
        return Transformed(
            [
                view.unpack(downloaded[at], len(strain), with_nsm=at.start == 0)
                for view, at in views
            ],
            self._correlator.unpack(downloaded[places[-1]]) if self._correlator else None,
        )

    def _whiten(self, strain: DeviceArray) -> DeviceArray:
        """The counterpart of `whiten`."""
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
        return white

    def _crop(self, white: DeviceArray, crop: Crop) -> DeviceArray:
        """The counterpart of `crop`."""
        fft = self._cupy.fft
        events, detectors, _ = white.shape
        folded = self._cupy.empty((events, detectors, crop.bins), np.complex64)
        whole = fft.ifft(white, n=2 * crop.bins)
        sizes = events * detectors, crop.bins
        self._kernels.per_thread("fold", folded.size, whole, self._windows[crop], *sizes, folded)
        return fft.fft(folded)
