"""The Bayes factor of a binary: a bank of templates, fed to the network's coherent sum."""

from dataclasses import dataclass

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.statistics.network.coherent import CoherentSum, evidence, plan_sum
from gwtopo.statistics.network.loudness import log_likelihood_table
from gwtopo.statistics.network.sky import draw_sources, tabulate_sky
from gwtopo.statistics.templates.bank import Bank, Population, chirp_masses
from gwtopo.statistics.templates.series import (
    KEPT_POWER,
    SAMPLE_RATE,
    Instrument,
    SnrSeries,
    WhiteBank,
    fills_blocks,
    mix_in_blocks,
)


@dataclass(frozen=True)
class Precision:
    """How closely the exact sum is followed. ``benchmarks/bayes_cost.py`` varies each."""

    sample_rate: float = SAMPLE_RATE  #: of the SNR series, at least; in hertz
    kept_power: float = KEPT_POWER  #: by the basis
    choices_per_cell: float = 0.05  #: evaluations of the sum, for each template and time
    fewest_choices: int = 1024
    sources: int = 2**16  #: behind the sky prior
    groups: int = 8  #: of them in each of its cells


class BayesFactor:
    """A back end applies the correlator of `series` to whitened events; `measure` does the rest.

    `snr` is the median of the network's SNR, and the standard deviation of its logarithm.
    """

    def __init__(
        self,
        population: Population,
        snr: tuple[float, float],
        bank: Bank,
        instrument: Instrument,
        precision: Precision | None = None,
    ) -> None:
        precision = precision or Precision()
        white = WhiteBank(population, bank, instrument, precision.sample_rate)
        sky = tabulate_sky(
            draw_sources(instrument.names, precision.sources),
            sensitivity=(white.norms / white.norms[0]) @ white.weights,
            frequency=(np.abs(white.templates) ** 2 @ white.frequency) @ white.weights,
            sample_rate=white.rate,
            groups=precision.groups,
        )
        self.series = SnrSeries(white, sky.reach, precision.kept_power)
        choices = round(precision.choices_per_cell * self.series.times * len(white.weights))
        table = log_likelihood_table(*snr)
        self.sum = plan_sum(sky, table, max(choices, precision.fewest_choices))
        self.chirp_masses = chirp_masses(white.binaries)
        self.width = 3 + len(instrument.names)  #: of a row

    def measure(self, correlations: np.ndarray) -> np.ndarray:
        """For each event: the logarithm of the factor, a chirp mass, a time, and each SNR."""
        rows = np.empty((len(correlations), self.width))
        mixing = self.series.mixing
        bank = self.series.weights, self.chirp_masses, self.sum
        if fills_blocks(mixing, correlations):
            fill_rows(np.ascontiguousarray(correlations), mixing, *bank, rows)
        else:
            fill_rows(np.ascontiguousarray(mixing @ correlations), None, *bank, rows)
        return self.in_seconds(rows)

    def in_seconds(self, rows: np.ndarray) -> np.ndarray:
        """`rows`, whose time is converted in place from samples."""
        rows[:, 2] = self.series.start + rows[:, 2] / self.series.rate
        return rows


@kernel
def fill_rows(
    correlations: np.ndarray,
    mixing: np.ndarray | None,
    weights: np.ndarray,
    chirp_masses: np.ndarray,
    plan: CoherentSum,
    rows: np.ndarray,
) -> None:
    """Those of `BayesFactor.measure`, with the time in samples. `mixing` is None if it is done."""
    for event in range(len(rows)):
        series = correlations[event]
        if mixing is not None:
            series = mix_in_blocks(mixing, series)
        found = evidence(series, weights, plan)
        chirp_mass = 0.0
        for template in range(len(weights)):
            chirp_mass += found.waveforms[template] * chirp_masses[template]
        row = rows[event]
        row[0], row[1], row[2] = found.log_bayes, chirp_mass, found.arrival[0]
        for detector in range(len(found.snr)):
            row[3 + detector] = found.snr[detector]
