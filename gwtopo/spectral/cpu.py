"""The CPU back end of the spectral stage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from gwtopo.common.compiled.lanes import LANES
from gwtopo.spectral.backend import Planes, SpectralPlan, Transformed
from gwtopo.spectral.correlation import Correlator, correlate
from gwtopo.spectral.packed.views import PackedTransforms
from gwtopo.spectral.packed.whitening import BandWhitener
from gwtopo.spectral.stft import band_stft, normalised_maximum
from gwtopo.spectral.views import View, view_bands
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.spectral.zeros import locate_zeros

#: Enough cells in a view to spread the cost of each Python call. More would leave the cache.
_CELLS_PER_BATCH = 800_000
_MOST_PACKS = 8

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


_Transforms = PackedTransforms | SeparateTransforms


@dataclass(frozen=True)
class CpuBackend:
    plan: SpectralPlan

    @cached_property
    def batch_size(self) -> int:
        if not self.packs_events:
            return _UNPACKED_BATCH
        return LANES * min(max(_CELLS_PER_BATCH // (LANES * self._cells), 1), _MOST_PACKS)

    def transform(self, strain: np.ndarray) -> Transformed:
        whole = cache(partial(whiten, strain, self.plan.whitener))
        cropped = cache(lambda plan: crop(whole(), plan))
        planes: dict[View, Planes] = {}
        for is_cropped, (views, steps) in self._of_views.items():
            if is_cropped:
                found = steps.views(cropped(self.plan.crop))
            else:
                found = steps.views(self._of_band.whiten(strain) if self._of_band else whole())
            planes |= {
                view: self._planes(view, *stft) for view, stft in zip(views, found, strict=True)
            }
        batch = [planes[view] for view in self.plan.views]
        if not (correlator := self.plan.correlator):
            return Transformed(batch)
        white = cropped(correlator.crop)
        return Transformed(batch, self._of_correlator.correlate(white, correlator))

    def _planes(self, view: View, values: np.ndarray, delay: np.ndarray) -> Planes:
        zeros, offsets, power = locate_zeros(values, view.grid)
        nsm = np.zeros(len(power))
        if view in self.plan.with_nsm:
            nsm = normalised_maximum(power, self.plan.may_be_silent)
        return Planes(zeros, offsets, power, nsm, delay)

    @property
    def _cells(self) -> int:
        """Of an event's largest view."""
        return max((v.planes * math.prod(v.grid.shape) for v in self.plan.views), default=1)

    @property
    def packs_events(self) -> bool:
        samples = self.plan.whitener.layout.length // 2
        return self._cells <= _MOST_PACKED_CELLS and samples <= _MOST_PACKED_SAMPLES

    @cached_property
    def _of_views(self) -> dict[bool, tuple[tuple[View, ...], _Transforms]]:
        """The views and their transforms, by whether they are cropped."""
        groups = {}
        for is_cropped in {view.is_cropped for view in self.plan.views}:
            views = tuple(view for view in self.plan.views if view.is_cropped == is_cropped)
            groups[is_cropped] = (
                views,
                self._steps(replace(self.plan, views=views, correlator=None)),
            )
        return groups

    @cached_property
    def _of_band(self) -> BandWhitener | None:
        """For the views that are not cropped, which need only the bins of their own bands."""
        if not BandWhitener.suits(self.plan.whitener):
            return None
        bands = [view.grid.band for view in self.plan.views if not view.is_cropped]
        return BandWhitener(self.plan.whitener, 1 + max(int(band.bins.max()) for band in bands))

    @cached_property
    def _of_correlator(self) -> _Transforms:
        return self._steps(replace(self.plan, views=()))

    def _steps(self, plan: SpectralPlan) -> _Transforms:
        return PackedTransforms(plan) if self.packs_events else SeparateTransforms(plan)
