"""The Bayes factor of a binary against Gaussian noise, with estimates of its parameters."""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from gwtopo.common.findings import Finding
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.whitening import Crop, plan_crop
from gwtopo.statistics.columns import ESTIMATES, LOG_BAYES
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.network.coherent import plan_sum
from gwtopo.statistics.network.curves import detector_curves, has_own_curves
from gwtopo.statistics.network.geometry import SITES
from gwtopo.statistics.network.loudness import log_likelihood_table
from gwtopo.statistics.network.sky import draw_sources, tabulate_sky
from gwtopo.statistics.settings import BayesSettings
from gwtopo.statistics.templates.bank import (
    FAIR_COVERAGE,
    HIGHEST_FREQUENCY,
    Population,
    choose_bank,
)
from gwtopo.statistics.templates.bayes_factor import BayesFactor, fill_rows
from gwtopo.statistics.templates.series import Instrument

#: Above this share of silence in the times of the mergers, a user is told.
_MOSTLY = 0.25


class Bayes(Statistic):
    """It takes the detectors whose places are known."""

    on_request = True
    tested = (LOG_BAYES,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.settings.bayes is not None
        self._settings = setup.settings.bayes
        self.detectors = tuple(name for name in setup.detectors if name in SITES)
        estimates = ["chirp_mass", "time", *(f"snr_{name}" for name in self.detectors)]
        self.columns = self.features = [LOG_BAYES, *(ESTIMATES + name for name in estimates)]
        self.warm_ups = [partial(_warm_up, self._settings)]

    @property
    def tables(self) -> list[str]:
        return ["bayes"]

    @cached_property
    def instrument(self) -> Instrument:
        return instrument_of(self.setup, self.detectors)

    @cached_property
    def factor(self) -> BayesFactor:
        known = self.instrument
        tables = known.asd.tobytes(), known.gain.tobytes()
        return _planned(self._settings, known.names, known.rows, known.layout, *tables)

    @cached_property
    def correlator(self) -> Correlator:
        return self.factor.series.correlator(crop_for_templates(self.setup))

    def measure(self, batch: Batch) -> np.ndarray:
        assert batch.correlations is not None
        return self.factor.measure(batch.correlations)

    def notes(self) -> Iterator[Finding]:
        settings = self._settings
        noise = self.setup.noise
        rows = [self.setup.detectors.index(name) for name in self.detectors]
        lightest, heaviest = settings.total_mass
        first, last = settings.time
        yield Finding(
            "templates",
            f"log_bayes: templates for binaries of {lightest:g} to {heaviest:g} solar masses that "
            f"merge at {first:g} to {last:g} s, in {', '.join(self.detectors)}",
        )
        if settings.noise_curve == "auto" and not has_own_curves(noise, self.detectors, rows):
            yield Finding(
                "templates",
                "log_bayes: the events look filtered, whitened or scaled, so the templates assume "
                "G2Net's detectors",
                'If the spectrum is that of your own detectors, set bayes.noise_curve = "run"',
            )
        if (silent := noise.silent_share(settings.time)) > _MOSTLY:
            cause = f"log_bayes: the events are padded or silent for {silent:.0%} of those times"
            action = "It will miss signals. Set bayes.time to where they merge"
            yield Finding("templates", cause, action)
        bank = choose_bank(population_of(settings), settings.templates)
        if bank.coverage < FAIR_COVERAGE:
            share = f"{bank.coverage:.0%} of the squared SNR of this population"
            cause = f"log_bayes: the templates recover only {share}"
            yield Finding("templates", cause, "Raise bayes.templates")


def population_of(settings: BayesSettings) -> Population:
    return Population(settings.total_mass, settings.mass_ratio, settings.spin, settings.time)


def crop_for_templates(setup: Setup) -> Crop:
    """The views' own, if it keeps enough of the band. To widen theirs would move their zeros."""
    own = plan_crop(setup.noise.whitener, HIGHEST_FREQUENCY, setup.noise.faded)
    return setup.crop if setup.crop and setup.crop.bins >= own.bins else own


def instrument_of(setup: Setup, names: tuple[str, ...]) -> Instrument:
    """Some detectors, as the events show them once they are cropped for the templates."""
    noise = setup.noise
    layout = crop_for_templates(setup).layout
    rows = tuple(map(setup.detectors.index, names))
    frequency = np.arange(layout.stored or 0) * layout.sample_rate / layout.length
    frequency = frequency[frequency < HIGHEST_FREQUENCY]
    choice = setup.settings.bayes.noise_curve if setup.settings.bayes else "auto"
    asd = detector_curves(noise, names, rows, choice).at(frequency)
    return Instrument(names, rows, layout, asd, noise.gain_at(frequency)[list(rows)])


@lru_cache(maxsize=2)
def _planned(
    settings: BayesSettings,
    names: tuple[str, ...],
    rows: tuple[int, ...],
    layout: FourierLayout,
    asd: bytes,
    gain: bytes,
) -> BayesFactor:
    """The tables come as bytes, so that a process plans once for all the tasks of a run."""
    tables = (np.frombuffer(table).reshape(len(names), -1) for table in (asd, gain))
    population = population_of(settings)
    instrument = Instrument(names, rows, layout, *tables)
    with threadpool_limits(1, "blas"):  # or the basis's last bits would depend on who planned it
        bank = choose_bank(population, settings.templates)
        return BayesFactor(population, settings.snr, bank, instrument)


def _warm_up(settings: BayesSettings) -> None:
    choose_bank(population_of(settings), settings.templates)
    sky = tabulate_sky(draw_sources(["H1", "L1"], 8), np.ones(2), np.ones(2), sample_rate=1.0)
    plan = plan_sum(sky, log_likelihood_table(*settings.snr), 1)
    no_events, mixing = np.empty((0, 2, 1, 1), np.complex64), np.ones((2, 1, 1), np.complex64)
    fill_rows(no_events, mixing, np.ones(1), np.ones(1), plan, np.empty((0, 5)))


STATISTIC = Bayes
