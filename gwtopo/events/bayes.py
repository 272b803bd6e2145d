"""Set up the Bayes factor and the matched filter for a run's settings and noise model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.events.noise.curves import detector_curves, looks_unprocessed
from gwtopo.events.noise.levels import Levels
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import BayesSettings, Config
from gwtopo.io.presets import read_settings
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.views import longest_delay
from gwtopo.spectral.whitening import Crop, plan_crop
from gwtopo.statistics.templates.bank import choose_bank
from gwtopo.statistics.templates.bayes import BayesFactor
from gwtopo.statistics.templates.binaries import HIGHEST_FREQUENCY, Population
from gwtopo.statistics.templates.matched_filter import MatchedFilter
from gwtopo.statistics.templates.series import Instrument, SnrSeries, WhiteBank

#: Below this coverage of the population, a user is told to take more templates.
_FAIR_COVERAGE = 0.85

#: Above this share of silence in the times of the mergers, a user is told.
_MOSTLY = 0.25

#: Unchecked noise may add this share to the variance of an SNR.
_TOLERATED_EXCESS = 0.03


def population_of(settings: BayesSettings) -> Population:
    return Population(settings.total_mass, settings.mass_ratio, settings.spin, settings.time)


def crop_for_templates(plan: SpectralPlan, noise: NoiseModel) -> Crop:
    """The views' own, if it keeps enough of the band. To widen theirs would move their zeros."""
    own = plan_crop(plan.whitener, HIGHEST_FREQUENCY, noise.faded)
    return plan.crop if plan.crop and plan.crop.bins >= own.bins else own


def plan_bayes(config: Config, noise: NoiseModel, layout: FourierLayout) -> BayesFactor:
    """For events that have been whitened, and cropped to `layout`."""
    instrument = instrument_of(config, noise, layout)
    tables = instrument.asd.tobytes(), instrument.gain.tobytes()
    return _planned(config.bayes, instrument.names, instrument.rows, layout, *tables)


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


def plan_matched_filter(config: Config, noise: NoiseModel, layout: FourierLayout) -> MatchedFilter:
    """On the series of the Bayes factor, if the run has one.

    Otherwise it takes G2Net's binaries in the first two detectors, and searches the times of the
    narrowest view, so that it knows as much as the scan does.
    """
    if config.has_bayes:
        return MatchedFilter(plan_bayes(config, noise, layout).series)
    if not config.data.holds_a_merger:
        raise InputError("the matched_filter baseline needs events of 0.05 s and 40 Hz or more")
    settings = config.bayes or BayesSettings.model_validate(read_settings("g2net", "")[0]["bayes"])
    spans = (view.time for view in config.expanded_views().values())
    population = population_of(settings)
    searched = replace(population, time=min(spans, key=lambda span: span[1] - span[0]))
    instrument = instrument_of(config, noise, layout, config.data.detectors[:2])
    with threadpool_limits(1, "blas"):
        bank = WhiteBank(searched, choose_bank(population, settings.templates), instrument)
        return MatchedFilter(SnrSeries(bank, longest_delay(bank.rate)))


def instrument_of(
    config: Config, noise: NoiseModel, layout: FourierLayout, detectors: Sequence[str] = ()
) -> Instrument:
    """Of the named `detectors`, or else of those that the Bayes factor takes."""
    names, rows = _detectors(config, detectors)
    frequency = np.arange(layout.stored or 0) * layout.sample_rate / layout.length
    frequency = frequency[frequency < HIGHEST_FREQUENCY]
    choice = config.bayes.noise_curve if config.bayes else "auto"
    asd = detector_curves(noise, names, rows, choice).at(frequency)
    return Instrument(names, rows, layout, asd, noise.gain_at(frequency)[list(rows)])


def _detectors(
    config: Config, chosen: Sequence[str] = ()
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The names of those `chosen`, or else of the Bayes factor's, and their rows in an event."""
    names = tuple(chosen) or config.bayes_detectors
    return names, tuple(map(config.data.detectors.index, names))


def excess_above_the_views(config: Config, levels: Levels, checked: float) -> list[Finding]:
    """The noise check reaches `checked` hertz, and the templates may reach further.

    Noise there is weighed by an inspiral's power, which is the share that it has in an SNR.
    """
    names, rows = _detectors(config)
    frequency = np.linspace(0, config.data.sample_rate / 2, levels.spectrum.shape[1])
    is_used = (frequency >= config.whitening.highpass[1]) & (frequency < HIGHEST_FREQUENCY)
    frequency = frequency[is_used]
    weight = frequency ** (-7 / 3) / (g2net_spectrum().at(frequency)[0] * 1e23) ** 2
    excess = (levels.spectrum - levels.expected)[list(rows)][:, is_used]
    shares = excess @ (weight * (frequency > checked)) / weight.sum()
    if shares.max() < _TOLERATED_EXCESS:
        return []
    cause = (
        f"From {checked:.0f} to {HIGHEST_FREQUENCY:.0f} Hz, {names[shares.argmax()]} holds more "
        "noise than its spectrum says"
    )
    action = (
        "p_bayes may be wrong, though the other p-values are not. Estimate the spectrum from the "
        'events with whitening.spectrum = "corpus", or pass --null'
    )
    return [Finding("band", cause, action, warning=True)]


def describe_bayes(config: Config, noise: NoiseModel) -> list[str]:
    """Notes for the user on what the Bayes factor assumes."""
    if not (config.bayes and config.has_bayes):
        return []
    settings = config.bayes
    lightest, heaviest = settings.total_mass
    first, last = settings.time
    notes = [
        f"log_bayes: templates for binaries of {lightest:g} to {heaviest:g} solar masses that "
        f"merge at {first:g} to {last:g} s, in {', '.join(config.bayes_detectors)}"
    ]
    if settings.noise_curve == "auto" and not looks_unprocessed(noise, *_detectors(config)):
        notes.append(
            "log_bayes: the events look filtered, whitened or scaled, so the templates assume "
            "G2Net's detectors. If the spectrum is that of your detectors themselves, set "
            'bayes.noise_curve = "run"'
        )
    if (silent := noise.silent_share(settings.time)) > _MOSTLY:
        notes.append(
            f"log_bayes: the events are padded or silent for {silent:.0%} of those times, so it "
            "will miss signals. Set bayes.time to where they merge"
        )
    bank = choose_bank(population_of(settings), settings.templates)
    if bank.coverage < _FAIR_COVERAGE:
        notes.append(
            f"log_bayes: the templates recover only {bank.coverage:.0%} of the squared SNR of this "
            "population. Raise bayes.templates"
        )
    return notes
