"""One detector in one view: its spectrogram, and the seeds that stand out in it.

A *seed* is a volume that is loud enough to be looked for in other detectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel, largest, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.spectral.grid import MARGIN
from gwtopo.spectral.polynomials import abs_squared
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.statistics.transients.views import CELL_STRIDE, Atoms, ViewTables
from gwtopo.statistics.transients.waveforms import Packet, Waveform, fill_overlaps, synthesise
from gwtopo.topology.guards import place_guards
from gwtopo.topology.subtrees import (
    SpanningTree,
    heaviest_subtrees,
    lattice_within,
    sorted_members,
    spanning_tree,
)

#: The noise that a waveform takes in: so much energy for each unit of area, and so much more.
_NOISE_PER_AREA = 1.0
_NOISE_AT_THE_EDGE = 2.0
_LEAST_SIGNAL_SHARE = 0.2

#: A packet takes in as much noise as a volume of this area.
_AREA_OF_A_PACKET = 0.5


class Kind(NamedTuple):
    """A cost of area, and how it turns a volume's excess ``E - cost A`` into a *loudness*.

    The scale is that of Gaussian noise, where volumes of each kind that are louder than ``y``
    come at one and the same rate, which is proportional to ``exp(-y)``.
    """

    name: str
    cost: float
    origin: float  #: the excess at a loudness of zero
    slope: float


#: A low cost follows long, faint tracks. A high one keeps noise out of compact blobs.
KINDS = (Kind("track", 2.0, 5.2, 0.68), Kind("blob", 3.2, 2.0, 1.05))

#: Gaussian noise has so many seeds of a kind with a loudness above zero, per second and hertz.
GAUSSIAN_RATE = 6.6e-4

#: The width, in the logarithm of frequency, within which seeds are alike.
LIKE_FREQUENCY = 0.2

#: The gap between guard points, in u and v.
_FENCE = 1.5

#: A screened view is triangulated for so many widths to either side of a loud cell.
_SCREEN_REACH = 7.0

#: The energy of a triangle in which two distant times meet, so that no volume takes it.
_WALL = -np.inf

#: So many points stand for a seed's waveform. Each lies off its cell's frequency by one of these
#: normal numbers, in units of the window's own spread.
_POINTS = 64
_OFFSETS = np.random.default_rng(0).standard_normal(_POINTS)


def alike_band(frequency: np.ndarray | float) -> np.ndarray:
    """The hertz over which seeds are like one at that `frequency`."""
    return np.sqrt(2 * np.pi) * LIKE_FREQUENCY * frequency


class Volume(NamedTuple):
    kind: int  #: its place in `KINDS`
    excess: float
    area: float
    cells: np.ndarray  #: (n, 2): rows and columns of the grid, at every `CELL_STRIDE`-th

    @property
    def loudness(self) -> float:
        kind = KINDS[self.kind]
        return kind.slope * (self.excess - kind.origin)


@dataclass(frozen=True, eq=False)
class Plane:
    """Both arrays are of the white series after the view's filter."""

    tables: ViewTables
    series: np.ndarray  #: analytic; every other sample of its noise is white, with unit power
    values: np.ndarray  #: (rows, columns): the STFT

    def volumes(self, least_loudness: float) -> Iterator[Volume]:
        """Within each kind, they do not overlap."""
        rows, points, power = self._zeros()
        step = self.tables.grid.step
        tree = spanning_tree(points, power, step)
        if len(rows) < len(self.values):
            tree.energy[_bridges(tree.triangles, points[:, 0] / step, rows)] = _WALL
        for number, kind in enumerate(KINDS):
            least_excess = kind.origin + least_loudness / kind.slope
            subtree, count = heaviest_subtrees(tree, kind.cost, least_excess)
            if not count:
                continue
            sums, cells, edges = _gather(tree, subtree, count, points, step, rows)
            for (energy, area), (start, stop) in zip(sums.tolist(), pairwise(edges), strict=True):
                if stop > start:
                    yield Volume(number, energy - kind.cost * area, area, cells[start:stop])

    def _zeros(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that are searched. Laid end to end: their zeros and guards, and their power."""
        grid = self.tables.grid
        rows = np.arange(len(self.values))
        values = self.values
        if (screen := self.tables.view.screen) is not None:
            rows = self._rows_near(screen)
            values = values[rows]
            box = (MARGIN * grid.step, (len(rows) - MARGIN) * grid.step, *grid.box[2:])
            grid = replace(grid, shape=values.shape, box=box)
        zeros, _, (power,) = locate_zeros(values[None], grid)
        return rows, np.concatenate([zeros, _guards(grid.box)]), power

    def _rows_near(self, power: float) -> np.ndarray:
        """Those near a cell with so much power, and some at each end, in whole strides."""
        strides = len(self.values) // CELL_STRIDE
        blocks = self.values[: strides * CELL_STRIDE].reshape(strides, -1)
        peaks = np.empty(strides, np.float32)
        _peak_powers(blocks, np.empty(blocks.shape[1], np.float32), peaks)
        reach = round(_SCREEN_REACH / self.tables.grid.step / CELL_STRIDE)
        loud = np.r_[0, np.flatnonzero(peaks >= power), strides - 1]
        is_near = np.zeros(strides, bool)
        is_near[np.clip(loud[:, None] + np.arange(-reach, reach + 1), 0, strides - 1)] = True
        return np.flatnonzero(np.repeat(is_near, CELL_STRIDE))


@kernel
def _gather(
    tree: SpanningTree,
    subtree: np.ndarray,
    count: int,
    points: np.ndarray,
    step: float,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each subtree's energy and area, the cells of all in turn, and where each one's begin."""
    members = sorted_members(subtree, count)
    sums = zeroed_array((count, 2), np.float64)
    corners = unset_array((len(members), 3, 2), np.float64)
    for k, triangle in enumerate(members):
        sums[subtree[triangle], 0] += tree.energy[triangle]
        sums[subtree[triangle], 1] += tree.area[triangle]
        for corner in range(3):
            for axis in range(2):
                place = points[tree.triangles[triangle, corner], axis] / step - 0.5
                corners[k, corner, axis] = place / CELL_STRIDE
    cells, owners = lattice_within(corners)
    edges = zeroed_array(count + 1, np.int64)
    for k in range(len(cells)):
        cells[k, 0], cells[k, 1] = rows[CELL_STRIDE * cells[k, 0]], CELL_STRIDE * cells[k, 1]
        edges[subtree[members[owners[k]]] + 1] += 1
    for number in range(count):
        edges[number + 1] += edges[number]
    return sums, cells, edges


@lru_cache(maxsize=8)
def _guards(box: tuple[float, float, float, float]) -> np.ndarray:
    return place_guards(box, _FENCE)


def _bridges(triangles: np.ndarray, places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which `triangles` reach a junction of distant `rows`. `places` are their points' rows."""
    junctions = 1 + np.flatnonzero(np.diff(rows) > 1)
    a, b, c = np.searchsorted(junctions, places)[triangles.T]
    return (a != b) | (b != c)


@vectorised
def _peak_powers(blocks: np.ndarray, power: np.ndarray, peaks: np.ndarray) -> None:
    """The highest power in each row of complex `blocks`. `power` is working space."""
    for number in range(len(blocks)):
        values = blocks[number]
        for k in range(len(power)):
            power[k] = values[k].real * values[k].real + values[k].imag * values[k].imag
        peaks[number] = largest(power)


class Seed(NamedTuple):
    """Times are in seconds from the start of the series, and frequencies in hertz."""

    detector: int
    plane: Plane
    volume: Volume
    frequency: float  #: its centre, weighted by power
    band: tuple[float, float]
    view_time: float  #: its centre in the view, where a de-chirped binary shows at its merger
    view_span: tuple[float, float]
    time: float  #: its centre in the strain itself
    span: tuple[float, float]
    waveform: Waveform
    overlap: complex  #: of its own detector's series with that
    packet: Packet | None = None  #: if that supplies the waveform, rather than the volume

    @classmethod
    def of(cls, detector: int, plane: Plane, volume: Volume) -> "Seed":
        measures = _measure(plane.tables.atoms, plane.series, plane.values, volume.cells)
        return cls(detector, plane, volume, *measures)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Times in the strain itself, and frequencies, spread as its waveform's energy is."""
        tables = self.plane.tables
        rows, columns = self.volume.cells.T
        total = np.cumsum(np.abs(self.plane.values[rows, columns]).astype(np.float64) ** 2)
        chosen = np.searchsorted(total, total[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
        spread = 1 / (2 * np.sqrt(np.pi) * tables.view.width)
        frequencies = tables.atoms.frequencies[columns[chosen]] + spread * _OFFSETS
        return tables.atoms.times[rows[chosen]] - tables.view.lags(frequencies), frequencies

    @property
    def loudness(self) -> float:
        return (self.packet or self.volume).loudness

    def loudness_against(self, level: np.ndarray) -> np.ndarray:
        """What it would be if the noise had so many times the usual power."""
        kind = KINDS[self.volume.kind]
        in_volume = kind.slope * (self.volume.excess + kind.cost * self.volume.area)
        return self.loudness - (self.energy if self.packet else in_volume) * (1 - 1 / level)

    @property
    def energy(self) -> float:
        """Of its own detector, along its waveform."""
        return abs(self.overlap) ** 2

    @property
    def signal_share(self) -> float:
        """The share of `energy` that is not noise."""
        noise = _NOISE_PER_AREA * self._free_area + _NOISE_AT_THE_EDGE
        return max(1 - noise / max(self.energy, noise), _LEAST_SIGNAL_SHARE)

    @property
    def clear_energy(self) -> float:
        """What is left of `energy` after the most that noise is likely to put in its area."""
        return self.energy - 2 * _NOISE_PER_AREA * self._free_area

    @property
    def _free_area(self) -> float:
        """That in which its waveform follows the noise."""
        return _AREA_OF_A_PACKET if self.packet else self.volume.area


@kernel
def _measure(atoms: Atoms, series: np.ndarray, values: np.ndarray, cells: np.ndarray) -> tuple:
    """The fields of a `Seed` that follow its volume."""
    places = unset_array((3, len(cells)), np.float64)
    power = unset_array(len(cells), np.float64)
    for k in range(len(cells)):
        row, column = cells[k, 0], cells[k, 1]
        power[k] = abs_squared(values[row, column])
        places[0, k] = atoms.frequencies[column]
        places[1, k] = atoms.times[row]
        places[2, k] = atoms.times[row] - atoms.lags[column]
    frequency, band = _centre_and_span(places[0], power)
    view_time, view_span = _centre_and_span(places[1], power)
    time, span = _centre_and_span(places[2], power)

    untilted = unset_array(values.shape[1], np.float64)
    for column in range(len(untilted)):
        untilted[column] = 1
    waveform = synthesise(atoms, values, cells, untilted)
    overlap = unset_array(1, np.complex64)
    fill_overlaps(waveform.unit, series, waveform.first, overlap)
    return frequency, band, view_time, view_span, time, span, waveform, overlap[0]


@inline
def _centre_and_span(places: np.ndarray, power: np.ndarray) -> tuple[float, tuple[float, float]]:
    moment = total = 0.0
    lowest = highest = places[0]
    for k in range(len(places)):
        moment += power[k] * places[k]
        total += power[k]
        lowest, highest = min(lowest, places[k]), max(highest, places[k])
    return moment / total, (lowest, highest)
