"""The statistics that read views, on the device: from a view's planes to what is found there.

Each statistic's own code then sets the results out as rows, so that its columns are defined once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from gwtopo.cuda.programs import DeviceArray, Program
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.cuda.trees import DeviceTopology, Fence, Trees, points_expected
from gwtopo.cuda.views import Spectrograms, listed_zeros, seconds_of
from gwtopo.spectral.grid import MARGIN
from gwtopo.spectral.views import View
from gwtopo.statistics import arrays
from gwtopo.statistics.bayes import Bayes
from gwtopo.statistics.excess_power import ExcessPower, list_tiles, tile_weights
from gwtopo.statistics.interface import Statistic
from gwtopo.statistics.matched_filter import MatchedFilter
from gwtopo.statistics.nsm import Nsm
from gwtopo.statistics.odds import Odds
from gwtopo.statistics.paper import Paper
from gwtopo.statistics.scan import Scan, ScannedView
from gwtopo.topology.components import COMPONENT, PLATEAU
from gwtopo.topology.guards import NO_GUARDS
from gwtopo.topology.scan import VOLUME

_DOUBLE_BYTES = 8

_Array = TypeVar("_Array", bound=arrays.ArrayStatistic)


@dataclass(frozen=True)
class Programs:
    topology: DeviceTopology
    statistics: Program
    spectra: DeviceSpectra


class ViewOnDevice:
    """One view of a batch, which all the statistics that read it share."""

    def __init__(
        self, view: View, strain: DeviceArray, planes: Spectrograms, topology: DeviceTopology
    ) -> None:
        self.view = view
        self.strain = strain  #: prepared
        self.planes = planes
        self._topology = topology
        self._cumulative: DeviceArray = None
        self._latest: tuple[Fence, Trees] | None = None

    def trees(self, fence: Fence) -> Trees:
        """Those of only one fence are kept, for a batch has no memory for more."""
        if not self._latest or self._latest[0] is not fence:
            self._latest = None
            zeros, counts = self.planes.zeros, self.planes.counts
            self._latest = fence, self._topology.trees(zeros, counts, fence, self.view.grid.step)
        return self._latest[1]

    def cumulative(self) -> DeviceArray:
        if self._cumulative is None:
            self._cumulative = self._topology.cumulate(self.planes.power)
        return self._cumulative


class Found(NamedTuple):
    """What comes back of one view for one statistic. Each array has a row for each plane."""

    values: DeviceArray = None  #: one number, such as the evidence
    outcomes: DeviceArray = None  #: of the triangulation, if there is one
    counts: DeviceArray = None  #: this and the next are as in `Spectrograms`
    delays: DeviceArray = None
    described: DeviceArray = None  #: (planes, count, fields): the best volumes or holes
    drawn: DeviceArray = None  #: an array of an export, or what the CPU makes one of


class Counterpart(Protocol):
    def find(self, view: ViewOnDevice) -> Found:
        """Launch the kernels for one of the statistic's views."""

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        """As `Statistic.measure`, from what was downloaded for each of its views."""


class DeviceNsm:
    def __init__(self, nsm: Nsm, programs: Programs) -> None:
        self._detectors = len(nsm.columns)

    def find(self, view: ViewOnDevice) -> Found:
        return Found(view.planes.nsm)

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        return found[0].values.reshape(-1, self._detectors).astype(float)


