"""The numerical stages of a run, assembled from its configuration and noise spectrum."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gwtopo.cuda.overlap import transform_each
from gwtopo.events.bayes import crop_for_templates, plan_bayes, plan_matched_filter
from gwtopo.events.extras import Extras
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.plain import plain_model
from gwtopo.events.settings.config import ComponentsSettings, Config, ScanSettings
from gwtopo.events.transients import TransientStage
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.spectral.backend import Backend, SpectralPlan, Transformed
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.spectral.grid import REACH, Region
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.views import View, plan_view
from gwtopo.spectral.whitening import plan_crop
from gwtopo.statistics.columns import Columns, by_name, concatenated
from gwtopo.statistics.paper import PaperMethod
from gwtopo.statistics.pvalues import Null
from gwtopo.statistics.scan import ScanMethod, ScannedView, ScoreAlone
from gwtopo.statistics.templates.bayes import BayesFactor
from gwtopo.statistics.templates.columns import LOG_BAYES, P_BAYES
from gwtopo.statistics.templates.matched_filter import MatchedFilter


@dataclass(frozen=True)
class Batch:
    """What the spectral stage leaves of some events."""

    transformed: Transformed
    white: np.ndarray | None = None  #: for the coherent statistic, if there is one


class Analysis:
    """Events and the null's noise both pass through `transform`, then `measure`."""

    def __init__(
        self, config: Config, noise: NoiseModel | Spectrum, *, noisy_ends: bool = True
    ) -> None:
        """A bare spectrum stands for untouched `noise` of that spectrum.

        Strain that was whitened as a long stretch, and then cut, has no `noisy_ends`.
        """
        self.config = config
        self.noise = plain_model(config, noise) if isinstance(noise, Spectrum) else noise
        self.plan = _spectral_plan(config, self.noise, noisy_ends)
        self.bayes: BayesFactor | None = None
        self.matched_filter: MatchedFilter | None = None
        has_filter = "matched_filter" in config.extras.baselines
        if config.has_bayes or has_filter:
            crop = crop_for_templates(self.plan, self.noise)
            if config.has_bayes:
                self.bayes = plan_bayes(config, self.noise, crop.layout)
                series = self.bayes.series
            if has_filter:  # it takes the Bayes factor's series, if there is one
                self.matched_filter = plan_matched_filter(config, self.noise, crop.layout)
                series = self.matched_filter.series
            self.plan = replace(self.plan, correlator=series.correlator(crop))
        self.transient = config.coherence and TransientStage(config, config.coherence, self.noise)
        self.backend: Backend = CpuBackend(self.plan)
        self.scanned = _scanned_views(config, config.scan, self.plan.views) if config.scan else ()
        self.method: ScanMethod | PaperMethod
        if config.components:
            self.method = _paper_method(config, config.components, self.plan.views[0])
        elif config.scan:
            detectors = config.data.detectors
            self.method = ScanMethod(detectors, self.scanned, config.scan.volumes, config.engine)
        self._extras = Extras(config, self.scanned, self.matched_filter)

    @property
    def tested(self) -> list[str]:
        """The statistics whose null is needed."""
        return [*self.method.tested, *([LOG_BAYES] if self.bayes else [])]

    @property
    def columns(self) -> list[str]:
        return self.method.names

    @property
    def definition(self) -> str:
        return fingerprint(self.columns)

    def keep_only_tested(self) -> None:
        """From now on, leave out the views and the features that no `tested` statistic needs."""
        scored = tuple(scanned for scanned in self.scanned if scanned.scored)
        if isinstance(self.method, ScanMethod) and scored:
            self.scanned = scored
            self.plan = replace(self.plan, views=tuple(scanned.view for scanned in scored))
            self.backend = CpuBackend(self.plan)
            self.method = ScoreAlone(self.method.detectors, scored, 1, self.method.engine)

    def calibrate(self, null: Columns) -> Callable[[Columns], Columns]:
        """A function from statistics to `score`, `p_value` and any further p-values."""
        of_method = self.method.calibrate(null)
        if not self.bayes:
            return of_method
        factors = Null(null[LOG_BAYES][:, None])
        return lambda observed: (
            of_method(observed) | {P_BAYES: factors.p_values(observed[LOG_BAYES][:, None])[:, 0]}
        )

    def probe(self, events: int = 7) -> np.ndarray:
        """Some prepared noise events, always the same."""
        return np.concatenate([*self.noise.draw(np.random.default_rng(0), events, events + 1)])

    def transform(self, strain: np.ndarray) -> Batch:
        """The spectral stage, for float64 ``(events, detectors, samples)`` as users have them."""
        return self.transform_prepared(self.noise.prepare(strain))

    def transform_prepared(self, strain: np.ndarray) -> Batch:
        """The same, for events that the noise model has prepared or drawn."""
        return self._batch(strain, self.backend.transform(strain))

    def transform_each(self, batches: Iterable[np.ndarray], backend: Backend) -> Iterator[Batch]:
        """`transform` for each of `batches`. A GPU works on the next while the caller has one."""
        prepared = map(self.noise.prepare, batches)
        for strain, transformed in transform_each(backend, prepared, lambda strain: strain):
            yield self._batch(strain, transformed)

    def _batch(self, strain: np.ndarray, transformed: Transformed) -> Batch:
        """Add what the CPU takes from the prepared strain itself, whichever back end was used."""
        return Batch(transformed, self.transient.transform(strain) if self.transient else None)

    def measure(self, batches: Iterable[Batch]) -> Columns:
        """Every statistic by name, for all the events of all batches."""
        rows = []
        extras = []
        for batch in batches:
            views = batch.transformed.views
            rows.append(self.method.measure(views))
            extras.append(self._extras.measure(batch.transformed))
            if self.transient and batch.white is not None:  # its score replaces the scan's
                extras[-1] |= self.transient.statistic.measure(batch.white)
            if self.bayes and batch.transformed.correlations is not None:
                extras[-1] |= self.bayes.measure(batch.transformed.correlations)
        if not rows:  # no event, but the same columns
            one = self.measure([self.transform_prepared(self.probe(1))])
            return {name: values[:0] for name, values in one.items()}
        return by_name(np.concatenate(rows), self.method.names) | concatenated(extras)


