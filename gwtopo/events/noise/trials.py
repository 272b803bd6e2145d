"""Find the simplest noise model that passes the check.

Models are tried in order: the spectrum that was asked for, as it is; the same at another level;
other curves likewise; and last a smooth spectrum of the events themselves, with conditioning. Clean
events pass at the first step, so nothing is done to them.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.events.noise.check import NO_NOISE, CheckSettings, find_misfits, used_bands
from gwtopo.events.noise.corrections import UNSTEADY, conditionings
from gwtopo.events.noise.levels import Levels, measure_levels
from gwtopo.events.noise.model import NoiseModel, SpectrumEstimate
from gwtopo.events.noise.processing import filtered_apart, find_traces, rough_factors
from gwtopo.events.noise.sharing import SHARED
from gwtopo.events.noise.smoothing import smooth_spectrum
from gwtopo.spectral.conditioning import Conditioning
from gwtopo.spectral.noise_band import suitable_reflections

#: From this many events on, the error of an estimated spectrum no longer moves a p-value.
ENOUGH_EVENTS = 200

#: With fewer events than this, a level is measured in each event, and so in each of the null's.
_FEWEST_FOR_ONE_LEVEL = 16

#: The check looks at no more than this many events, or samples in all.
_MOST_EVENTS = 512
_MOST_SAMPLES = 2**23

#: A curve that nobody asked for must pass by this many standard errors.
_STRICT = 3.0

#: Beyond this factor, a curve is in other units, and too far off for single precision.
_OTHER_UNITS = 1e3

#: No model describes these.
BEYOND_MODELS = frozenset({"event spectra", "zeros", NO_NOISE, SHARED})


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, and what the check says of it."""

    model: NoiseModel
    origin: str  #: words for where its spectrum came from
    misfits: list[Finding]
    levels: Levels

    @property
    def faults(self) -> set[str]:
        """The kinds of misfit that another model might not have."""
        return {misfit.kind for misfit in self.misfits} - BEYOND_MODELS


