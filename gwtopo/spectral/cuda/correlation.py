"""A `Correlator` on the device: its tables, and the launches that use them."""

import math
from typing import Any

import numpy as np

from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.cuda.kernels import Kernels
from gwtopo.spectral.cuda.views import DeviceArray

_ITEM = np.dtype(np.complex64).itemsize


class DeviceCorrelator:
    """Like a `DeviceView`, it writes to its own slice of a batch's results."""

    def __init__(self, plan: Correlator, cupy: Any, kernels: Kernels) -> None:
        self._plan = plan
        self.crop = plan.crop
        self._cupy = cupy
        self._kernels = kernels
        self._detectors = cupy.asarray(plan.detectors)
        self._filters = cupy.asarray(plan.filters)
        self._shape = (*plan.filters.shape[:2], plan.kept)
        #: The bytes of one event's products, their transforms, and the work area of the FFT.
        self.working_bytes = 3 * _ITEM * math.prod(self._shape[:2]) * plan.length

    def result_bytes(self, events: int) -> int:
        return _ITEM * events * math.prod(self._shape)

    def fill(self, results: DeviceArray, white: DeviceArray) -> None:
        """The counterpart of `correlate`."""
        launch = self._kernels.per_thread
        events, detectors, stored = white.shape
        used, count, bins = self._plan.filters.shape
        length = self._plan.length
        products = self._cupy.empty((events * used * count, length), np.complex64)
        tables = self._detectors, self._filters
        sizes = events, detectors, used, count, stored, bins, length
        launch("apply_filters", products.size, white, *tables, *sizes, products)
        series = self._cupy.fft.ifft(products, norm="forward")
        heads = results.view(np.complex64)
        launch("keep_heads", heads.size, series, series.shape[0], length, self._plan.kept, heads)

    def unpack(self, results: np.ndarray) -> np.ndarray:
        """The correlations in the downloaded `results`."""
        return results.view(np.complex64).reshape(-1, *self._shape)
