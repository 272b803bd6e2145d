"""Set up the Bayes factor for a run's settings and noise model."""

from functools import lru_cache

import numpy as np

from gwtopo.analysis.config import BayesSettings, Config
from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum
from gwtopo.noise.events.model import NoiseModel
from gwtopo.spectral.backend import SpectralPlan
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.whitening import Crop, plan_crop
from gwtopo.templates.bank import choose_bank
from gwtopo.templates.bayes import BayesFactor, Instrument
from gwtopo.templates.binaries import HIGHEST_FREQUENCY, Population

#: A spectrum is set against G2Net's in these bands, given by their edges in hertz.
_BANDS = np.geomspace(20, 400, 14)

#: A band this far below the others, each relative to G2Net's, has been filtered or whitened.
_DEEPEST_DIP = 0.55

#: In strain per root hertz, a detector lies within this factor of G2Net's. In any other unit, the
#: detectors must lie within the second factor of each other, or they were scaled one by one.
_STRAIN_LEVELS = 1e3
_COMMON_UNIT = 2.0

#: Below this coverage of the population, a user is told to take more templates.
_FAIR_COVERAGE = 0.85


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
    bank = choose_bank(population, settings.templates)
    return BayesFactor(population, settings.snr, bank, Instrument(names, rows, layout, *tables))


def instrument_of(config: Config, noise: NoiseModel, layout: FourierLayout) -> Instrument:
    names = config.bayes_detectors
    rows = tuple(map(config.data.detectors.index, names))
    frequency = np.arange(layout.stored or 0) * layout.sample_rate / layout.length
    frequency = frequency[frequency < HIGHEST_FREQUENCY]
    if _takes_own_curve(config, noise):
        asd = noise.spectrum.at(frequency)[list(rows)]
    else:
        asd = _shipped_curve(names).at(frequency)
    return Instrument(names, rows, layout, asd, noise.gain_at(frequency)[list(rows)])


def _shipped_curve(names: tuple[str, ...]) -> Spectrum:
    """Virgo's stands in for KAGRA's."""
    return g2net_spectrum([name if name in G2NET_DETECTORS else "V1" for name in names])


def _takes_own_curve(config: Config, noise: NoiseModel) -> bool:
    """Whether the run's spectrum is that of the detectors themselves.

    Whitening undoes whatever filter or factor was applied to the events. A signal thus ends up
    divided by the detector's own noise curve, which a processed event no longer shows.
    """
    if config.bayes and config.bayes.noise_curve != "auto":
        return config.bayes.noise_curve == "run"
    if noise.conditioning and noise.conditioning.event_levels:
        return False
    names = config.bayes_detectors
    frequency = np.geomspace(_BANDS[:-1], _BANDS[1:], 15, axis=1)
    frequency = frequency[_BANDS[1:] <= config.data.sample_rate / 2]
    own = noise.spectrum.at(frequency)[list(map(config.data.detectors.index, names))]
    ratios = np.median(own / _shipped_curve(names).at(frequency), axis=2)
    levels = np.median(ratios, axis=1, keepdims=True)
    is_unfiltered = np.all(ratios > _DEEPEST_DIP * levels)
    is_strain = np.all(np.abs(np.log(levels)) < np.log(_STRAIN_LEVELS))
    return bool(is_unfiltered and (is_strain or levels.max() < _COMMON_UNIT * levels.min()))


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
    if settings.noise_curve == "auto" and not _takes_own_curve(config, noise):
        notes.append(
            "log_bayes: the events look filtered, whitened or scaled, so the templates assume "
            "G2Net's detectors. If the spectrum is that of your detectors themselves, set "
            'bayes.noise_curve = "run"'
        )
    bank = choose_bank(population_of(settings), settings.templates)
    if bank.coverage < _FAIR_COVERAGE:
        notes.append(
            f"log_bayes: the templates recover only {bank.coverage:.0%} of the squared SNR of this "
            "population. Raise bayes.templates"
        )
    return notes
