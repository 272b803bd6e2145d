"""A baseline with no topology: the scan's own statistic, on rectangular tiles of the same views."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.spectral.backend import Planes
from gwtopo.spectral.grid import MARGIN
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.scan import combine, scanned_views
from gwtopo.topology.scan import LEAST_V, ScanParameters

#: The sides of the tiles, in cells. Every pair of them is tried, overlapping by a half or more.
SIDES = np.array([3, 5, 8, 12, 18, 27, 40])

NEGLIGIBLE = 8  # terms this far below the largest, in the exponent, are left out of a sum


class ExcessPower(Statistic):
    """A score for each event, combined over the scored views as the scan's is."""

    columns = ("baseline_excess_power",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.scanned = [scanned for scanned in scanned_views(setup) if scanned.scored]
        self.views = [scanned.view for scanned in self.scanned]

    @property
    def tables(self) -> list[str]:
        return ["scan", "views"]

    def measure(self, batch: Batch) -> np.ndarray:
        return self.rows([_evidence(s.scan, batch.planes[s.view]) for s in self.scanned])

    def rows(self, evidence: Sequence[np.ndarray]) -> np.ndarray:
        """As `measure`, from the evidence in each plane of each view."""
        pairs = zip(self.scanned, evidence, strict=True)
        by_event = [found.reshape(-1, view.view.planes) + view.offset for view, found in pairs]
        return combine(by_event)[:, None]


def _evidence(scan: ScanParameters, planes: Planes) -> np.ndarray:
    power = planes.power[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    sums = np.pad(power.cumsum(axis=1, dtype=float).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))
    weight = tile_weights(scan, power.shape[2])
    return _tile_evidence(sums, weight, scan.step**2, scan.cost, scan.sharpness)


def tile_weights(scan: ScanParameters, columns: int) -> np.ndarray:
    """The logarithm of the prior at each half cell of frequency, in a region so many cells high."""
    v = scan.v_offset + scan.step * (MARGIN + np.arange(2 * (columns + 1)) / 2)
    off_centre = np.log(np.maximum(v, LEAST_V) / scan.prior_centre)
    return -0.5 * (scan.prior_precision * off_centre) ** 2


def list_tiles(times: int, columns: int) -> np.ndarray:
    """The time, frequency, length and height of each tile in a region of so many cells."""
    tiles = [
        (i, j, length, height)
        for length, height in product(SIDES, SIDES)
        for i in range(0, times + 1 - length, _stride(length))
        for j in range(0, columns + 1 - height, _stride(height))
    ]
    return np.array(tiles, np.int32).reshape(-1, 4)


@inline
def _stride(side: int) -> int:
    return (side + 2) // 3


@kernel
def _tile_evidence(
    sums: np.ndarray, weight: np.ndarray, cell_area: float, cost: float, sharpness: float
) -> np.ndarray:
    """For each plane, the logarithm of the sum over tiles of ``exp(sharpness * excess + weight)``.

    ``sums[plane, i, j]`` is the power in all cells before time ``i`` and below frequency ``j``, so
    four of them give a tile's. `weight` is from `tile_weights`. Against overflow, the running
    total is kept relative to the highest term so far.
    """
    evidence = unset_array(len(sums), np.float64)
    for plane in range(len(sums)):
        s = sums[plane]
        highest = -1e300
        total = 0.0
        for length in SIDES:
            for height in SIDES:
                for i in range(0, s.shape[0] - length, _stride(length)):
                    for j in range(0, s.shape[1] - height, _stride(height)):
                        inside = s[i + length, j + height] - s[i, j + height] - s[i + length, j]
                        excess = cell_area * (inside + s[i, j] - cost * length * height)
                        exponent = sharpness * excess + weight[2 * j + height]
                        if exponent > highest:
                            total = 1 + total * math.exp(highest - exponent)
                            highest = exponent
                        elif exponent > highest - NEGLIGIBLE:
                            total += math.exp(exponent - highest)
        evidence[plane] = highest + math.log(max(total, 1.0))
    return evidence


STATISTIC = ExcessPower
