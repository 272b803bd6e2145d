"""The noise model in a run's folder, and the whitened spectrum that its check measured."""

import json
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gwtopo.common.files import write_text
from gwtopo.errors import refusing
from gwtopo.events.noise.model import NoiseModel, SpectrumEstimate, plain_model
from gwtopo.events.settings.config import Config
from gwtopo.io.spectra import read_written_spectrum, write_spectrum
from gwtopo.io.stored import migrations
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.store import RunStore
from gwtopo.spectral.conditioning import Conditioning, End
from gwtopo.spectral.spectrum import Spectrum

if TYPE_CHECKING:  # to read a run, there is no need to import all that analyses one
    from gwtopo.events.noise.fitting import FittedNoise


@dataclass(frozen=True, eq=False)
class WhitenedLevels:
    """Mean power after whitening, where white noise has 1. Loud signals are left out."""

    frequency: np.ndarray  #: (bins,), in hertz
    by_frequency: np.ndarray  #: (detectors, bins)
    expected: np.ndarray  #: (detectors, bins): what the null has
    time: np.ndarray  #: (blocks,): their centres, in seconds
    by_time: np.ndarray  #: (detectors, blocks); 0 where nothing was measured


def write_noise(store: RunStore, config: Config, noise: "FittedNoise") -> None:
    write_spectrum(store.spectrum_path, noise.model.spectrum, config.data.detectors)
    levels = noise.levels
    in_time, error = levels.mean(0, 3)
    blocks = in_time.shape[1]
    measured = WhitenedLevels(
        frequency=np.linspace(0, config.data.sample_rate / 2, levels.spectrum.shape[1]),
        by_frequency=levels.spectrum,
        expected=levels.expected,
        time=(np.arange(blocks) + 0.5) * config.data.duration / blocks,
        by_time=np.exp(in_time) * np.isfinite(error),
    )
    whitened = {name: np.nan_to_num(values).tolist() for name, values in vars(measured).items()}
    write_text(store.noise_path, json.dumps(describe_model(noise.model) | {"whitened": whitened}))


def read_noise(store: RunStore, config: Config) -> tuple[NoiseModel, WhitenedLevels | None]:
    """A run whose model is its spectrum alone has measured no levels."""
    store.require_unchanged(store.spectrum_path, store.noise_path)
    plain = plain_model(config, read_written_spectrum(store.spectrum_path, config.data.detectors))
    if not store.read_manifest(RunManifest).spectrum.model:
        return plain, None
    complaint = f"{store.noise_path}: is missing or damaged"
    with refusing(complaint, OSError, ValueError, KeyError, TypeError):
        content = migrations.noise(json.loads(store.noise_path.read_bytes()))
        levels = {name: np.array(values) for name, values in content["whitened"].items()}
        return restore_model(plain, content), WhitenedLevels(**levels)


def read_noise_model(store: RunStore, config: Config) -> NoiseModel:
    model, _ = read_noise(store, config)
    return model


def describe_model(model: NoiseModel) -> dict[str, Any]:
    curves = {"curves": _with_lists(asdict(model.curves))} if model.curves else {}
    return curves | {
        "estimate": model.estimate and asdict(model.estimate),
        "is_quiet": model.is_quiet,
        "conditioning": model.conditioning and _with_lists(asdict(model.conditioning)),
    }


def identity_of(model: NoiseModel) -> tuple:
    """It is equal for models that whiten and draw alike."""
    spectrum = model.spectrum.frequency.tobytes(), model.spectrum.asd.tobytes()
    events = model.sample_rate, model.samples, model.highpass, model.faded
    return *events, *spectrum, json.dumps(describe_model(model))


def restore_model(plain: NoiseModel, description: dict[str, Any]) -> NoiseModel:
    """Add what `describe_model` gave to the model of the bare spectrum."""
    estimate = description["estimate"] and SpectrumEstimate(**description["estimate"])
    plain = replace(plain, is_quiet=description["is_quiet"])
    if curves := description.get("curves"):
        spectrum = Spectrum(np.array(curves["frequency"]), np.array(curves["asd"]))
        plain = replace(plain, curves=spectrum)
    stored = description["conditioning"]
    if not stored:
        return replace(plain, estimate=estimate)
    conditioning = Conditioning(
        gain=np.array(stored["gain"]),
        reflection=stored["reflection"],
        start=_restore_end(stored["start"]),
        end=_restore_end(stored["end"]),
        event_levels=stored["event_levels"],
        stretches=stored["stretches"],
        notches=stored["notches"] and np.array(stored["notches"]),
        drift_width=stored["drift_width"],
        error_filters=stored["error_filters"] and np.array(stored["error_filters"]),
    )
    return replace(plain, estimate=estimate, conditioning=conditioning)


def _restore_end(stored: dict[str, Any]) -> End:
    return End(np.array(stored["taper"]), np.array(stored["fade"]))


def _with_lists(value: Any) -> Any:
    """`value` with every array in it turned into a list, which JSON can hold."""
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
