"""What a statistic is: the `Statistic` that it gives, and the `Setup` and `Batch` that it gets.

To add one, write a module in this package that ends in ``STATISTIC = ItsClass``. The table
``[statistics.MODULE]`` of a configuration then puts it in a run, on any engine.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gwtopo.spectral.backend import Planes
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.views import View
from gwtopo.statistics.columns import Columns, by_name, p_value_of, stack
from gwtopo.statistics.pvalues import Null
from gwtopo.statistics.settings import Table
from gwtopo.statistics.setup import Setup

#: From the columns of some events to their p-values.
Calibration = Callable[[Columns], Columns]

#: Compiles some kernels, or loads them. It can be pickled, so that a worker may call it.
WarmUp = Callable[[], object]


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
    on_request: ClassVar[bool] = False

    columns: Sequence[str]  #: a name that starts with ``n_`` is stored as a count
    features: Sequence[str] = ()  #: the columns that a classifier may have
    tested: Sequence[str] = ()  #: the columns whose values in the null it needs
    views: Sequence[View] = ()  #: those that it reads
    warm_ups: Sequence[WarmUp] = ()

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def measure(self, batch: Batch) -> np.ndarray:
        """``(events, len(columns))`` finite values."""

    def calibrate(self, null: Columns) -> Calibration:
        """By default each tested column gets a p-value, which is small where it is large."""
        if not self.tested:
            return lambda observed: {}
        names = [p_value_of(column) for column in self.tested]
        ranks = Null(stack(null, self.tested))
        return lambda observed: by_name(ranks.p_values(stack(observed, self.tested)), names)

    def for_null(self) -> "Statistic":
        """One that gives the same tested columns, and may leave out the others to save time."""
        return self

    @property
    def correlator(self) -> Correlator | None:
        """The filters that it wants applied to the events. A run has only one set of them."""
        return None

    def notes(self) -> list[str]:
        """For the user, on what it assumes."""
        return []

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    @property
    def tables(self) -> Sequence[str]:
        """Those of the configuration that decide what its columns mean."""
        return [f"statistics.{self.name}", *self.setup.tables_of(self.views)]
