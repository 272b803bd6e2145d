"""A baseline that knows the waveforms: a coherent matched filter for LIGO's two detectors."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.io.presets import read_settings
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.views import longest_delay
from gwtopo.statistics.bayes import Bayes, crop_for_templates, instrument_of, population_of
from gwtopo.statistics.interface import Batch, Statistic
from gwtopo.statistics.settings import BayesSettings
from gwtopo.statistics.templates.bank import choose_bank
from gwtopo.statistics.templates.series import SnrSeries, WhiteBank

#: The detectors see nearly opposite signals, so their sum counts for less than their difference.
SUM_WEIGHT = 0.4

#: The factor on ``SNR^2 / 2`` that a Gaussian prior on the amplitude gives near threshold.
SHARPNESS = 0.8

_LEAST_EXPONENT = -60


class MatchedFilter(Statistic):
    """The logarithm of the mean likelihood over templates and merger times, at each best delay."""

    columns = ("baseline_matched_filter",)

    @property
    def tables(self) -> list[str]:
        return ["bayes"] if "bayes" in self.setup.settings.wanted else ["bayes", "views", "region"]

    @cached_property
    def series(self) -> SnrSeries:
        """Those of the Bayes factor, if the run has one. It reads their first two detectors.

        Otherwise it takes G2Net's binaries, and searches the times of the narrowest view, so that
        it knows as much as the scan does.
        """
        tables = self.setup.settings
        if "bayes" in tables.wanted:
            return Bayes(self.setup).factor.series
        settings = tables.bayes or BayesSettings(**read_settings("g2net", "")[0]["bayes"])
        spans = (view.time for view in tables.expanded_views().values())
        population = population_of(settings)
        searched = replace(population, time=min(spans, key=lambda span: span[1] - span[0]))
        instrument = instrument_of(self.setup, self.setup.detectors[:2])
        with threadpool_limits(1, "blas"):
            bank = WhiteBank(searched, choose_bank(population, settings.templates), instrument)
            return SnrSeries(bank, longest_delay(bank.rate))

    @property
    def correlator(self) -> Correlator:
        return self.series.correlator(crop_for_templates(self.setup))

    @property
    def reach(self) -> int:
        """Of the delays, in samples either way."""
        return min(longest_delay(self.series.rate), self.series.margin)

    def measure(self, batch: Batch) -> np.ndarray:
        assert batch.correlations is not None
        values = np.empty((len(batch.correlations), 1))
        reach = self.reach
        unused = self.series.margin - reach
        for event, own in enumerate(batch.correlations):
            pair = self.series(own[:2])[..., unused : own.shape[2] - unused]
            peaks = SHARPNESS * _coherent_power(pair.real.copy(), pair.imag.copy(), reach)
            ratios = np.exp(np.maximum(peaks - peaks.max(), _LEAST_EXPONENT))
            values[event] = peaks.max() + np.log(ratios.mean(axis=1) @ self.series.weights)
        return values


@kernel
def _coherent_power(real: np.ndarray, imag: np.ndarray, reach: int) -> np.ndarray:
    """Per template and time, the largest ``(|a - b|^2 + w |a + b|^2) / 4`` over the delays.

    ``a = x + iy`` and ``b = u + iv`` are the two detectors' SNR series, whose parts come as
    ``(2, templates, times)``, and ``w`` is `SUM_WEIGHT`. Delays run to `reach` samples either way.
    """
    peaks = zeroed_array((real.shape[1], real.shape[2] - 2 * reach), np.float32)
    own = np.float32((1 + SUM_WEIGHT) / 4)
    cross = np.float32((1 - SUM_WEIGHT) / 2)
    for template in range(len(peaks)):
        x = real[0, template, reach:]
        y = imag[0, template, reach:]
        best = peaks[template]
        for shift in range(2 * reach + 1):
            u = real[1, template, shift:]
            v = imag[1, template, shift:]
            for k in range(len(best)):
                both = x[k] * x[k] + y[k] * y[k] + u[k] * u[k] + v[k] * v[k]
                power = own * both - cross * (x[k] * u[k] + y[k] * v[k])
                best[k] = power if power > best[k] else best[k]
    return peaks


STATISTIC = MatchedFilter
