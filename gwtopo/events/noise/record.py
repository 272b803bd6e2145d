"""The noise model in a run's folder, and the whitened spectrum that its check measured."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gwtopo.common.files import write_text
from gwtopo.errors import InputError
from gwtopo.events.noise.description import describe_model, restore_model
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.plain import plain_model
from gwtopo.events.settings.config import Config
from gwtopo.io.spectra import read_written_spectrum, write_spectrum
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.store import RunStore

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


def read_noise_model(store: RunStore, config: Config) -> NoiseModel:
    plain = plain_model(config, read_written_spectrum(store.spectrum_path, config.data.detectors))
    content = _read(store)
    return restore_model(plain, content) if content else plain


def read_whitened_levels(store: RunStore) -> WhitenedLevels | None:
    if not (content := _read(store)):
        return None
    return WhitenedLevels(**{name: np.array(v) for name, v in content["whitened"].items()})


def _read(store: RunStore) -> dict[str, Any] | None:
    """None for a run whose model is its spectrum alone."""
    if not store.read_manifest(RunManifest).spectrum.model:
        return None
    try:
        return json.loads(store.noise_path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{store.noise_path}: is missing or damaged: {error}") from error
