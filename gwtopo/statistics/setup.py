"""What the statistics of a run may know when they are planned. It holds no event, and no label."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from gwtopo.spectral.conditioning import Conditioning
from gwtopo.spectral.grid import REACH, Region
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.views import View, plan_view
from gwtopo.spectral.whitening import Crop, Whitener, plan_crop
from gwtopo.statistics.settings import REGION, StatisticsSettings, ViewSettings


class Noise(Protocol):
    """What statistics and devices read of a run's `NoiseModel`, which describes each member."""

    @property
    def spectrum(self) -> Spectrum: ...
    @property
    def sample_rate(self) -> float: ...
    @property
    def samples(self) -> int: ...
    @property
    def faded(self) -> float: ...
    @property
    def conditioning(self) -> Conditioning | None: ...
    @property
    def whitener(self) -> Whitener: ...
    def gain_at(self, frequency: np.ndarray) -> np.ndarray: ...
    def silent_share(self, time: tuple[float, float]) -> float: ...


@dataclass(frozen=True, eq=False)
class Setup:
    settings: StatisticsSettings
    detectors: tuple[str, ...]  #: in the order of an event's rows
    noise: Noise

    @cached_property
    def crop(self) -> Crop | None:
        """For the scan's views. De-chirping would move an event's noisy start into their region."""
        if not (views := self.settings.scanned_views().values()):
            return None
        top = max(view.band[1] + (REACH + 1) / view.width for view in views)
        return plan_crop(self.noise.whitener, top, self.noise.faded)

    @cached_property
    def views(self) -> dict[str, View]:
        """By name. Statistics that take one from here share its planes."""
        wanted = self.settings.expanded_views()
        return {name: self._plan(name, view) for name, view in wanted.items()}

    @property
    def first_view(self) -> View:
        """It has a plane for each detector."""
        return next(iter(self.views.values()))

    def tables_of(self, views: Iterable[View]) -> set[str]:
        """Those of the configuration that define some `views`."""
        return {"region" if view.name == REGION else "views" for view in views}

    def _plan(self, name: str, wanted: ViewSettings) -> View:
        crop = None if name == REGION else self.crop
        view = plan_view(
            name,
            (crop or self.noise.whitener).layout,
            Region(*wanted.time, *wanted.band),
            wanted.width,
            tuple(map(self.detectors.index, wanted.detectors or self.detectors)),
            chirp_mass=wanted.chirp_masses[0] if wanted.chirp_masses else None,
            coherent=wanted.coherent,
        )
        return replace(view, is_cropped=crop is not None)
