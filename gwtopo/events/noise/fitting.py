"""Fit the one noise model of a corpus to a sample of its events. Labels play no part."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import LEVEL_TOLERANCE, EventReader, Live
from gwtopo.events.noise import advice
from gwtopo.events.noise.check import NO_NOISE, CheckSettings, differences_from, zeros_misfit
from gwtopo.events.noise.glitches import GlitchCheck
from gwtopo.events.noise.levels import Levels
from gwtopo.events.noise.model import NoiseModel, plain_model
from gwtopo.events.noise.processing import rough_factors, were_normalised
from gwtopo.events.noise.sharing import shared_noise
from gwtopo.events.noise.spectrum_choice import (
    FEWEST_EVENTS,
    UNSTATED,
    Choice,
    Stated,
    automatic_choice,
    choose_spectrum,
)
from gwtopo.events.noise.trials import Trial, correct, examine, own_model
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.io.events.source import Listing, Source
from gwtopo.spectral.grid import REACH
from gwtopo.spectral.spectrum import Spectrum, white_spectrum
from gwtopo.statistics.interface import Setup
from gwtopo.statistics.network.geometry import is_network
from gwtopo.statistics.nsm import Nsm

MOST_EVENTS = 2048
_MOST_SAMPLES = 2**25

#: So many of the sample are looked at for glitches; or half of it, or a tenth of the corpus, if
#: that is more. To see none in fewer than the second number says little.
CHECKED = 512
_FEWEST_FOR_QUIET = 128

#: The zeros are counted in this many events, and in as many of the null's.
_EVENTS_FOR_ZEROS = 8


@dataclass(frozen=True, eq=False)
class FittedNoise:
    model: NoiseModel
    origin: str  #: words for where its spectrum came from
    findings: list[Finding]
    levels: Levels  #: of the events, whitened by the model
    glitches: Finding | None  #: if they show without labels
    #: Of each given event's loudest volume. NaN if the event was not looked at for glitches.
    excess: np.ndarray


@dataclass(frozen=True, eq=False)
class UsersNoise:
    """What is known of the noise-only events that will calibrate the p-values."""

    name: str
    strain: np.ndarray | None = None  #: a sample of them, if they are a corpus
    model: NoiseModel | None = None  #: what whitened them, if they are a finished run


class Sample(NamedTuple):
    strain: np.ndarray  #: (events, detectors, samples)
    listing: Listing  #: of just those events
    subsets: list[Live]  #: the live detectors of those that were passed over for a dead one


def sample_events(config: Config, source: Source, listing: Listing) -> Sample:
    """Good events spread evenly over the corpus, in the order of their ids."""
    order = list(range(len(listing.ids)))
    if not listing.numbered:
        order.sort(key=listing.ids.__getitem__)
    affordable = max(FEWEST_EVENTS, _MOST_SAMPLES // math.prod(config.data.shape))
    count = min(len(order), MOST_EVENTS, affordable)
    picked = listing.take(np.array(order)[np.arange(count) * len(order) // count])
    locations = picked.locations
    reader = EventReader(config)
    for strain in reader.batches(source, locations, count):
        good = picked.take(np.delete(np.arange(count), list(reader.reasons)))
        return Sample(strain, good, sorted(set(reader.live.values())))
    none = np.empty((0, *config.data.shape))
    if reader.live and len(strain := reader.completed(source, locations, none, none)):
        completed = picked.take(np.array(list(reader.live)))
        return Sample(strain, completed, sorted(set(reader.live.values())))
    raise InputError(
        f"found no event that can be analysed. {source.describe(locations[0])}: {reader.reasons[0]}"
    )


def fit_noise(
    config: Config,
    sample: np.ndarray,
    stated: Stated = UNSTATED,
    users: UsersNoise | None = None,
    corpus_size: int = 0,
) -> FittedNoise:
    """The model for a sample of ``(events, detectors, samples)``, checked and corrected."""
    settings = _check_settings(config)
    usual = _rows_in_one_unit(sample)
    strain = _rows(sample, usual)
    trial, findings = _fit(config, strain, stated, users)
    if users and users.strain is not None and trial.model.estimate and len(strain) < FEWEST_EVENTS:
        # A spectrum from a few events fits them better than it fits the null's. One from both
        # favours neither, and is more precise.
        trial, findings = _fit(config, np.concatenate([strain, users.strain]), stated, users)
        trial = examine(trial.model, trial.origin, strain, settings)

    findings += advice.of_losses(trial.model, config)
    if users and users.model:
        findings += advice.unlike_users_run(trial.model, users.model, config, users.name)
    misfits = trial.misfits + _beyond_levels(config, trial.model, strain)
    if noiseless := next((misfit for misfit in misfits if misfit.kind == NO_NOISE), None):
        if trial.model.estimate and not config.data.recordings:
            raise InputError(f"{noiseless.cause}. Add the detectors' noise to the signals")
        findings, misfits = [], [noiseless]  # all else that was seen follows from that
    if not users:
        findings += [advice.uncorrected(misfit, config) for misfit in misfits]
        if config.has_bayes and not misfits:
            findings += advice.excess_above_the_views(config, trial.levels, settings.band[1])
    elif users.strain is None:
        findings += [advice.with_users_run(misfit, users.name) for misfit in misfits]
    else:
        reference = examine(trial.model, trial.origin, _in_one_unit(users.strain), settings)
        estimated = replace(settings, estimated_from=_events_behind(trial.model))
        unlike = differences_from(trial.levels, reference.levels, estimated)
        theirs = reference.misfits + _beyond_levels(config, trial.model, users.strain)
        shared = {misfit.kind for misfit in theirs}
        findings += [advice.unlike_users(misfit, users.name) for misfit in unlike]
        findings += [
            advice.covered(misfit, users.name)
            if misfit.kind in shared
            else advice.uncorrected(misfit, config)
            for misfit in misfits
        ]
    model = replace(trial.model, curves=stated.curves)
    glitches, excess = None, np.full(len(sample), np.nan)
    if is_network(config.data.detectors):
        count = max(CHECKED, len(usual) // 2, corpus_size // 10)
        picked = np.sort(np.random.default_rng(0).permutation(usual)[:count])
        check = GlitchCheck(config, model)
        loudest = check.loudest(sample, picked)
        glitches = check.lonely(loudest)
        excess[picked] = loudest["excess"]
        model = replace(model, is_quiet=not glitches and len(picked) >= _FEWEST_FOR_QUIET)
    return FittedNoise(model, trial.origin, findings, trial.levels, glitches, excess)


def check_noise(config: Config, model: NoiseModel, strain: np.ndarray) -> list[Finding]:
    """How some events depart from a `model` that was fixed before, and cannot be corrected."""
    trial = examine(model, "", _in_one_unit(strain), _check_settings(config))
    return trial.misfits + _beyond_levels(config, model, strain)


def noise_differences(
    config: Config, model: NoiseModel, strain: np.ndarray, reference: np.ndarray
) -> list[Finding]:
    """How the noise of some events departs from that of the `reference`, which `model` is for."""
    ratios = np.median(strain.std(axis=2), axis=0) / np.median(reference.std(axis=2), axis=0)
    if np.abs(np.log(ratios)).max() > np.log(LEVEL_TOLERANCE):  # whitening might overflow
        return [Finding("units", "The events are in other units")]
    settings = _check_settings(config)
    ours, theirs = (examine(model, "", _in_one_unit(x), settings) for x in (strain, reference))
    # Levels are compared directly, so the error of the model's spectrum drops out.
    known = {"level", "band", *(misfit.kind for misfit in theirs.misfits)}
    others = [misfit for misfit in ours.misfits if misfit.kind not in known]
    return differences_from(ours.levels, theirs.levels, settings) + others


def _check_settings(config: Config) -> CheckSettings:
    data = config.data
    nyquist = data.sample_rate / 2

    def top(widths: float) -> float:
        """The windows reach past the band of a view, ever more faintly."""
        views = config.expanded_views().values()
        return min(max(view.band[1] + widths / view.width for view in views), nyquist)

    band = max(config.band[0], config.whitening.highpass[0]), top(1)
    earliest = min(view.time[0] for view in config.expanded_views().values())
    return CheckSettings(
        data.detectors,
        data.duration,
        nyquist,
        band,
        top(REACH + 1),
        earliest,
        has_steady_lines=not data.recordings,
        scans_ends="ends" in config.wanted,
    )


def _events_behind(model: NoiseModel) -> int | None:
    return model.estimate.events if model.estimate else None


def _rows_in_one_unit(strain: np.ndarray) -> np.ndarray:
    """All but the events that the run will set aside for being in other units than the rest."""
    size = np.log(np.sqrt(np.einsum("eds,eds->ed", strain, strain)) + 1e-300)
    typical = np.quantile(size, 0.5, axis=0, method="lower")
    usual = np.all(np.abs(size - typical) < np.log(LEVEL_TOLERANCE), axis=1)
    return np.flatnonzero(usual | ~usual.any())


def _in_one_unit(strain: np.ndarray) -> np.ndarray:
    return _rows(strain, _rows_in_one_unit(strain))


def _rows(strain: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a copy if they are all."""
    return strain if len(rows) == len(strain) else strain[rows]


