"""A `SpectralPlan` on the device: its tables, and the launches that both engines share."""

import math
from typing import Any, NamedTuple

import numpy as np

from gwtopo.cuda.programs import SPECTRA, DeviceArray, Program
from gwtopo.cuda.views import DeviceView
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.views import View
from gwtopo.spectral.whitening import Crop

_COMPLEX_BYTES = 8


class White(NamedTuple):
    """Whitened transforms ``(events, detectors, bins)``, each cropped as its readers want it."""

    whole: DeviceArray | None  #: None if no view reads it, so that its memory is free
    cropped: DeviceArray | None
    for_correlator: DeviceArray | None

    def for_view(self, view: View) -> DeviceArray:
        return self.cropped if view.is_cropped else self.whole


class DeviceSpectra:
    def __init__(self, plan: SpectralPlan, cupy: Any) -> None:
        self._plan = plan
        program = self._program = Program(cupy, SPECTRA)
        whitener = plan.whitener
        self._scale = program.upload(whitener.scale, np.float64)
        self._ramp = program.upload(whitener.ramp, np.float64)
        self._response = program.upload(whitener.response, np.float32)
        crops = dict.fromkeys([plan.crop, plan.correlator.crop if plan.correlator else None])
        self._windows = {crop: program.upload(crop.window, np.float32) for crop in crops if crop}
        self.views = [DeviceView(view, plan, program) for view in plan.views]

        #: The shapes of FFT in a batch, at most.
        self.transforms = 3 + 2 * len(self._windows) + 2 * len(plan.views)
        #: For one event, the bytes of its float64 strain,
        self.strain_bytes = 4 * whitener.layout.length * len(whitener.scale)
        #: of that and the arrays that whiten it,
        self.whitening_bytes = 5 * self.strain_bytes
        #: of its correlations, and of the arrays that make them.
        self.correlation_bytes = self.correlating_bytes = 0
        if correlator := plan.correlator:
            self._detectors = program.upload(correlator.detectors, np.int32)
            self._filters = program.upload(correlator.filters, np.complex64)
            series = math.prod(correlator.filters.shape[:2])
            self.correlation_bytes = _COMPLEX_BYTES * series * correlator.kept
            self.correlating_bytes = 3 * _COMPLEX_BYTES * series * correlator.length

    def whiten(self, strain: DeviceArray) -> White:
        """The counterpart of `whiten` and `crop`, for prepared strain."""
        plan = self._plan
        whole = self._whitened_transform(strain)
        cropped = {crop: self._crop(whole, crop) for crop in self._windows}
        return White(
            whole=None if all(view.is_cropped for view in plan.views) else whole,
            cropped=cropped[plan.crop] if plan.crop else None,
            for_correlator=cropped[plan.correlator.crop] if plan.correlator else None,
        )

    def whitened_series(self, strain: DeviceArray, fades: DeviceArray) -> DeviceArray:
        """Float32 in the shape of the prepared `strain`, with each sample times its weight."""
        program = self._program
        events, detectors, samples = strain.shape
        length = self._plan.whitener.layout.length
        extended = program.fft.irfft(self._whitened_transform(strain), n=length)
        white = program.empty(strain.shape, np.float32)
        sizes = samples, self._ramp.size, length
        program.launch("cut_event", events * detectors, extended, fades, *sizes, white)
        return white

    def _whitened_transform(self, strain: DeviceArray) -> DeviceArray:
        program = self._program
        events, detectors, samples = strain.shape
        series = events * detectors
        length = self._plan.whitener.layout.length
        extended = program.empty((events, detectors, length), np.float32)
        sizes = detectors, samples, self._ramp.size, length
        program.launch("extend", series, strain, self._scale, self._ramp, *sizes, extended)
        whole = program.fft.rfft(extended)
        program.launch("filter", series, self._response, detectors, whole.shape[2], whole)
        return whole

    def _crop(self, whole: DeviceArray, crop: Crop) -> DeviceArray:
        program = self._program
        events, detectors, _ = whole.shape
        series = program.fft.ifft(whole, n=2 * crop.bins)
        folded = program.empty((events, detectors, crop.bins), np.complex64)
        program.launch("fold", events * detectors, series, self._windows[crop], crop.bins, folded)
        return program.fft.fft(folded)

    def correlate(self, white: DeviceArray) -> DeviceArray:
        """The counterpart of `correlate`, for some or all of `White.for_correlator`."""
        program = self._program
        correlator = self._plan.correlator
        assert correlator is not None
        events, detectors, stored = white.shape
        used, count, bins = correlator.filters.shape
        rows = events * used * count
        products = program.empty((rows, correlator.length), np.complex64)
        tables = self._detectors, self._filters
        sizes = detectors, used, count, stored, bins, correlator.length
        program.launch("apply_filters", rows, white, *tables, *sizes, products)
        series = program.fft.ifft(products, norm="forward")
        heads = program.empty((events, used, count, correlator.kept), np.complex64)
        program.launch("keep_heads", rows, series, correlator.length, correlator.kept, heads)
        return heads
