"""The whole event on the device: raw strain goes in, and only what fills its row comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gwtopo.common.sharing import sharing
from gwtopo.cuda.batches import Batches, Needs
from gwtopo.cuda.counterparts import COUNTERPARTS, Found, Programs, ViewOnDevice, capacity_for
from gwtopo.cuda.programs import STATISTICS, DeviceArray, Program
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.cuda.strain import Admission, DeviceStrain, Prepared
from gwtopo.cuda.templates import DeviceTemplates
from gwtopo.cuda.trees import BYTES_PER_POINT, DeviceTopology
from gwtopo.statistics.interface import Noise, Statistic

#: The host memory that one batch's strain may take.
BATCH_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class PipelinePlan:
    """What the device is to compute beside the spectral stage."""

    noise: Noise
    admission: Admission
    statistics: Sequence[Statistic]  #: each must have a counterpart


class Rows(NamedTuple):
    """The statistics of a batch. Those of an event that `is_left` are not to be used."""

    values: list[np.ndarray]  #: for each statistic, as from its `measure`
    is_doubted: np.ndarray  #: for each event, whether its strain may be unfit
    planes_left: np.ndarray  #: for each, how many of its planes were undecided or too large

    @property
    def is_left(self) -> np.ndarray:
        """For each event, whether the device leaves it to the CPU."""
        return self.is_doubted | (self.planes_left > 0)


class _Results(NamedTuple):
    doubted: DeviceArray
    views: list[list[Found]]  #: for each statistic that reads views, and each of those
    templates: list[DeviceArray]


class DevicePipeline:
    """Serves any number of threads."""

    def __init__(self, plan: PipelinePlan, spectra: DeviceSpectra, cupy: Any) -> None:
        self.plan = plan
        self._cupy = cupy
        self._spectra = spectra
        self._strain = DeviceStrain(plan.noise, plan.admission, cupy)
        topology = self._topology = DeviceTopology(cupy, capacity_for(plan.statistics))
        programs = Programs(topology, Program(cupy, STATISTICS), spectra)
        with sharing():  # statistics with the same guard points get one fence, and so one tree
            of_views = [statistic for statistic in plan.statistics if statistic.views]
            self._of_views = {s: COUNTERPARTS[type(s)](s, programs) for s in of_views}
        others = [statistic for statistic in plan.statistics if not statistic.views]
        self._templates = DeviceTemplates(others, spectra, programs.statistics) if others else None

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
        found: dict[Statistic, list[Found]] = {statistic: [] for statistic in self._of_views}
        for each in self._spectra.views:  # they come in turn, so that none need be kept
            planes = each.spectrograms(white.for_view(each.view))
            view = ViewOnDevice(each.view, strain, planes, self._topology)
            for statistic, counterpart in self._of_views.items():
                if each.view in statistic.views:
                    found[statistic].append(counterpart.find(view))
            del planes, view
        templates = self._templates.measure(white.for_correlator) if self._templates else []
        return _Results(doubted, list(found.values()), templates)

    def _rows(self, results: _Results) -> Rows:
        events = len(results.doubted)
        rows = self._templates.rows(results.templates) if self._templates else {}
        planes_left = np.zeros(events, int)
        for (statistic, counterpart), found in zip(
            self._of_views.items(), results.views, strict=True
        ):
            rows[statistic] = counterpart.rows(found)
            for outcomes in (view.outcomes for view in found if view.outcomes is not None):
                planes_left += np.count_nonzero(outcomes.reshape(events, -1), axis=1)
        values = [rows[statistic] for statistic in self.plan.statistics]
        return Rows(values, results.doubted.any(axis=1), planes_left)
