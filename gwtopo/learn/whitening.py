"""Give a model the features of recordings as they would have been in its training run.

Features measure an event against the noise spectrum. For detector strain, each corpus's own
spectrum is the right one. Recordings such as EEG are different: their classes differ in spectrum,
so that of a folder depends on which recordings happen to lie in it. A model of recordings therefore
carries its training run's, and any that were whitened otherwise are measured again.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common.messages import note, warn
from gwtopo.errors import InputError, refusing, some
from gwtopo.events.analysed import AnalysedEvents
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.noise.model import NoiseModel, plain_model
from gwtopo.events.noise.record import describe_model, restore_model
from gwtopo.events.own_shapes import SettingAside, analysis_of
from gwtopo.events.results import Results, read_results
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.events.settings.inputs import open_input
from gwtopo.events.settings.presets import refit
from gwtopo.io.events.source import OwnShapeError
from gwtopo.learn.features import Features, read_features
from gwtopo.learn.model import Ensemble, Whitening, WhiteningOutline
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.statistics.columns import Columns, stack

#: A recording may be this many times longer or shorter than any in training.
_LENGTH_TOLERANCE = 1.25

#: A spectrum that differs by more than this factor, in any band, moves the features.
_LEVEL_TOLERANCE = 1.15


def describe_whitening(run: Results, *others: Results) -> Whitening | None:
    """What a model keeps of its first training `run`. None unless that is of recordings."""
    if not run.config.data.recordings:
        return None
    durations = np.concatenate([_shapes(each)[1] for each in (run, *others)])
    return Whitening(
        frequency=run.noise.spectrum.frequency.tolist(),
        asd=run.noise.spectrum.asd.tolist(),
        noise=describe_model(run.noise),
        durations=(durations.min(), durations.max()),
    )


def whitening_for(model: Ensemble, run: Results) -> Whitening | None:
    """How the events of `run` must be whitened for `model`. None if the run's own way will do."""
    if not run.config.data.recordings:
        return None
    if isinstance(model.whitening, Whitening):
        return model.whitening
    if outline := model.whitening:
        if outline.run:
            with suppress(InputError):
                if _distance(outline, trained := read_results(Path(outline.run))) < 1e-9:
                    return describe_whitening(trained)
        is_alike = _distance(outline, run) < np.log(_LEVEL_TOLERANCE)
    else:  # a curve is the user's word for it, and the same mix of classes has the same spectrum
        labels = run.plan()["label"].to_pylist()
        counts = {"signals": labels.count(1), "noise": labels.count(0)}
        has_curve = run.config.whitening.spectrum not in NAMED_SPECTRA
        is_alike = has_curve or counts.items() <= model.training.items()
    if not is_alike:
        raise InputError(
            "this model does not carry the spectrum that it was trained with, and that of "
            f"{run.name} depends on its other files. Train it again, or run the recordings with "
            "whitening.spectrum set to the training run's spectrum.csv"
        )
    return None


def _distance(outline: WhiteningOutline, run: Results) -> float:
    """The largest logarithm of the ratio of the two spectra, in any band."""
    channels, bands = np.shape(outline.asd)
    log_asd = np.log(run.noise.spectrum.at(np.linspace(*run.config.band, 64 * bands)))
    if len(log_asd) != channels:
        return np.inf
    levels = log_asd.reshape(channels, bands, 64).mean(axis=2)
    return float(np.abs(levels - np.log(outline.asd)).max())


def as_trained(run: Results, whitening: Whitening | None, settings: dict[str, Any]) -> Analysis:
    """The run's analysis, with a model's `whitening`, and for the usual shape in its `settings`."""
    config = run.config
    if whitening is None or len(whitening.asd) != len(config.data.detectors):
        return Analysis(config, run.noise)
    with refusing("the model is damaged", KeyError, TypeError):
        data = config.data
        rate = settings["data.sample_rate"] if data.own_rate else data.sample_rate
        duration = settings["data.duration"] if data.own_duration else data.duration
        if (rate, duration) != (data.sample_rate, data.duration):
            config = refit(config, rate, round(rate * duration))
        return Analysis(config, _noise_model(whitening, config))


def _noise_model(whitening: Whitening, config: Config) -> NoiseModel:
    spectrum = Spectrum(np.array(whitening.frequency), np.array(whitening.asd))
    return restore_model(plain_model(config, spectrum), whitening.noise)


def features_for_model(
    run: Results, names: list[str], whitening: Whitening | None, trained: Analysis
) -> Features:
    """The features `names` by the `trained` analysis: from the run's table, if that has them so."""
    if whitening is None:
        return read_features(run, names)
    rates, _ = _shapes(run)
    is_alike = trained.config == run.config and whitening == describe_whitening(run)
    if is_alike and np.all(rates == run.config.data.sample_rate):
        return read_features(run, names)
    note("measuring the recordings again, with the spectrum and the rate of the model's training")
    try:
        return _measure_again(run, names, whitening, trained.giving(names))
    except InputError as error:
        raise InputError(
            f"{run.name}: its recordings must be measured again by the model's spectrum. {error}"
        ) from error


def _measure_again(
    run: Results, names: list[str], whitening: Whitening, trained: Analysis
) -> Features:
    """Faster recordings are resampled. One unlike any in training is left out, with the reason."""
    AnalysedEvents(run).verify()
    shortest, longest = whitening.durations

    def measure_whole(recording: OwnShapeError) -> Columns:
        duration = recording.samples.shape[1] / recording.sample_rate
        if not shortest / _LENGTH_TOLERANCE <= duration <= longest * _LENGTH_TOLERANCE:
            raise InputError(f"the model knows only recordings of {shortest:g} to {longest:g} s")
        own = analysis_of(recording, trained.config, trained.noise).giving(names)
        return own.measure([own.transform(recording.samples[None])])

    data = trained.config.data.model_copy(update={"own_rate": None})
    source, listing = open_input(run.location, None, data)
    known = run.table(["id", "label"])
    ids = known["id"].to_pylist()
    places = dict(zip(listing.ids, listing.locations, strict=True))
    locations = [places[name] for name in ids]

    reader = EventReader(trained.config, trained.noise.spectrum.rms())
    sorting = SettingAside(source, measure_whole)
    batches = reader.batches(sorting, locations, trained.backend.batch_size)
    columns = sorting.rejoined(trained.measure(map(trained.transform, batches)), reader, locations)
    if reasons := [f"{ids[position]} {reason}" for position, reason in reader.reasons.items()]:
        warn(f"the model cannot take {len(reasons):,} of the recordings: {some(reasons, 2)}")
    kept = [position for position in range(len(ids)) if position not in reader.reasons]
    labels = known["label"].fill_null(-1).to_numpy()[kept]
    matrix = stack(columns, names).astype(np.float32)
    return Features.of([ids[position] for position in kept], labels, names, matrix)


def _shapes(run: Results) -> tuple[np.ndarray, np.ndarray]:
    """The sample rates and the durations of a run's events; only one of each, if all are alike."""
    data = run.config.data
    if not data.has_own_shapes:
        return np.array([data.sample_rate]), np.array([data.duration])
    table = run.table(["sample_rate", "duration"])
    return table["sample_rate"].to_numpy(), table["duration"].to_numpy()