def thinned(strain: np.ndarray) -> np.ndarray:
    """As many of the events as the check looks at, evenly spread."""
    count = min(len(strain), _MOST_EVENTS, max(8, _MOST_SAMPLES // strain[0].size))
    return strain if count == len(strain) else strain[np.arange(count) * len(strain) // count]


def examine(model: NoiseModel, origin: str, strain: np.ndarray, settings: CheckSettings) -> Trial:
    """Check `model` against ``(events, detectors, samples)`` of strain."""
    settings = replace(settings, estimated_from=model.estimate.events if model.estimate else None)
    passed = settings.band[0], settings.highest or settings.band[1]
    misfits = [] if model.conditioning else list(find_traces(model, strain, passed))
    strain = thinned(strain)
    factors = np.ones(len(settings.detectors))
    if not (model.estimate or model.conditioning):
        rough = rough_factors(model.spectrum, strain, model.sample_rate, settings.band)
        factors = np.where(np.abs(np.log(rough)) > np.log(_OTHER_UNITS), rough, 1)
    measurable = model if np.all(factors == 1) else _times(model, factors)
    levels = measure_levels(measurable.whitened(strain))
    levels = levels.less(-2 * np.log(factors)[:, None, None])
    found = find_misfits(levels, settings)
    if not model.conditioning and any(misfit.kind == "ends" for misfit in found):
        found = find_misfits(_with_the_nulls_ringing(levels, model, len(strain)), settings)
    return Trial(model, origin, misfits + found, levels)


def _with_the_nulls_ringing(levels: Levels, model: NoiseModel, events: int) -> Levels:
    """Plain whitening rings at the ends of any noise with a steep spectrum, the null's included."""
    count = min(events, 128)
    noise = np.concatenate([*model.draw(np.random.default_rng(0), count, count)])
    null = measure_levels(model.whitened(noise))
    error = np.hypot(levels.ends_error, null.ends_error)
    return replace(levels, null_ends=np.maximum(null.ends[:, 0], 0), ends_error=error)


def correct(
    first: Trial,
    others: Iterable[tuple[NoiseModel, str]],
    strain: np.ndarray,
    settings: CheckSettings,
) -> Trial:
    """A model to replace the `first`. `others` are further curves to try, with their origins.

    If none passes, it is the last, unless that mends nothing.
    """
    strict = replace(settings, significance=_STRICT)
    last = first
    for last in _trials(first, others, strain, settings, strict):
        if not last.faults:
            return last
    return first if last.faults >= first.faults else last


def _trials(
    first: Trial,
    others: Iterable[tuple[NoiseModel, str]],
    strain: np.ndarray,
    settings: CheckSettings,
    strict: CheckSettings,
) -> Iterator[Trial]:
    yield from _with_the_same_shape(first, strain, settings)
    for model, origin in others:
        trial = examine(model, origin, strain, settings if model.estimate else strict)
        yield trial
        yield from _with_the_same_shape(trial, strain, strict)
    yield own_model(first.model, strain, settings)


def _with_the_same_shape(
    trial: Trial, strain: np.ndarray, settings: CheckSettings
) -> Iterator[Trial]:
    """A known curve is more precise than an estimate, so it is kept if it can be."""
    if trial.model.estimate or trial.faults & {"band", "empty band"}:
        return
    model = _at_measured_level(trial, settings)
    origin = f"{trial.origin}, at the events' level"
    if trial.faults == {"level"} and len(strain) >= _FEWEST_FOR_ONE_LEVEL:
        yield examine(model, origin, strain, settings)
    # Conditioning measures levels over all frequencies, so the curve must hold at all of them.
    everywhere = replace(settings, band=(settings.band[0], settings.nyquist))
    conditioned = _conditioned(model, origin, strain, settings)
    if not any(misfit.kind == "band" for misfit in find_misfits(conditioned.levels, everywhere)):
        yield conditioned


def own_model(like: NoiseModel, strain: np.ndarray, settings: CheckSettings) -> Trial:
    """The model that assumes least: it takes everything from the events."""
    estimate = SpectrumEstimate("smooth", len(strain), repeated_in_null=len(strain) < ENOUGH_EVENTS)
    spectrum = smooth_spectrum(strain, like.sample_rate)
    model = replace(like, spectrum=spectrum, estimate=estimate, conditioning=None)
    origin = f"smoothed median of {len(strain):,} event{'s' * (len(strain) > 1)}"
    return _conditioned(model, origin, strain, settings)


def _conditioned(
    model: NoiseModel, origin: str, strain: np.ndarray, settings: CheckSettings
) -> Trial:
    """The best that conditioning can do with the spectrum of `model`."""
    frequency = np.linspace(0, settings.nyquist, model.samples // 2 + 1)
    reflections = suitable_reflections(model.spectrum, frequency, settings.duration, settings.band)
    if settings.scans_ends:  # which only a prediction leaves whole
        reflections = ["predicted", reflections[-1]]
    trials = []
    for reflection in reflections:
        for conditioning in conditionings(model, reflection, thinned(strain), settings):
            trial = _levelled(model, conditioning, origin, strain, settings)
            trials.append(trial)
            if not trial.faults & UNSTEADY:
                break

    start = 0.0 if settings.scans_ends else settings.earliest

    def shortcoming(trial: Trial) -> tuple[int, float]:
        kept = trial.model.kept_share((start, settings.duration), settings.band)
        return len(trial.faults), -math.prod(kept)

    best = min(trials, key=shortcoming)
    if all(misfit.kind != "event spectra" for misfit in best.misfits):
        best.misfits.extend(filtered_apart(best.model, thinned(strain), settings.band))
    return best


def _levelled(
    model: NoiseModel,
    conditioning: Conditioning,
    origin: str,
    strain: np.ndarray,
    settings: CheckSettings,
) -> Trial:
    """With `conditioning`, at the level of the events: of all together, or else of each."""
    trial = examine(replace(model, conditioning=conditioning), origin, strain, settings)
    if conditioning.event_levels:
        return trial
    model = _at_measured_level(trial, settings)  # a taper leaves the level open
    needs_own = "event levels" in trial.faults or len(strain) < _FEWEST_FOR_ONE_LEVEL
    if needs_own and settings.may_even_levels:
        model = replace(model, conditioning=replace(conditioning, event_levels=True))
    return examine(model, origin, strain, settings)


def _at_measured_level(trial: Trial, settings: CheckSettings) -> NoiseModel:
    levels = trial.levels.in_bands(used_bands(trial.levels, settings)).clear_of_signals()
    level, _ = levels.mean(0, 2, 3)
    return _times(trial.model, np.exp(level / 2))


def _times(model: NoiseModel, factors: np.ndarray) -> NoiseModel:
    return replace(model, spectrum=model.spectrum.times(factors))
