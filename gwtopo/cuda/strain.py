"""Raw strain on the device: screening it, and conditioning it as the noise model does."""

import math
from typing import Any, NamedTuple

import numpy as np

from gwtopo.cuda.programs import STRAIN, DeviceArray, Program
from gwtopo.spectral.conditioning import SHORTEST_STRETCH, Conditioning, level_blocks, nearness
from gwtopo.statistics.interface import Noise


class Admission(NamedTuple):
    """Which events the device may take without the CPU's word."""

    level_tolerance: float  #: the factor by which their level may differ from the noise model's
    allows_silence: bool


class Prepared(NamedTuple):
    strain: DeviceArray  #: as from `NoiseModel.prepare`
    doubted: DeviceArray  #: (events, detectors): 1 for a series that the CPU must look at


class DeviceStrain:
    def __init__(self, noise: Noise, admission: Admission, cupy: Any) -> None:
        program = self._program = Program(cupy, STRAIN)
        self._allows_silence = admission.allows_silence
        tolerance = admission.level_tolerance / 2  # rounding must not admit what the CPU refuses
        levels = np.outer(noise.spectrum.rms(), [1 / tolerance, tolerance])
        self._levels = program.upload(levels, np.float64)
        self._conditioner = noise.conditioning and _Conditioner(noise, noise.conditioning, program)
        any_number = math.ceil(1 / SHORTEST_STRETCH)
        self._stretches = self._conditioner.stretches if self._conditioner else any_number

        #: The shapes of FFT in a batch, and the bytes of one event's temporary arrays.
        self.transforms = 4 if self._conditioner else 0
        self.working_bytes = 88 * len(levels) * noise.samples if self._conditioner else 0

    def prepare(self, strain: DeviceArray) -> Prepared:
        """For ``(events, detectors, samples)`` as they were read, which may be overwritten."""
        program = self._program
        events, detectors, samples = strain.shape
        spans = program.empty((events, detectors, self._stretches, 2), np.int32)
        doubted = program.empty((events, detectors), np.int32)
        sizes = detectors, samples, self._allows_silence, self._stretches
        program.launch("screen", events * detectors, strain, self._levels, *sizes, spans, doubted)
        return Prepared(self._conditioner(strain, spans) if self._conditioner else strain, doubted)


class _Conditioner:
    """The counterpart of `Conditioning.apply`."""

    def __init__(self, noise: Noise, conditioning: Conditioning, program: Program) -> None:
        self._program = program
        self._is_odd = conditioning.reflection == "odd"
        self._evens_levels = conditioning.event_levels
        #: A batch takes a pass for each live stretch that a series may have. That is as many as the
        #: sampled events had, and a rare series with more goes to the CPU.
        self.stretches = max(1, *(len(spans) for e in conditioning.stretches for spans in e))

        def upload(table: np.ndarray | list[np.ndarray]) -> DeviceArray:
            return program.upload(table, np.float64)

        ends = conditioning.start, conditioning.end
        notches = conditioning.notches
        response = conditioning.response(noise.spectrum, noise.sample_rate, noise.samples)
        self._response = upload(response)
        self._notches = None if notches is None else upload(notches)
        self._fades = upload([end.fade for end in ends])
        self._weights = upload([end.fade / np.where(end.taper > 0, end.taper, 1) for end in ends])
        width = conditioning.drift_width
        self._nearness = None if width is None else upload(nearness(width))
        self._bandwidth = upload(conditioning.bandwidth)
        self._starts = program.upload([*level_blocks(noise.samples), noise.samples], np.int32)

    def __call__(self, strain: DeviceArray, spans: DeviceArray) -> DeviceArray:
        program = self._program
        events, detectors, samples = strain.shape
        series = events * detectors
        length = 2 * (self._response.shape[1] - 1)
        white = program.empty(strain.shape, np.float64)
        extended = program.empty((events, detectors, length), np.float64)
        for number in range(self.stretches):
            which = self.stretches, number, samples
            program.launch(
                "extend_stretch", series, strain, spans, *which, self._is_odd, length, extended
            )
            filtered = self._filter(extended, self._response)
            program.launch(
                "place_stretch", series, filtered, spans, self._weights, *which, length, white
            )
        if self._notches is not None:
            white = self._filter(white, self._notches)
        blocks = spans, self._fades, self._starts, self._bandwidth, self.stretches
        if self._nearness is not None:
            program.launch("even_drift", series, *blocks, detectors, samples, self._nearness, white)
        if self._evens_levels:
            program.launch("even_levels", series, *blocks, detectors, samples, white)
        return white

    def _filter(self, series: DeviceArray, response: DeviceArray) -> DeviceArray:
        program = self._program
        events, detectors, length = series.shape
        transform = program.fft.rfft(series)
        program.launch("filter_wide", events * detectors, response, *response.shape, transform)
        return program.fft.irfft(transform, n=length)
