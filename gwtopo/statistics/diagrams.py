"""The H1 diagram of each detector's zeros in the first view, without a fence."""

import numpy as np

from gwtopo.statistics.columns import nested
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.topology.persistence import persistence_tree


class Diagrams(Statistic):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.views = [setup.first_view]
        self.columns = [f"diagram_{detector}" for detector in setup.detectors]

    def measure(self, batch: Batch) -> np.ndarray:
        return nested(each_diagram(self.setup, batch)).reshape(-1, len(self.columns))


def each_diagram(setup: Setup, batch: Batch) -> list[np.ndarray]:
    """Those of the first event's detectors, then of the next event's, and so on."""
    planes = batch.planes[setup.first_view]
    return [
        persistence_tree(zeros, setup.settings.engine).diagram() for zeros in planes.each_zeros()
    ]


STATISTIC = Diagrams
