"""The CPU back end of the spectral stage."""

from dataclasses import dataclass

import numpy as np

from gwtopo.spectral.backend import Planes, SpectralPlan, Transformed
from gwtopo.spectral.correlation import correlate
from gwtopo.spectral.stft import band_stft, normalised_maximum
from gwtopo.spectral.views import view_bands
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.spectral.zeros import locate_zeros

#: Enough cells to spread the cost of each Python call. More would leave the cache.
_CELLS_PER_BATCH = 200_000
_FEWEST_EVENTS = 2
_MOST_EVENTS = 32


@dataclass(frozen=True)
class CpuBackend:
    plan: SpectralPlan

    @property
    def batch_size(self) -> int:
        cells = max(v.planes * v.grid.shape[0] * v.grid.shape[1] for v in self.plan.views)
        return min(max(_CELLS_PER_BATCH // cells, _FEWEST_EVENTS), _MOST_EVENTS)

    def transform(self, strain: np.ndarray) -> Transformed:
        whole = whiten(strain, self.plan.whitener)
        white = crop(whole, self.plan.crop) if self.plan.crop else whole
        batch: list[Planes] = []
        for view in self.plan.views:
            bands, delay = view_bands(white, view)
            zeros, offsets, power = locate_zeros(band_stft(bands, view.grid), view.grid)
            is_first_view = not batch
            nsm = normalised_maximum(power) if is_first_view else np.zeros(len(power))
            batch.append(Planes(zeros, offsets, power, nsm, delay))
        if not (correlator := self.plan.correlator):
            return Transformed(batch)
        if correlator.crop is not self.plan.crop:
            white = crop(whole, correlator.crop)
        return Transformed(batch, correlate(white, correlator))
