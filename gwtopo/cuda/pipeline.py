"""The whole event on the device: raw strain goes in, and only what fills its row comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gwtopo.cuda.batches import Batches, Needs
from gwtopo.cuda.methods import DevicePaper, DeviceScan, Found, capacity_for
from gwtopo.cuda.programs import STATISTICS, DeviceArray, Program
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.cuda.strain import Admission, DeviceStrain, Prepared
from gwtopo.cuda.templates import DeviceTemplates, TemplateResults
from gwtopo.cuda.trees import BYTES_PER_POINT, DeviceTopology
from gwtopo.events.noise.model import NoiseModel
from gwtopo.statistics.columns import Columns
from gwtopo.statistics.paper import PaperMethod
from gwtopo.statistics.scan import ScanMethod
from gwtopo.statistics.templates.bayes import BayesFactor
from gwtopo.statistics.templates.columns import MATCHED_FILTER
from gwtopo.statistics.templates.matched_filter import MatchedFilter

#: The host memory that one batch's strain may take.
BATCH_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class PipelinePlan:
    """What the device is to compute beside the spectral stage."""

    noise: NoiseModel
    admission: Admission
    method: ScanMethod | PaperMethod
    with_excess_power: bool
    matched_filter: MatchedFilter | None
    bayes: BayesFactor | None


class Rows(NamedTuple):
    """The statistics of a batch. Those of an event that `is_left` are not to be used."""

    columns: Columns
    is_doubted: np.ndarray  #: for each event, whether its strain may be unfit
    planes_left: np.ndarray  #: for each, how many of its planes were undecided or too large

    @property
    def is_left(self) -> np.ndarray:
        """For each event, whether the device leaves it to the CPU."""
        return self.is_doubted | (self.planes_left > 0)


class _Results(NamedTuple):
    doubted: DeviceArray
    views: list[Found]
    templates: TemplateResults


class DevicePipeline:
    """Serves any number of threads."""

    def __init__(self, plan: PipelinePlan, spectra: DeviceSpectra, cupy: Any) -> None:
        self.plan = plan
        self._cupy = cupy
        self._spectra = spectra
        self._strain = DeviceStrain(plan.noise, plan.admission, cupy)
        statistics = Program(cupy, STATISTICS)
        topology = DeviceTopology(cupy, capacity_for(plan.method))
        self._method: DeviceScan | DevicePaper
        if isinstance(plan.method, ScanMethod):
            tiles = statistics if plan.with_excess_power else None
            self._method = DeviceScan(plan.method, spectra.views, topology, tiles)
        else:
            self._method = DevicePaper(plan.method, topology)
        reader = plan.bayes or plan.matched_filter
        self._templates = reader and DeviceTemplates(
            reader.series, plan.bayes, plan.matched_filter, spectra, statistics
        )

        # The steps take turns with their memory. A view's power has two sums in double precision.
        of_view = max(
            view.working_bytes
            + 5 * view.result_bytes
            + view.view.planes * BYTES_PER_POINT * topology.capacity
            for view in spectra.views
        )
        of_templates = self._templates.working_bytes if self._templates else 0
        of_steps = max(self._strain.working_bytes, of_view, of_templates)
        self._needs = Needs(
            event_bytes=spectra.whitening_bytes + of_steps,
            transforms=self._strain.transforms + spectra.transforms,
            most_events=BATCH_BYTES // spectra.strain_bytes,
        )
        self.batches = Batches(cupy, self._launch, self._needs)

    def start(self, strain: np.ndarray) -> Callable[[], Rows]:
        """Begin on raw ``(events, detectors, samples)``, best put in memory from `batches`.

        The function that is returned waits for the result.
        """
        wait = self.batches.start(strain)
        return lambda: self._rows(wait())

    def prepared(self, strain: np.ndarray) -> Prepared:
        """The first step alone, which a probe sets against the CPU's."""
        return Batches(self._cupy, self._strain.prepare, self._needs).start(strain)()

    def _launch(self, strain: DeviceArray) -> _Results:
        strain, doubted = self._strain.prepare(strain)
        white = self._spectra.whiten(strain)
        views = self._method.find(v.spectrograms(white.for_views) for v in self._spectra.views)
        if not self._templates:
            return _Results(doubted, views, TemplateResults(None, None))
        return _Results(doubted, views, self._templates.measure(white.for_correlator))

    def _rows(self, results: _Results) -> Rows:
        events = len(results.doubted)
        columns = self._method.columns(results.views)
        bayes, matched_filter = results.templates
        if matched_filter is not None:
            columns[MATCHED_FILTER] = matched_filter
        if self.plan.bayes and bayes is not None:
            columns |= self.plan.bayes.columns(bayes)
        outcomes = np.hstack([view.outcomes.reshape(events, -1) for view in results.views])
        return Rows(columns, results.doubted.any(axis=1), np.count_nonzero(outcomes, axis=1))
