"""The CPU back end of the spectral stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwtopo.common.compiled.lanes import LANES
from gwtopo.spectral.backend import Planes, SpectralPlan, Transformed
from gwtopo.spectral.correlation import Correlator, correlate
from gwtopo.spectral.packed.transforms import PackedTransforms
from gwtopo.spectral.stft import band_stft, normalised_maximum
from gwtopo.spectral.views import view_bands
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.spectral.zeros import locate_zeros

#: Enough cells in a view to spread the cost of each Python call. More would leave the cache.
_CELLS_PER_BATCH = 400_000
_MOST_PACKS = 4

#: Events with more cells in a view, or more samples, are not packed, and go two at a time.
_MOST_PACKED_CELLS = 250_000
_MOST_PACKED_SAMPLES = 2**16
_UNPACKED_BATCH = 2


@dataclass(frozen=True)
class SeparateTransforms:
    """The counterpart of `PackedTransforms` for long events, which takes one series at a time."""

    plan: SpectralPlan

    def views(self, white: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for view in self.plan.views:
            bands, delay = view_bands(white, view)
            yield band_stft(bands, view.grid), delay

    def correlate(self, white: np.ndarray, correlator: Correlator) -> np.ndarray:
        return correlate(white, correlator)


@dataclass(frozen=True)
class CpuBackend:
    plan: SpectralPlan

    @property
    def batch_size(self) -> int:
        if not self._packs_events:
            return _UNPACKED_BATCH
        return LANES * min(max(_CELLS_PER_BATCH // (LANES * self._cells), 1), _MOST_PACKS)

    def transform(self, strain: np.ndarray) -> Transformed:
        whole = whiten(strain, self.plan.whitener)
        white = crop(whole, self.plan.crop) if self.plan.crop else whole
        batch: list[Planes] = []
        for view, (values, delay) in zip(self.plan.views, self._steps.views(white), strict=True):
            zeros, offsets, power = locate_zeros(values, view.grid)
            nsm = np.zeros(len(power))
            if view is self.plan.views[0]:
                nsm = normalised_maximum(power, self.plan.may_be_silent)
            batch.append(Planes(zeros, offsets, power, nsm, delay))
        if not (correlator := self.plan.correlator):
            return Transformed(batch)
        if correlator.crop is not self.plan.crop:
            white = crop(whole, correlator.crop)
        return Transformed(batch, self._steps.correlate(white, correlator))

    @property
    def _cells(self) -> int:
        """Of an event's largest view."""
        return max(v.planes * v.grid.shape[0] * v.grid.shape[1] for v in self.plan.views)

    @property
    def _packs_events(self) -> bool:
        samples = self.plan.whitener.layout.length // 2
        return self._cells <= _MOST_PACKED_CELLS and samples <= _MOST_PACKED_SAMPLES

    @cached_property
    def _steps(self) -> PackedTransforms | SeparateTransforms:
        return PackedTransforms(self.plan) if self._packs_events else SeparateTransforms(self.plan)