def _fit(
    config: Config, strain: np.ndarray, stated: Stated, users: UsersNoise | None
) -> tuple[Trial, list[Finding]]:
    """The model that is adopted, and what had to be corrected to reach it."""
    settings = _check_settings(config)
    choice = choose_spectrum(config, strain, stated)
    few = len(strain) < FEWEST_EVENTS
    if few and users and users.model and (choice is None or choice[0].estimate):
        choice = users.model, f"that of {users.name}"
    if choice is None:
        flat = white_spectrum(np.ones(strain.shape[1]), config.data.sample_rate)
        return own_model(plain_model(config, flat), strain, settings), []

    model, findings = _as_amplitude(config, choice, strain)
    first = examine(model, choice[1], strain, settings)
    if not first.faults or not _may_correct(config):
        return first, findings
    final = first
    if "empty band" in first.faults and _must_keep_levels(config, first, strain):
        # Such a band rings, by chance more in some recordings, so that even equal ones differ.
        final = own_model(first.model, strain, replace(settings, may_even_levels=False))
    if final.faults and not _must_keep_levels(config, final, strain):
        final = correct(first, _other_choices(config, first, strain, users), strain, settings)
    mended = [misfit for misfit in first.misfits if misfit.kind in first.faults - final.faults]
    return final, findings + advice.corrected(mended, first, final, config)


