"""Load a preset, or a user's file that changes one."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from gwtopo.analysis.config import NAMED_SPECTRA, BayesSettings, Config, Data, Detector
from gwtopo.analysis.preset_fit import fit_preset
from gwtopo.common import defaults
from gwtopo.errors import InputError, require_known_version, suggest
from gwtopo.io.settings import flatten, merge, read_toml, shipped_folder, validate

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1

#: A preset's name; or a TOML file, or a dict like one, that changes some keys of a preset.
ConfigChoice = str | os.PathLike[str] | Mapping[str, Any]

_WIDEST = 500  # samples: a wider window over the whole band would pass `limits.VIEW_HEIGHT`

_POSITIVE: TypeAdapter = TypeAdapter(Annotated[float, Field(gt=0, lt=1e12)])
_DATA_KEYS = {
    "detectors": TypeAdapter(Annotated[tuple[Detector, ...], Field(min_length=1)]),
    "sample_rate": _POSITIVE,
    "duration": _POSITIVE,
}


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def read_settings(choice: ConfigChoice, default_base: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A preset's content, and the changes to it, which always name it as their `base`."""
    origin = origin_of(choice)
    if isinstance(choice, Mapping):
        changes = _as_from_toml(choice)
    elif isinstance(choice, str) and choice in presets():
        changes = {"base": choice}
    elif origin.is_file():
        changes = read_toml(origin)
    else:
        name = str(choice)
        raise InputError(f"{name!r} is neither a file nor a preset. {suggest(name, presets())}")
    require_known_version(changes.get("format_version"), FORMAT_VERSION, origin)
    implied = "paper" if changes.keys() & {"region", "components"} else default_base
    base = str(changes.get("base", implied))
    if base not in presets():
        raise InputError(f"{origin}: base {base!r} is no preset. {suggest(base, presets())}")
    return read_toml(presets()[base]), changes | {"base": base}


def origin_of(choice: ConfigChoice) -> Path:
    """What messages call the settings. Relative paths in them start from its folder."""
    if not isinstance(choice, str | os.PathLike | Mapping):
        raise InputError(f"config is a preset's name, a path or a dict, not {choice!r}")
    return Path("config" if isinstance(choice, Mapping) else choice)


def _as_from_toml(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys become nested tables, and paths and arrays become plain values."""
    tables: dict[str, Any] = {}
    for key, value in flatten(settings).items():
        if value is None:  # TOML has no way to say so, and leaves the key out
            continue
        nested = os.fspath(value) if isinstance(value, os.PathLike) else value
        nested = nested.tolist() if hasattr(nested, "tolist") else nested
        for name in reversed(key.split(".")):
            nested = {name: nested}
        tables = merge(tables, nested)
    return tables


def load_config(
    choice: ConfigChoice = defaults.PRESET,
    measure: Callable[[dict[str, Any]], Data] | None = None,
    data: dict[str, Any] | None = None,
    *,
    fit: bool = True,
) -> Config:
    """A preset by name, or a file that changes some keys of the preset that its `base` names.

    `data` has more keys of ``[data]``, such as flags or a corpus give. `measure` describes the
    corpus, for a preset that is relative to it, and is given the keys that are known.

    The preset's views are fitted to the events. Without `fit`, they are as in runs of format 1.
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
            preset = _fitted(preset, measure(stated if fit else {}))
        else:
            raise InputError(f"{path}: give data.detectors, data.sample_rate and data.duration")
    elif fit:
        events = preset["data"] | (data or {}) | stated_data(changes)
        preset, notes = fit_preset(preset, changes, Data.model_construct(**events))
        for note in notes:
            _log.info(note)
    preset.pop("anchor", None)
    if "bayes" in preset and "bayes" not in changes:
        bayes = BayesSettings.model_validate(preset.pop("bayes"))
        return _with_bayes_if_possible(_validated(merge(preset, changes), path), bayes)
    return _validated(merge(preset, changes), path)


def _with_bayes_if_possible(config: Config, bayes: BayesSettings) -> Config:
    """A user who did not ask for the Bayes factor is not refused for events that cannot have it."""
    if obstacle := config.obstacle_to(bayes):
        _log.info(f"log_bayes is left out: {obstacle}")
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
