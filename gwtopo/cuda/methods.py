"""The volume scan and the paper's test on the device: from a view's planes to what is found there.

Each method's own code then sets the findings out as rows, so that the columns are defined once.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.cuda.programs import DeviceArray, Program
from gwtopo.cuda.trees import DeviceTopology, points_expected
from gwtopo.cuda.views import DeviceView, Spectrograms
from gwtopo.spectral.grid import MARGIN
from gwtopo.statistics.columns import Columns, by_name
from gwtopo.statistics.excess_power import EXCESS_POWER, list_tiles, tile_weights
from gwtopo.statistics.paper import PaperMethod
from gwtopo.statistics.scan import ScanMethod, ScannedView, combine
from gwtopo.topology.components import COMPONENT, PLATEAU
from gwtopo.topology.scan import VOLUME

_DOUBLE_BYTES = 8


class Found(NamedTuple):
    """What comes back of one view. Each array has a row for each plane."""

    outcomes: DeviceArray
    counts: DeviceArray  #: this and the next two are as in `Spectrograms`
    nsm: DeviceArray
    delays: DeviceArray | None
    described: DeviceArray  #: (planes, count, fields): the best volumes or holes
    evidence: DeviceArray = None
    tile_evidence: DeviceArray = None


def capacity_for(method: ScanMethod | PaperMethod) -> int:
    """The number of points that the method's largest plane needs space for."""
    if isinstance(method, PaperMethod):
        return points_expected(method.grid, 0)
    return max(points_expected(view.view.grid, len(view.guards)) for view in method.views)


class DevicePaper:
    def __init__(self, method: PaperMethod, topology: DeviceTopology) -> None:
        self._method = method
        self._topology = topology
        self._fence = topology.fence(np.empty((0, 2)))
        self._box = topology.program.upload(method.grid.box, np.float64)

    def find(self, views: Iterable[Spectrograms]) -> list[Found]:
        """The counterpart of `measure_components`."""
        (planes,) = views
        method = self._method
        program = self._topology.program
        grid = method.grid
        outcomes, *trees = self._topology.trees(planes.zeros, planes.counts, self._fence, grid.step)
        cumulative = self._topology.cumulate(planes.power)
        count = outcomes.size
        holes = program.empty((count, method.count, COMPONENT.itemsize // _DOUBLE_BYTES), float)
        epsilon = PLATEAU if method.epsilon is None else float(method.epsilon)
        region = cumulative, self._box, *grid.shape, grid.step
        settings = epsilon, method.outermost, method.count
        program.launch("measure_components", count, *trees, *region, *settings, outcomes, holes)
        return [Found(outcomes, planes.counts, planes.nsm, None, holes)]

    def columns(self, views: Sequence[Found]) -> Columns:
        (found,) = views
        rows = self._method.rows(found.described.view(COMPONENT)[..., 0], found.counts, found.nsm)
        return by_name(rows, self._method.names)


class DeviceScan:
    """With a program for `tiles`, it also gives the baseline of excess power."""

    def __init__(
        self,
        method: ScanMethod,
        views: Sequence[DeviceView],
        topology: DeviceTopology,
        tiles: Program | None,
    ) -> None:
        self._method = method
        self._views = views
        self._topology = topology
        self._fences = [topology.fence(view.guards) for view in method.views]
        self._parameters = [topology.program.upload(view.scan, float) for view in method.views]
        self._tiles = [_Tiles(v, tiles) if tiles and v.scored else None for v in method.views]

    def find(self, views: Iterable[Spectrograms]) -> list[Found]:
        """The counterpart of `scan_planes`. The views come in turn, and none need be kept."""
        return [self._scan(number, planes) for number, planes in enumerate(views)]

    def _scan(self, view: int, planes: Spectrograms) -> Found:
        topology = self._topology
        program = topology.program
        scanned = self._method.views[view]
        grid = scanned.view.grid
        wanted = self._method.count
        outcomes, *trees = topology.trees(
            planes.zeros, planes.counts, self._fences[view], grid.step
        )
        cumulative = topology.cumulate(planes.power)
        count = outcomes.size
        evidence = program.empty(count, float)
        volumes = program.empty((count, wanted, VOLUME.itemsize // _DOUBLE_BYTES), float)
        settings = self._parameters[view], scanned.view.planes, *grid.shape, wanted
        program.launch("scan_volumes", count, *trees, cumulative, *settings, evidence, volumes)
        tiles = self._tiles[view]
        of_tiles = tiles.evidence(cumulative) if tiles else None
        return Found(
            outcomes, planes.counts, planes.nsm, planes.delays, volumes, evidence, of_tiles
        )

    def columns(self, views: Sequence[Found]) -> Columns:
        findings = []
        of_tiles = []
        for scanned, view, found in zip(self._method.views, self._views, views, strict=True):
            shape = -1, scanned.view.planes
            evidence = found.evidence.reshape(shape)
            volumes = found.described.view(VOLUME).reshape(*shape, self._method.count)
            delay = view.seconds(found.delays, len(found.counts))
            findings.append(scanned.findings(evidence, volumes, found.counts, delay))
            if found.tile_evidence is not None:
                of_tiles.append(found.tile_evidence.reshape(shape) + scanned.offset)
        rows = self._method.rows(findings, views[0].nsm)
        columns = by_name(rows, self._method.names)
        return columns | ({EXCESS_POWER: combine(of_tiles)} if of_tiles else {})


class _Tiles:
    """The counterpart of `excess_power`, for one view."""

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
