"""The Bayes factor and the matched filter on the device, from whitened strain to their values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.cuda.programs import DeviceArray, Program
from gwtopo.cuda.spectra import DeviceSpectra
from gwtopo.statistics.bayes import Bayes
from gwtopo.statistics.interface import Statistic
from gwtopo.statistics.matched_filter import MatchedFilter
from gwtopo.statistics.network.sampling import window_counts
from gwtopo.statistics.network.sky import GROUP
from gwtopo.statistics.templates.bayes_factor import BayesFactor

#: An event's series take several times the memory of all its planes, and a part of a batch has
#: enough of them to fill the device. So a batch passes in so many parts.
_PARTS = 4


class DeviceTemplates:
    """For a run with a Bayes factor, a matched filter or both. Both read the same series."""

    def __init__(
        self, statistics: Sequence[Statistic], spectra: DeviceSpectra, program: Program
    ) -> None:
        self.statistics = statistics
        bayes = next((s.factor for s in statistics if isinstance(s, Bayes)), None)
        matched = [s for s in statistics if isinstance(s, MatchedFilter)]
        series = bayes.series if bayes else matched[0].series
        self._program = program
        self._spectra = spectra
        self._mixing = program.upload(series.mixing, np.complex64)
        self._prior = program.upload(series.weights, np.float64)
        self._sum = bayes and _CoherentSum(bayes, self._prior, program)

        detectors, templates, _ = series.mixing.shape
        samples = templates * (series.times + 2 * series.margin)
        choices = len(bayes.sum.points) if bayes else 0
        own = (12 * detectors + 16) * samples + (4 * GROUP + 4 * detectors + 12) * choices
        #: The bytes of temporary arrays, for each event of a batch.
        self.working_bytes = (spectra.correlation_bytes + spectra.correlating_bytes + own) // _PARTS

    def measure(self, white: DeviceArray) -> list[DeviceArray]:
        """From `White.for_correlator`, the values of each of `statistics`."""
        program = self._program
        events = white.shape[0]
        results = [program.empty((events, len(s.columns)), np.float64) for s in self.statistics]
        size = math.ceil(events / _PARTS)
        for first in range(0, events, size):
            part = slice(first, first + size)
            series = self._mix(self._spectra.correlate(white[part]))
            for statistic, rows in zip(self.statistics, results, strict=True):
                if isinstance(statistic, MatchedFilter):
                    count, *shape = series.shape
                    sizes = *shape, statistic.series.margin, statistic.reach
                    program.launch("matched_filter", count, series, self._prior, *sizes, rows[part])
                elif self._sum:
                    self._sum.fill(rows[part], series)
        return results

    def rows(self, downloaded: Sequence[np.ndarray]) -> dict[Statistic, np.ndarray]:
        """As `Statistic.measure`, for each of `statistics`."""
        return {
            statistic: statistic.factor.in_seconds(rows) if isinstance(statistic, Bayes) else rows
            for statistic, rows in zip(self.statistics, downloaded, strict=True)
        }

    def _mix(self, correlations: DeviceArray) -> DeviceArray:
        """The SNR series, as ``(events, detectors, templates, samples)``."""
        events, detectors, _, samples = correlations.shape
        series = self._program.empty((events, detectors, self._prior.size, samples), np.complex64)
        sizes = *self._mixing.shape, samples
        self._program.launch("mix", events * detectors, correlations, self._mixing, *sizes, series)
        return series


class _Choices(NamedTuple):
    places: DeviceArray  #: (events, choices, detectors): the index in each detector's series
    cells: DeviceArray
    weights: DeviceArray


class _CoherentSum:
    """The counterpart of `CoherentSum`."""

    def __init__(self, bayes: BayesFactor, prior: DeviceArray, program: Program) -> None:
        self._program = program
        self._prior = prior
        upload = program.upload
        sky = bayes.sum.sky
        self._reach = sky.reach
        self._reaches = upload(sky.reaches, np.int32)
        windows = [np.pad(window_counts(2 * own + 1), sky.reach - own) for own in sky.reaches]
        self._windows = upload(windows, np.float32)
        self._chance = upload(sky.chance, np.float32)
        self._child = upload(sky.child, np.int32)
        self._delay = upload(sky.delay, np.int32)
        self._directions = upload(sky.directions, np.float32)
        self._points = upload(bayes.sum.points, np.float32)
        self._table = upload(bayes.sum.table, np.float64)
        self._chirp_masses = upload(bayes.chirp_masses, np.float64)

    def fill(self, rows: DeviceArray, series: DeviceArray) -> None:
        launch = self._program.launch
        events, detectors, templates, samples = series.shape
        size = templates * samples
        count = self._points.shape[0]
        places, cells, weights = self._choose(series)

        power = self._program.empty((events, count, GROUP), np.float32)
        sources = self._directions, self._points, places, cells
        sizes = detectors, size, self._directions.shape[1], count
        launch("coherent_power", events, series, *sources, *sizes, power)
        tables = self._table, self._chirp_masses, self._table.size
        sizes = detectors, size, samples, count
        launch("add_up", events, series, power, places, *tables, *sizes, weights, rows)

    def _choose(self, series: DeviceArray) -> _Choices:
        """The counterpart of `choose`."""
        empty = self._program.empty
        launch = self._program.launch
        events, detectors, templates, samples = series.shape
        count = self._points.shape[0]
        shape = detectors, templates, samples, self._reach

        promises = empty(series.shape, np.float32)
        launch("promise", events * detectors, series, templates * samples, promises)
        outlooks = empty((events, templates, samples - 2 * self._reach), np.float64)
        windows = self._windows, self._reaches
        launch("outlook", events * templates, promises, self._prior, *windows, *shape, outlooks)

        running = empty(outlooks.shape, np.float64)
        places = empty((events, count, detectors), np.int32)
        weights = empty((events, count), np.float64)
        cells = empty((events, count), np.int32)
        launch(
            "choose_times", events, outlooks, self._prior, *shape, count, running, places, weights
        )
        tree = self._points, self._chance, self._child, self._delay, self._reaches
        sizes = detectors, templates * samples, self._reach, *self._chance.shape, count
        launch("choose_delays", events, promises, *tree, *sizes, places, weights, cells)
        return _Choices(places, cells, weights)
