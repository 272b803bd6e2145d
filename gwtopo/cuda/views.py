"""One view on the device: its tables, and the launches from whitened strain to its zeros."""

from typing import NamedTuple

import numpy as np

from gwtopo.cuda.programs import DeviceArray, Program
from gwtopo.spectral.backend import Planes, SpectralPlan
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.views import View


class Spectrograms(NamedTuple):
    """The planes of one view, on the device or downloaded. Each array has a row for each."""

    power: DeviceArray
    zeros: DeviceArray  #: complex64, in cells; with space for the grid's `max_zeros`
    counts: DeviceArray  #: of the zeros
    nsm: DeviceArray | None  #: if the plan asks for it
    delays: DeviceArray | None  #: the index of the chosen one, if the view is coherent


class DeviceView:
    def __init__(self, view: View, plan: SpectralPlan, program: Program) -> None:
        self.view = view
        self._program = program
        self._with_nsm = view in plan.with_nsm
        self._may_be_silent = plan.may_be_silent
        grid = view.grid
        self._detectors = program.upload(view.detectors, np.int32)
        self._grid_band = self._upload(grid.band)
        self._matrix = program.upload(grid.matrix, np.complex64)
        self._unwind = program.upload(grid.unwind, np.complex64)
        self._box = program.upload(np.array(grid.box) / grid.step, np.float32)
        cells = grid.shape[0] * grid.shape[1]
        #: The bytes of one event's `Spectrograms`.
        self.result_bytes = view.planes * (4 * cells + 8 * grid.max_zeros)
        #: Those of its temporary arrays, including the work areas of the FFTs.
        self.working_bytes = view.planes * (24 * grid.band.length + 8 * cells + 20 * grid.max_zeros)
        if view.coherence:
            self._searched = self._upload(view.coherence.searched)
            self._advance = program.upload(view.coherence.advance, np.complex64)
            self.working_bytes += 48 * self._searched.length + 16 * grid.band.length

    def _upload(self, band: BandFilter) -> BandFilter:
        upload = self._program.upload
        return BandFilter(
            upload(band.bins, np.int32),
            upload(band.mirrored, np.float32),
            upload(band.gain, np.complex64),
            band.length,
        )

    def spectrograms(self, white: DeviceArray) -> Spectrograms:
        """From the whitened transforms ``(events, detectors, bins)``."""
        empty = self._program.empty
        launch = self._program.launch
        grid = self.view.grid
        planes = white.shape[0] * self.view.planes

        band, delays = self._band(white)
        series = self._program.fft.ifft(band, norm="forward")
        values = empty((planes, *grid.shape), np.complex64)
        power = empty((planes, *grid.shape), np.float32)
        frames = grid.band.length, grid.hop, len(grid.matrix)
        launch("stft", planes, series, self._matrix, *frames, *grid.shape, values, power)

        nsm = None
        if self._with_nsm:
            nsm = empty(planes, np.float32)
            launch("normalised_maximum", planes, power, *grid.shape, self._may_be_silent, nsm)
        return Spectrograms(power, *self._locate_zeros(values, power), nsm, delays)

    def _take(self, white: DeviceArray, taken: BandFilter) -> DeviceArray:
        """The counterpart of `take_band`."""
        events, detectors, stored = white.shape
        used = self._detectors.size
        band = self._program.empty((events * used, taken.length), np.complex64)
        tables = self._detectors, taken.bins, taken.mirrored, taken.gain
        sizes = detectors, used, stored, taken.bins.size, taken.length
        self._program.launch("take_band", events * used, white, *tables, *sizes, band)
        return band

    def _band(self, white: DeviceArray) -> tuple[DeviceArray, DeviceArray | None]:
        """The counterpart of `view_bands`."""
        each = self._take(white, self._grid_band)
        if not (coherence := self.view.coherence):
            return each, None
        program = self._program
        events = white.shape[0]
        series = program.fft.ifft(self._take(white, self._searched), norm="forward")
        delays = program.empty(events, np.int32)
        span = self._searched.length, coherence.reach, coherence.count
        program.launch("choose_delay", events, series, *span, delays)
        band = program.empty((events, self._grid_band.length), np.complex64)
        sizes = self._grid_band.bins.size, self._grid_band.length
        program.launch("subtract", events, each, self._advance, delays, *sizes, band)
        return band, delays

    def _locate_zeros(
        self, values: DeviceArray, power: DeviceArray
    ) -> tuple[DeviceArray, DeviceArray]:
        """The counterpart of `locate_zeros`. Returns the zeros and their counts."""
        empty = self._program.empty
        launch = self._program.launch
        planes, times, columns = power.shape
        most = self.view.grid.max_zeros
        minima = empty((planes, most), np.int32)
        listed = empty(planes, np.int32)
        launch("list_minima", planes, power, times, columns, most, minima, listed)
        proposed = empty((planes, most, 2), np.complex64)
        sizes = times, columns, most
        launch("refine", planes, values, self._unwind, minima, listed, *sizes, proposed)
        zeros = empty((planes, most), np.complex64)
        counts = empty(planes, np.int32)
        launch("compact", planes, proposed, minima, listed, self._box, columns, most, zeros, counts)
        return zeros, counts

    def planes(self, downloaded: Spectrograms) -> Planes:
        """In the form that the CPU's stages take."""
        counts = downloaded.counts
        return Planes(
            zeros=listed_zeros(downloaded.zeros, counts, self.view.grid),
            offsets=np.r_[0, np.cumsum(counts, dtype=np.int64)],
            power=downloaded.power,
            nsm=np.zeros(len(counts)) if downloaded.nsm is None else downloaded.nsm.astype(float),
            delay=seconds_of(self.view, downloaded.delays, len(counts)),
        )


def listed_zeros(zeros: np.ndarray, counts: np.ndarray, grid: Grid) -> np.ndarray:
    """`Planes.zeros`, from the downloaded ones."""
    filled = np.arange(grid.max_zeros) < counts[:, None]
    cells = zeros[filled].view(np.float32).reshape(-1, 2)
    return cells.astype(np.float64) * grid.step


def seconds_of(view: View, delays: np.ndarray | None, planes: int) -> np.ndarray:
    """`Planes.delay`, from the downloaded indices."""
    return view.coherence.delays[delays] if view.coherence else np.zeros(planes)
