"""What a statistic is: the `Statistic` that it gives, and the `Setup` and `Batch` that it gets.

To add one, write a module in this package that ends in ``STATISTIC = ItsClass``. The table
``[statistics.MODULE]`` of a configuration then puts it in a run, on any engine.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.common.sharing import shared
from gwtopo.spectral.backend import Planes
from gwtopo.spectral.conditioning import Conditioning
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.grid import REACH, Region
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.views import View, plan_view
from gwtopo.spectral.whitening import Crop, Whitener, plan_crop
from gwtopo.statistics.columns import Columns, by_name, p_value_of, stack
from gwtopo.statistics.pvalues import Null
from gwtopo.statistics.settings import REGION, StatisticsSettings, Table, ViewSettings

#: From the columns of some events to their p-values.
Calibration = Callable[[Columns], Columns]

#: Compiles some kernels, or loads them. It can be pickled, so that a worker may call it.
WarmUp = Callable[[], object]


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
    def curves(self) -> Spectrum | None: ...
    @property
    def is_quiet(self) -> bool: ...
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
        return {name: self.plan_view(name, view) for name, view in wanted.items()}

    @property
    def first_view(self) -> View:
        """It has a plane for each detector."""
        return next(iter(self.views.values()))

    def tables_of(self, views: Iterable[View]) -> set[str]:
        """Those of the configuration that define some `views`."""
        return {"region" if view.name == REGION else "views" for view in views}

    def plan_view(self, name: str, wanted: ViewSettings) -> View:
        """For a view that a statistic has to itself."""
        crop = None if name == REGION else self.crop
        return _planned_view(
            name,
            (crop or self.noise.whitener).layout,
            Region(*wanted.time, *wanted.band),
            wanted.width,
            tuple(map(self.detectors.index, wanted.detectors or self.detectors)),
            chirp_mass=wanted.chirp_masses[0] if wanted.chirp_masses else None,
            coherent=wanted.coherent,
            is_cropped=crop is not None,
        )


@shared
def _planned_view(*arguments: Any, is_cropped: bool, **keywords: Any) -> View:
    """Analyses that are set up together get one object for one view, and so share its planes."""
    return replace(plan_view(*arguments, **keywords), is_cropped=is_cropped)


@dataclass(frozen=True)
class Batch:
    """What the spectral stage leaves of some events."""

    strain: np.ndarray  #: (events, detectors, samples), as the noise model's whitener takes it
    planes: Mapping[View, Planes]  #: of every view that a statistic asked for
    correlations: np.ndarray | None  #: if one asked for them


class Statistic(ABC):
    """Some columns for each event.

    A subclass sets `columns`, and what else applies, when it is made. That must be quick, for it is
    also done just to read a run. Threads may share one statistic.
    """

    #: The keys of its table in ``[statistics]``. None for one that has its own place in a preset.
    Settings: ClassVar[type[Table] | None] = None
    #: Raise it when a column's values change, so that an unfinished run begins again. A feature
    #: whose meaning changes needs a new name instead, since stored models know it by the old one.
    revision: ClassVar[int] = 1
    #: Whether its features are left out of an export, unless they are asked for.
    on_request: bool = False

    columns: Sequence[str]  #: a name that starts with ``n_`` is stored as a count
    features: Sequence[str] = ()  #: the columns that a classifier may have
    tested: Sequence[str] = ()  #: the columns whose values in the null it needs
    views: Sequence[View] = ()  #: those that it reads
    reads: Sequence[str] = ()  #: the columns of earlier statistics that `derive` needs
    warm_ups: Sequence[WarmUp] = ()

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def measure(self, batch: Batch) -> np.ndarray:
        """``(events, columns)`` finite values. The last columns may be left to `derive`."""

    def derive(self, known: Columns, strain_of: Callable[[int], np.ndarray]) -> Columns:
        """Further columns from those that are `known`. Every engine leaves this to the CPU.

        `strain_of` gives the prepared strain of one event. To ask for it often would idle a GPU.
        """
        return {}

    def calibrate(self, null: Columns) -> Calibration:
        """By default each tested column gets a p-value, which is small where it is large."""
        if not self.tested:
            return lambda observed: {}
        names = [p_value_of(column) for column in self.tested]
        ranks = Null(stack(null, self.tested))
        return lambda observed: by_name(ranks.p_values(stack(observed, self.tested)), names)

    def giving(self, columns: Collection[str]) -> "Statistic":
        """One that gives the same values of these `columns`, and may skip others to save time."""
        return self

    @property
    def correlator(self) -> Correlator | None:
        """The filters that it wants applied to the events. A run has only one set of them."""
        return None

    def notes(self) -> Iterable[Finding]:
        """For the user, on what it assumes."""
        return []

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    @property
    def tables(self) -> Sequence[str]:
        """Those of the configuration that decide what its columns mean.

        Name all that it reads, for a sweep measures it only once for runs that agree in these.
        """
        return [f"statistics.{self.name}", *self.setup.tables_of(self.views)]
