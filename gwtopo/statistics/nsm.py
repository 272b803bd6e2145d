"""The normalised spectrogram maximum of each detector, by which events fall into strata."""

import numpy as np

from gwtopo.statistics.interface import Batch, Setup, Statistic


class Nsm(Statistic):
    """Every run has it. A back end measures it, in this statistic's view alone."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.views = [setup.first_view]
        self.columns = [f"nsm_{detector}" for detector in setup.detectors]

    def measure(self, batch: Batch) -> np.ndarray:
        return batch.planes[self.setup.first_view].nsm.reshape(-1, len(self.columns))


STATISTIC = Nsm