def _spectral_plan(config: Config, noise: NoiseModel, noisy_ends: bool) -> SpectralPlan:
    whitener = noise.whitener
    data = config.data
    wanted = config.expanded_views()
    # De-chirping would move the noisy first moments of an event into the region.
    top = max(view.band[1] + (REACH + 1) / view.width for view in wanted.values())
    crop = plan_crop(whitener, top, noise.faded) if config.scan and noisy_ends else None
    views = [
        plan_view(
            name,
            (crop or whitener).layout,
            Region(*view.time, *view.band),
            view.width,
            tuple(map(data.detectors.index, view.detectors or data.detectors)),
            chirp_mass=view.chirp_masses[0] if view.chirp_masses else None,
            coherent=view.coherent,
        )
        for name, view in wanted.items()
    ]
    return SpectralPlan(whitener, crop, tuple(views), may_be_silent=bool(noise.conditioning))


def _scanned_views(
    config: Config, scan: ScanSettings, views: Iterable[View]
) -> tuple[ScannedView, ...]:
    return tuple(
        ScannedView.plan(
            view,
            config.data.detectors,
            cost=scan.cost,
            sharpness=scan.sharpness,
            spacing=scan.fence,
            prior=wanted.prior,
            offset=wanted.offset,
            scored=wanted.scored,
        )
        for view, wanted in zip(views, config.expanded_views().values(), strict=True)
    )


def _paper_method(config: Config, components: ComponentsSettings, view: View) -> PaperMethod:
    return PaperMethod(
        detectors=config.data.detectors,
        grid=view.grid,
        count=components.count,
        epsilon=None if components.epsilon == "plateau" else components.epsilon,
        outermost=components.ranking == "outermost",
        statistic=components.statistic,
        test=components.test,
        engine=config.engine,
    )
