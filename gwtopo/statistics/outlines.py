"""The edges around the most energetic volume of each plane that is scanned."""

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.statistics.columns import nested
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.scan import ScannedView, scanned_views
from gwtopo.topology.selection import Holes


class Outlines(Statistic):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._scanned = scanned_views(setup)
        self.views = [scanned.view for scanned in self._scanned]
        self.columns = [f"outline_{label}" for view in self._scanned for label in view.labels]

    @property
    def tables(self) -> list[str]:
        return ["scan", "views"]

    def measure(self, batch: Batch) -> np.ndarray:
        return np.hstack([_outlines(view, batch.planes[view.view]) for view in self._scanned])


def _outlines(scanned: ScannedView, planes: Planes) -> np.ndarray:
    grid = scanned.view.grid
    found = []
    for zeros, power in zip(planes.each_zeros(), planes.power, strict=True):
        holes = Holes(np.concatenate([zeros, scanned.guards]))
        edges = holes.most_energetic(power, grid.step, scanned.scan.cost, None)[0].outline()
        found.append(grid.physical_points(edges).reshape(-1, 4))
    return nested(found).reshape(-1, len(scanned.labels))


STATISTIC = Outlines