class DevicePaper:
    def __init__(self, paper: Paper, programs: Programs) -> None:
        self._paper = paper
        topology = self._topology = programs.topology
        self._fence = topology.fence(NO_GUARDS)
        self._box = topology.program.upload(paper.grid.box, np.float64)

    def find(self, view: ViewOnDevice) -> Found:
        """The counterpart of `measure_components`."""
        planes = view.planes
        paper = self._paper
        program = self._topology.program
        grid = paper.grid
        outcomes, *trees = view.trees(self._fence)
        count = outcomes.size
        holes = program.empty((count, paper.count, COMPONENT.itemsize // _DOUBLE_BYTES), float)
        epsilon = PLATEAU if paper.epsilon is None else float(paper.epsilon)
        region = view.cumulative(), self._box, *grid.shape, grid.step
        settings = epsilon, paper.outermost, paper.count
        program.launch("measure_components", count, *trees, *region, *settings, outcomes, holes)
        return Found(outcomes=outcomes, counts=planes.counts, described=holes)

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        return self._paper.rows(found[0].described.view(COMPONENT)[..., 0], found[0].counts)


class DeviceScan:
    def __init__(self, scan: Scan | Odds, programs: Programs) -> None:
        self._scan = scan
        topology = self._topology = programs.topology
        self._fences = {s.view: topology.fence(s.guards) for s in scan.scanned}
        self._parameters = {s.view: topology.program.upload(s.scan, float) for s in scan.scanned}

    def find(self, view: ViewOnDevice) -> Found:
        """The counterpart of `scan_planes`."""
        program = self._topology.program
        planes = view.planes
        grid = view.view.grid
        wanted = self._scan.count
        outcomes, *trees = view.trees(self._fences[view.view])
        count = outcomes.size
        evidence = program.empty(count, float)
        volumes = program.empty((count, wanted, VOLUME.itemsize // _DOUBLE_BYTES), float)
        power = view.cumulative()
        settings = self._parameters[view.view], view.view.planes, *grid.shape, wanted
        program.launch("scan_volumes", count, *trees, power, *settings, evidence, volumes)
        return Found(evidence, outcomes, planes.counts, planes.delays, volumes)

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        scans = []
        for scanned, own in zip(self._scan.scanned, found, strict=True):
            shape = -1, scanned.view.planes
            volumes = own.described.view(VOLUME).reshape(*shape, self._scan.count)
            delay = seconds_of(scanned.view, own.delays, len(own.counts))
            scans.append(scanned.converted(own.values.reshape(shape), volumes, own.counts, delay))
        return self._scan.rows(scans)


class DeviceExcessPower:
    def __init__(self, baseline: ExcessPower, programs: Programs) -> None:
        self._baseline = baseline
        self._tiles = {s.view: _Tiles(s, programs.statistics) for s in baseline.scanned}

    def find(self, view: ViewOnDevice) -> Found:
        return Found(self._tiles[view.view].evidence(view.cumulative()))

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        return self._baseline.rows([own.values for own in found])


class _Tiles:
    """The tiles of one view."""

    def __init__(self, view: ScannedView, program: Program) -> None:
        self._program = program
        self._scan = view.scan
        times, columns = (cells - 2 * MARGIN for cells in view.view.grid.shape)
        self._region = times, columns
        tiles = list_tiles(times, columns)
        self._count = len(tiles)
        self._tiles = program.upload(np.append(tiles, 0), np.int32)  # no table may be empty
        self._weights = program.upload(tile_weights(view.scan, columns), np.float64)

    def evidence(self, cumulative: DeviceArray) -> DeviceArray:
        program = self._program
        planes = cumulative.shape[0]
        times, columns = self._region
        sums = program.empty((planes, times + 1, columns + 1), np.float64)
        program.launch("sum_corners", planes, cumulative, times, columns, sums)
        evidence = program.empty(planes, np.float64)
        tiles = self._tiles, self._weights, self._count, times, columns
        scoring = self._scan.step**2, self._scan.cost, self._scan.sharpness
        program.launch("tile_evidence", planes, sums, *tiles, *scoring, evidence)
        return evidence


class _DeviceArrayStatistic(Generic[_Array]):
    """The base of the counterparts of an export's arrays."""

    def __init__(self, statistic: _Array, programs: Programs) -> None:
        self._statistic = statistic
        self._programs = programs
        self._program = programs.topology.program

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        return self._statistic.rows(found[0].drawn)


class DeviceWhitened(_DeviceArrayStatistic[arrays.Whitened]):
    def __init__(self, whitened: arrays.Whitened, programs: Programs) -> None:
        super().__init__(whitened, programs)
        self._fades = self._program.upload(whitened.fades, np.float32)

    def find(self, view: ViewOnDevice) -> Found:
        return Found(drawn=self._programs.spectra.whitened_series(view.strain, self._fades))


class DeviceSpectrogram(_DeviceArrayStatistic[arrays.Spectrogram]):
    def find(self, view: ViewOnDevice) -> Found:
        return Found(drawn=view.planes.power)

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        return self._statistic.rows(self._statistic.of_power(found[0].drawn))


class DeviceZeros(_DeviceArrayStatistic[arrays.Zeros]):
    def find(self, view: ViewOnDevice) -> Found:
        return Found(counts=view.planes.counts, drawn=view.planes.zeros)

    def rows(self, found: Sequence[Found]) -> np.ndarray:
        zeros = self._statistic
        points = listed_zeros(found[0].drawn, found[0].counts, zeros.view.grid)
        return zeros.rows(zeros.of_points(points, found[0].counts))


class DeviceMask(_DeviceArrayStatistic[arrays.ScanMask | arrays.PaperMask]):
    def __init__(self, mask: arrays.ScanMask | arrays.PaperMask, programs: Programs) -> None:
        super().__init__(mask, programs)
        self._fence = programs.topology.fence(mask.guards)
        self._pixels = self._program.upload(mask.raster.pixels, np.float64)

    def find(self, view: ViewOnDevice) -> Found:
        """The counterpart of `paint_best` or of `paint_persistent`."""
        mask = self._statistic
        outcomes, *trees, death = view.trees(self._fence)
        planes = outcomes.size
        masks = self._program.empty((planes, *mask.raster.size), np.uint8)
        settings = *mask.selection, self._pixels, *mask.raster.size
        launch = self._program.launch
        if isinstance(mask, arrays.ScanMask):
            power = view.cumulative(), *view.view.grid.shape
            launch("paint_best", planes, *trees, *power, *settings, masks)
        else:
            launch("paint_persistent", planes, *trees, death, *settings, outcomes, masks)
        return Found(outcomes=outcomes, drawn=masks)


class DeviceImage(_DeviceArrayStatistic[arrays.Image]):
    def __init__(self, image: arrays.Image, programs: Programs) -> None:
        super().__init__(image, programs)
        self._fence = programs.topology.fence(image.guards)
        self._axes = [self._program.upload(x, np.float64) for x in (image.lifetimes, image.births)]

    def find(self, view: ViewOnDevice) -> Found:
        size = self._statistic.choices.image_size
        trees = view.trees(self._fence)
        planes = trees.outcomes.size
        images = self._program.empty((planes, *size), np.float32)
        holes = trees.triangles, trees.birth, trees.death
        sampling = *self._axes, *size, self._statistic.bandwidth
        self._program.launch("draw_persistence", planes, *holes, *sampling, images)
        return Found(outcomes=trees.outcomes, drawn=images)


#: For each statistic that reads views. `DeviceTemplates` does those that read correlations.
COUNTERPARTS: dict[type[Statistic], Callable[..., Counterpart]] = {
    Nsm: DeviceNsm,
    Paper: DevicePaper,
    Scan: DeviceScan,
    Odds: DeviceScan,
    ExcessPower: DeviceExcessPower,
    arrays.Whitened: DeviceWhitened,
    arrays.Spectrogram: DeviceSpectrogram,
    arrays.Zeros: DeviceZeros,
    arrays.ScanMask: DeviceMask,
    arrays.PaperMask: DeviceMask,
    arrays.Image: DeviceImage,
}


def has_counterpart(statistic: Statistic) -> bool:
    """Whether it can stay on the device."""
    return type(statistic) in (*COUNTERPARTS, Bayes, MatchedFilter)


def capacity_for(statistics: Sequence[Statistic]) -> int:
    """The number of points that their largest plane needs space for."""
    scans = [statistic for statistic in statistics if isinstance(statistic, Scan | Odds)]
    guards = {s.view: len(s.guards) for scan in scans for s in scan.scanned}
    guards |= {s.view: len(s.guards) for s in statistics if isinstance(s, arrays.OfTrees)}
    views = {view for statistic in statistics for view in statistic.views}
    return max(points_expected(view.grid, guards.get(view, 0)) for view in views)
