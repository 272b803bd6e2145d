"""One event's path: a spectral stage, and then a list of statistics that read what it leaves."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from gwtopo.cuda.backend import transform_each
from gwtopo.errors import InputError, RunError
from gwtopo.events.noise.model import NoiseModel, plain_model
from gwtopo.events.settings.config import Config
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.spectral.backend import Backend, SpectralPlan, Transformed
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.statistics.columns import (
    P_ODDS,
    P_VALUE,
    SCORE,
    STRATA,
    Columns,
    by_name,
    concatenated,
    p_value_of,
)
from gwtopo.statistics.interface import Batch, Calibration, Setup, Statistic
from gwtopo.statistics.nsm import Nsm
from gwtopo.statistics.settings import statistic_class


class Analysis:
    """Events and the null's noise both pass through `transform`, then `measure`.

    Where several statistics give a column of one name, such as ``score``, the last one's stands.
    """

    def __init__(
        self,
        config: Config,
        noise: NoiseModel | Spectrum,
        statistics: Sequence[Statistic] | None = None,
    ) -> None:
        """A bare spectrum stands for untouched `noise` of that spectrum."""
        self.config = config
        self.noise = plain_model(config, noise) if isinstance(noise, Spectrum) else noise
        if statistics is None:
            setup = Setup(config, config.data.detectors, self.noise)
            statistics = [statistic_class(name)(setup) for name in config.wanted]
        self.statistics = statistics
        #: The statistic that gives each column.
        self.columns = {name: statistic for statistic in statistics for name in statistic.columns}

    def __getitem__(self, name: str) -> Statistic:
        """The statistic of that name."""
        return {statistic.name: statistic for statistic in self.statistics}[name]

    @property
    def tested(self) -> list[str]:
        """The columns whose null is needed."""
        tested = dict.fromkeys(name for statistic in self.statistics for name in statistic.tested)
        if not tested:
            raise InputError("the settings leave no statistic with a p-value: enable one")
        return list(tested)

    def features(self, requested: Collection[str] = ()) -> list[str]:
        """The columns for a classifier: the default ones, and those of `requested` statistics."""
        offered = [s for s in self.statistics if s.name in requested or not s.on_request]
        return list(dict.fromkeys(name for statistic in offered for name in statistic.features))

    @property
    def definition(self) -> str:
        """A digest of what the columns are. Parts of two definitions must not be in one table."""
        return fingerprint([(s.name, s.revision, list(s.columns)) for s in self.statistics])

    def tables_behind(self, columns: Iterable[str]) -> set[str]:
        """Those of the configuration that decide what some `columns` mean."""
        return {"data", "whitening"}.union(*(s.tables for s in self._behind(columns)))

    def giving(self, columns: Iterable[str]) -> "Analysis":
        """With only what some `columns` need."""
        needed = self._behind(columns)
        lean = [s.giving(needed[s]) for s in self.statistics if s in needed]
        return Analysis(self.config, self.noise, lean)

    def for_null(self) -> "Analysis":
        return self.giving(self.tested)

    def _behind(self, columns: Iterable[str]) -> dict[Statistic, set[str]]:
        """The statistics that some `columns` need, each with those of its own that are needed."""
        wanted = set(columns)
        needed = {}
        for statistic in reversed(self.statistics):
            if own := {name for name in wanted if self.columns[name] is statistic}:
                needed[statistic] = own
                wanted.update(statistic.reads)
        return needed

    @cached_property
    def plan(self) -> SpectralPlan:
        """All that the statistics ask of the spectral stage, with each view once."""
        views = dict.fromkeys(view for statistic in self.statistics for view in statistic.views)
        asked = [correlator for s in self.statistics if (correlator := s.correlator)]
        if any(not np.array_equal(other.filters, asked[0].filters) for other in asked[1:]):
            raise RunError("two statistics ask for different filters, and a run has one set")
        crop = self.statistics[0].setup.crop if any(view.is_cropped for view in views) else None
        correlator = asked[0] if asked else None
        is_conditioned = self.noise.conditioning is not None
        with_nsm = tuple(s.views[0] for s in self.statistics if isinstance(s, Nsm))
        return SpectralPlan(
            self.noise.whitener, crop, tuple(views), correlator, is_conditioned, with_nsm
        )

    @cached_property
    def backend(self) -> Backend:
        return CpuBackend(self.plan)

    def probe(self, events: int = 7) -> np.ndarray:
        """Some prepared noise events, always the same."""
        return np.concatenate([*self.noise.draw(np.random.default_rng(0), events, events + 1)])

    def transform(self, strain: np.ndarray) -> Batch:
        """The spectral stage, for float64 ``(events, detectors, samples)`` as users have them."""
        return self.transform_prepared(self.noise.prepare(strain))

    def transform_prepared(self, strain: np.ndarray) -> Batch:
        """The same, for events that the noise model has prepared or drawn."""
        return self.batch(strain, self.backend.transform(strain))

    def transform_each(self, batches: Iterable[np.ndarray], backend: Backend) -> Iterator[Batch]:
        """`transform` for each of `batches`. A GPU works on the next while the caller has one."""
        for strain, transformed in transform_each(backend, map(self.noise.prepare, batches)):
            yield self.batch(strain, transformed)

    def batch(self, strain: np.ndarray, transformed: Transformed) -> Batch:
        """From prepared `strain`, and what any back end made of it."""
        planes = dict(zip(self.plan.views, transformed.views, strict=True))
        return Batch(strain, planes, transformed.correlations)

    def measure(self, batches: Iterable[Batch]) -> Columns:
        """Every column by name, for all the events of all batches."""
        measured = [self.derive(self.direct(batch), batch.strain.__getitem__) for batch in batches]
        if not measured:  # no event, but the same columns
            one = self.measure([self.transform_prepared(self.probe(1))])
            return {name: values[:0] for name, values in one.items()}
        return concatenated(measured)

    def direct(self, batch: Batch) -> Columns:
        """The columns that are not derived. A GPU gives just these."""
        return self.named([statistic.measure(batch) for statistic in self.statistics])

    def named(self, rows: Sequence[np.ndarray]) -> Columns:
        """The columns in the `rows` that each statistic has measured."""
        columns: Columns = {}
        for statistic, own in zip(self.statistics, rows, strict=True):
            columns |= by_name(own, statistic.columns[: own.shape[1]])
        return columns

    def derive(self, measured: Columns, strain_of: Callable[[int], np.ndarray]) -> Columns:
        """The `measured` columns, and those that follow from them. See `Statistic.derive`."""
        for statistic in self.statistics:
            measured = measured | statistic.derive(measured, strain_of)
        return measured

    def calibrate(self, null: Columns) -> Calibration:
        """A function from the measured columns to all of a table's, in their places.

        If no statistic gives a score, the first tested column stands for one. Events are
        detected by their odds if there are any, and otherwise by their score.
        """
        calibrations = [statistic.calibrate(null) for statistic in self.statistics]
        first = self.tested[0]

        def tabulate(measured: Columns) -> Columns:
            p_values: Columns = {}
            for calibration in calibrations:
                p_values |= calibration(measured)
            columns = p_values | measured
            score, p_value = (SCORE, P_VALUE) if SCORE in columns else (first, p_value_of(first))
            headline = {SCORE: columns[score], P_VALUE: columns[p_value]}
            headline["detected"] = columns.get(P_ODDS, columns[p_value]) <= self.config.null.alpha
            nsm = measured[f"nsm_{self.config.data.detectors[0]}"]
            return headline | {f"Z_{level}": nsm >= level for level in STRATA} | columns

        return tabulate