def _other_choices(
    config: Config, first: Trial, strain: np.ndarray, users: UsersNoise | None
) -> Iterator[Choice]:
    if users and users.model and len(strain) < FEWEST_EVENTS:
        yield users.model, f"that of {users.name}"
    if not first.model.estimate:
        automatic = automatic_choice(config, strain)
        if automatic and automatic[1] != first.origin:
            yield automatic


def _as_amplitude(
    config: Config, choice: Choice, strain: np.ndarray
) -> tuple[NoiseModel, list[Finding]]:
    """A PSD that was read as an ASD, or the reverse, is off by many orders of magnitude."""
    model, origin = choice
    if config.whitening.spectrum in NAMED_SPECTRA:
        return model, []

    def decades_off(spectrum: Spectrum) -> float:
        factors = rough_factors(spectrum, strain, model.sample_rate, config.band)
        return float(np.abs(np.log10(factors)).max())

    if decades_off(model.spectrum) > 3:
        for holds, exponent in (("psd", 0.5), ("asd", 2.0)):
            other = Spectrum(model.spectrum.frequency, model.spectrum.asd**exponent)
            if decades_off(other) < 1.5:
                return replace(model, spectrum=other), [advice.misread(origin, holds)]
    return model, []


def _may_correct(config: Config) -> bool:
    if config.whitening.correct != "auto":
        return config.whitening.correct == "always"
    return not config.data.recordings or config.whitening.spectrum in NAMED_SPECTRA


def _must_keep_levels(config: Config, trial: Trial, strain: np.ndarray) -> bool:
    """Recordings such as EEG differ by nature, and their features should show it."""
    if config.whitening.correct == "always" or not config.data.recordings:
        return False
    differ = any(misfit.kind in ("event levels", "event spectra") for misfit in trial.misfits)
    return differ and not were_normalised(strain)


def _beyond_levels(config: Config, model: NoiseModel, strain: np.ndarray) -> list[Finding]:
    """The misfits that no spectrum shows, and that no other model would mend."""
    misfits = _zeros(config, model, strain)
    if any(misfit.kind == NO_NOISE for misfit in misfits):
        return misfits  # signals alone are alike in all detectors, and would pass for a copy
    return misfits + shared_noise(model, strain, config.data.detectors)


def _zeros(config: Config, model: NoiseModel, strain: np.ndarray) -> list[Finding]:
    analysis = Analysis(config, model, [Nsm(Setup(config, config.data.detectors, model))])
    backend = analysis.backend
    some = strain[:: -(-len(strain) // _EVENTS_FOR_ZEROS)]
    # Zeros do not depend on the level, which may be too far off for single precision.
    events = model.prepare(some * (model.spectrum.rms() / some.std(axis=(0, 2)))[:, None])
    noise = analysis.probe(_EVENTS_FOR_ZEROS)
    observed, expected = (np.diff(backend.transform(x).views[0].offsets) for x in (events, noise))
    return zeros_misfit(observed, expected)
