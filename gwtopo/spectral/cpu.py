"""The CPU back end of the spectral stage."""

from dataclasses import dataclass

import numpy as np

from gwtopo.spectral.backend import Planes, SpectralPlan
from gwtopo.spectral.stft import normalised_maximum, stft
from gwtopo.spectral.whitening import whiten
from gwtopo.spectral.zeros import locate_zeros


@dataclass
class CpuBackend:
    plan: SpectralPlan
    batch_size: int = 16  # spreads the cost of each Python call; larger batches leave the cache

    def transform(self, strain: np.ndarray) -> Planes:
        white = whiten(strain, self.plan.whitener)
        values = stft(white.reshape(-1, white.shape[-1]), self.plan.grid)
        zeros, offsets, power = locate_zeros(values, self.plan.grid)
        return Planes(zeros, offsets, power, normalised_maximum(power))
