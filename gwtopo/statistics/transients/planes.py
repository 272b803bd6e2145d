"""One detector in one view: its spectrogram, and the seeds that stand out in it.

A *seed* is a volume that is loud enough to be looked for in other detectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.compiled import largest, vectorised
from gwtopo.spectral.grid import MARGIN
from gwtopo.spectral.stft import stft
from gwtopo.spectral.zeros import locate_zeros
from gwtopo.statistics.transients.views import CELL_STRIDE, ViewTables
from gwtopo.statistics.transients.waveforms import Waveform, synthesise
from gwtopo.topology.guards import place_guards
from gwtopo.topology.subtrees import heaviest_subtrees, lattice_within, spanning_tree

#: The noise that a waveform takes in: so much energy for each unit of area, and so much more.
_NOISE_PER_AREA = 1.0
_NOISE_AT_THE_EDGE = 2.0
_LEAST_SIGNAL_SHARE = 0.2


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


class Volume(NamedTuple):
    kind: int  #: its place in `KINDS`
    excess: float
    area: float
    cells: np.ndarray  #: (n, 2): rows and columns of the grid, at every `CELL_STRIDE`-th

    @property
    def loudness(self) -> float:
        kind = KINDS[self.kind]
        return kind.slope * (self.excess - kind.origin)

    def loudness_against(self, level: np.ndarray) -> np.ndarray:
        """What it would be if the noise had so many times the usual power."""
        kind = KINDS[self.kind]
        energy = self.excess + kind.cost * self.area
        return self.loudness - kind.slope * energy * (1 - 1 / level)


@dataclass(frozen=True, eq=False)
class Plane:
    tables: ViewTables
    transform: np.ndarray  #: of the real, white series, after the view's filter
    values: np.ndarray  #: (rows, columns): the STFT

    @classmethod
    def of(cls, transform: np.ndarray, tables: ViewTables) -> "Plane":
        """From the complex64 transform of a real series, whose noise has unit variance."""
        filtered = transform * tables.dechirp
        return cls(tables, filtered, stft(filtered[None], tables.grid)[0])

    @cached_property
    def series(self) -> np.ndarray:
        """The analytic signal. Every other sample of its noise is white, with unit power."""
        length = 2 * (len(self.transform) - 1)
        return scipy.fft.ifft(self.transform * np.float32(np.sqrt(2)), length)

    def waveform(self, cells: np.ndarray, tilt: np.ndarray | None = None) -> Waveform:
        """That of some cells, with the factor `tilt` on each column."""
        amplitudes = self.values[cells[:, 0], cells[:, 1]]
        if tilt is not None:
            amplitudes = amplitudes * tilt[cells[:, 1]]
        return synthesise(self.tables, cells, amplitudes)

    def volumes(self, least_loudness: float) -> Iterator[Volume]:
        """Within each kind, they do not overlap."""
        rows, points, power = self._zeros()
        step = self.tables.grid.step
        tree = spanning_tree(points, power, step)
        tree.energy[_bridges(tree.triangles, points[:, 0] / step, rows)] = _WALL
        for number, kind in enumerate(KINDS):
            least_excess = kind.origin + least_loudness / kind.slope
            subtree, count = heaviest_subtrees(tree, kind.cost, least_excess)
            members = np.flatnonzero(subtree >= 0)
            members = members[np.argsort(subtree[members], kind="stable")]
            area = np.bincount(subtree[members], tree.area[members], count)
            excess = np.bincount(subtree[members], tree.energy[members], count) - kind.cost * area
            corners = (points[tree.triangles[members]] / step - 0.5) / CELL_STRIDE
            cells, owners = lattice_within(corners)
            cells *= CELL_STRIDE
            cells[:, 0] = rows[cells[:, 0]]
            edges = np.searchsorted(subtree[members[owners]], np.arange(count + 1))
            for k in np.flatnonzero(np.diff(edges)):
                yield Volume(number, excess[k], area[k], cells[edges[k] : edges[k + 1]])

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
        return rows, np.vstack([zeros, place_guards(grid.box, _FENCE)]), power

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


def _bridges(triangles: np.ndarray, places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which `triangles` reach a junction of distant `rows`. `places` are their points' rows."""
    junctions = 1 + np.flatnonzero(np.diff(rows) > 1)
    if not len(junctions):
        return np.zeros(len(triangles), bool)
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


@dataclass(frozen=True, eq=False)
class Seed:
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
    overlap: complex  #: of its own detector's series with its waveform
    norm: float  #: of its waveform

    @classmethod
    def of(cls, detector: int, plane: Plane, volume: Volume) -> "Seed":
        rows, columns = volume.cells.T
        weights = np.abs(plane.values[rows, columns]).astype(np.float64) ** 2
        weights /= weights.sum()
        frequencies = plane.tables.frequencies[columns]
        view_times = plane.tables.times[rows]
        times = view_times - plane.tables.lags[columns]
        waveform = plane.waveform(volume.cells)
        return cls(
            detector=detector,
            plane=plane,
            volume=volume,
            frequency=weights @ frequencies,
            band=(frequencies.min(), frequencies.max()),
            view_time=weights @ view_times,
            view_span=(view_times.min(), view_times.max()),
            time=weights @ times,
            span=(times.min(), times.max()),
            overlap=waveform.overlap(plane.series),
            norm=waveform.norm,
        )

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Times in the strain itself, and frequencies, spread as its waveform's energy is."""
        tables = self.plane.tables
        rows, columns = self.volume.cells.T
        total = np.cumsum(np.abs(self.plane.values[rows, columns]).astype(np.float64) ** 2)
        chosen = np.searchsorted(total, total[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
        spread = 1 / (2 * np.sqrt(np.pi) * tables.view.width)
        frequencies = tables.frequencies[columns[chosen]] + spread * _OFFSETS
        return tables.times[rows[chosen]] - tables.view.lags(frequencies), frequencies

    @property
    def energy(self) -> float:
        """Of its own detector, along its waveform."""
        return abs(self.overlap) ** 2

    @property
    def signal_share(self) -> float:
        """The share of `energy` that is not noise."""
        noise = _NOISE_PER_AREA * self.volume.area + _NOISE_AT_THE_EDGE
        return max(1 - noise / max(self.energy, noise), _LEAST_SIGNAL_SHARE)

    @property
    def clear_energy(self) -> float:
        """What is left of `energy` after the most that noise is likely to put in its area."""
        return self.energy - 2 * _NOISE_PER_AREA * self.volume.area
