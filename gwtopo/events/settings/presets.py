"""Turn a preset, and a user's changes to it, into the settings of a run."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from gwtopo.common import defaults
from gwtopo.common.messages import note
from gwtopo.errors import InputError, suggest
from gwtopo.events.settings.config import NAMED_SPECTRA, Config, Data
from gwtopo.events.settings.preset_fit import fit_preset
from gwtopo.io.presets import ConfigChoice, origin_of, read_settings
from gwtopo.io.settings import merge, validate
from gwtopo.statistics.settings import BayesSettings, Detector

_WIDEST = 500  # samples: a wider window over the whole band would pass `limits.VIEW_HEIGHT`

_POSITIVE: TypeAdapter = TypeAdapter(Annotated[float, Field(gt=0, lt=1e12)])
_DATA_KEYS = {
    "detectors": TypeAdapter(Annotated[tuple[Detector, ...], Field(min_length=1)]),
    "sample_rate": _POSITIVE,
    "duration": _POSITIVE,
}


def load_config(
    choice: ConfigChoice = defaults.PRESET,
    measure: Callable[[dict[str, Any]], Data] | None = None,
    data: dict[str, Any] | None = None,
) -> Config:
    """A preset by name, or a file that changes some keys of the preset that its `base` names.

    `data` has more keys of ``[data]``, such as flags or a corpus give. `measure` describes the
    corpus, for a preset that is relative to it, and is given the keys that are known.

    The preset's views are fitted to the events.
    """
    path = origin_of(choice)
    preset, changes = read_settings(choice, defaults.PRESET)
    if changes["base"] in defaults.SEARCH_PRESETS:
        raise InputError(f"{path}: is a configuration for 'gwtopo search'")
    if preset.pop("relative", False):
        stated = (data or {}) | (changes["data"] if isinstance(changes.get("data"), dict) else {})
        if stated.keys() >= {"detectors", "sample_rate", "duration"}:
            preset = _fitted(preset, validate(Data, {"recordings": True} | stated, path))
        elif measure:
            preset = _fitted(preset, measure(stated))
        else:
            raise InputError(f"{path}: give data.detectors, data.sample_rate and data.duration")
    else:
        events = preset["data"] | (data or {}) | stated_data(changes)
        preset = fit_preset(preset, changes, Data.model_construct(**events))
    preset.pop("anchor", None)
    if "bayes" in preset and "bayes" not in changes:
        bayes = BayesSettings.model_validate(preset.pop("bayes"))
        return _with_bayes_if_possible(_validated(merge(preset, changes), path), bayes)
    return _validated(merge(preset, changes), path)


def _with_bayes_if_possible(config: Config, bayes: BayesSettings) -> Config:
    """A user who did not ask for the Bayes factor is not refused for events that cannot have it."""
    if obstacle := config.obstacle_to(bayes):
        note(f"log_bayes is left out: {obstacle}")
        bayes = bayes.model_copy(update={"enabled": False})
    return config.model_copy(update={"bayes": bayes})


def stated_data(changes: dict[str, Any]) -> dict[str, Any]:
    """The sound keys of a user's ``[data]``. Validating the whole will report any other."""
    table: Any = changes.get("data")
    stated = {}
    for key, kind in _DATA_KEYS.items():
        with suppress(ValidationError, KeyError, TypeError):
            stated[key] = kind.validate_python(table[key])
    return stated


def _validated(content: dict[str, Any], path: Path) -> Config:
    """A noise curve is looked for beside the file `path`."""
    config = validate(Config, content, path)
    if (spectrum := config.whitening.spectrum) in NAMED_SPECTRA:
        return config
    curve = (path.parent / Path(spectrum).expanduser()).resolve()
    if not curve.is_file():
        hint = suggest(spectrum, NAMED_SPECTRA)
        raise InputError(f"{path}: whitening.spectrum names no file at {curve}. {hint}")
    return validate(Config, merge(content, {"whitening": {"spectrum": str(curve)}}), path)


def _fitted(preset: dict[str, Any], data: Data) -> dict[str, Any]:
    """A relative preset in seconds and hertz. Users' own values are always in those units."""
    nyquist = data.sample_rate / 2
    width = min(math.sqrt(2 * data.shape[1]), _WIDEST) / data.sample_rate
    views = {
        name: {
            "time": [share * data.duration for share in view["time"]],
            "band": [share * nyquist for share in view["band"]],
            "width": view["width"] * width,
        }
        for name, view in preset["views"].items()
    }
    highpass = [share * nyquist for share in preset["whitening"]["highpass"]]
    return merge(preset, {"data": vars(data), "whitening": {"highpass": highpass}, "views": views})
