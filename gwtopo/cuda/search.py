"""The heavy steps of a search on the device: whitening a segment, and a bank's correlations.

Each call is one trip to the device and back. Any number of threads may make them.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from gwtopo.cuda.lanes import download, on_a_lane, result_of
from gwtopo.cuda.programs import HOP, PIECE, SEARCH, DeviceArray, Program
from gwtopo.spectral.peaks import CELL, Filters
from gwtopo.spectral.segments import SegmentPlan

#: So many samples of SNR are made at a time, in two arrays of 128 MiB.
_SNR_SAMPLES = 2**24


class DeviceSegment:
    """A segment of raw strain, whose transform stays on the device."""

    def __init__(self, cupy: Any, program: Program, x: np.ndarray, plan: SegmentPlan) -> None:
        self._cupy = cupy
        self._program = program
        self._plan = plan
        self.frames = plan.frames
        self.mean_powers, self._transform = result_of(on_a_lane(cupy, partial(self._take, x)))

    def filtered(self, taps: np.ndarray) -> np.ndarray:
        """The strain after a filter of these `taps`, with no phase, and at the new rate."""
        white = result_of(on_a_lane(self._cupy, partial(self._filter, taps)))
        return white[: self._plan.seconds * self._plan.rate]

    def _take(self, x: np.ndarray) -> tuple[np.ndarray, DeviceArray]:
        strain = self._program.upload(x, np.float64)
        rate = self._plan.raw_rate
        transform = self._padded_transform(strain, rate, ramp=rate)
        return download(self._cupy, self._mean_powers(strain)), transform

    def _mean_powers(self, strain: DeviceArray) -> DeviceArray:
        program, plan = self._program, self._plan
        frames = program.empty((plan.frames, plan.frame), np.float64)
        program.launch("cut_frames", plan.frames, strain, plan.frame, frames)
        transforms = program.fft.rfft(frames)
        powers = program.empty((plan.frames, plan.bins), np.float64)
        width = transforms.shape[1]
        program.launch("frame_powers", plan.frames, transforms, width, plan.bins, powers)
        means = program.empty(plan.bins, np.float64)
        program.launch("clipped_mean", _blocks(plan.bins), powers, plan.frames, plan.bins, means)
        return means

    def _padded_transform(self, samples: DeviceArray, rate: int, ramp: int) -> DeviceArray:
        seconds = self._plan.padded
        padded = self._program.empty(seconds * rate, np.float64)
        self._program.launch("fade_and_pad", seconds, samples, samples.size, ramp, rate, padded)
        return self._program.fft.rfft(padded)

    def _filter(self, taps: np.ndarray) -> np.ndarray:
        program, plan = self._program, self._plan
        response = self._padded_transform(program.upload(taps, np.float64), plan.rate, ramp=0)
        bins = response.size
        turn = -2 * math.pi * plan.delay / plan.padded
        white = program.empty(bins, np.complex128)
        program.launch("whiten_bins", _blocks(bins), self._transform, response, turn, bins, white)
        return download(self._cupy, program.fft.irfft(white))


def _blocks(threads: int) -> int:
    return math.ceil(threads / SEARCH.block)


class DeviceSearch:
    """A fault of the device, or a lack of its memory, is a `DeviceError`."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._program = Program(cupy, SEARCH)

    def segment(self, x: np.ndarray, plan: SegmentPlan) -> DeviceSegment:
        return DeviceSegment(self._cupy, self._program, x, plan)

    def peak_powers(self, series: np.ndarray, filters: Filters) -> np.ndarray:
        """The counterpart of `peak_powers`."""
        return result_of(on_a_lane(self._cupy, partial(self._peak_powers, series, filters.taps)))

    def _peak_powers(self, series: np.ndarray, taps: np.ndarray) -> np.ndarray:
        program = self._program
        count = math.ceil(len(series) / HOP)
        pieces = program.empty((count, PIECE), np.complex64)
        uploaded = program.upload(series, np.complex64)
        program.launch("cut_pieces", count, uploaded, len(series), pieces)
        transforms = program.fft.fft(pieces)
        powers = program.empty((len(taps), math.ceil(len(series) / CELL)), np.float32)
        together = max(_SNR_SAMPLES // pieces.size, 1)
        for first in range(0, len(taps), together):
            some = slice(first, first + together)
            self._correlate(transforms, taps[some], powers[some])
        return download(self._cupy, powers)

    def _correlate(self, transforms: DeviceArray, taps: np.ndarray, powers: DeviceArray) -> None:
        program = self._program
        templates, cells = powers.shape
        pieces = transforms.shape[0]
        padded = program.empty((templates, PIECE), np.complex64)
        program.launch("pad_taps", templates, program.upload(taps, np.complex64), padded)
        filters = program.fft.fft(padded)
        products = program.empty((templates * pieces, PIECE), np.complex64)
        program.launch("multiply_pieces", templates * pieces, transforms, filters, pieces, products)
        snr = program.fft.ifft(products, norm="forward")
        program.launch("cell_peaks", templates * pieces, snr, pieces, cells, powers)
