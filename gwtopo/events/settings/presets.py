"""Turn a preset, fitted to the events, and a user's changes to it into the settings of a run."""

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
from gwtopo.io.presets import Chosen, as_from_toml, folder_of, origin_of, read_settings
from gwtopo.io.settings import flatten, merge, validate
from gwtopo.spectral.whitening import FADED_SHARE
from gwtopo.statistics.settings import BayesSettings, Detector

_WIDEST = 500  # samples: a wider window over the whole band would pass `limits.VIEW_HEIGHT`

_POSITIVE: TypeAdapter = TypeAdapter(Annotated[float, Field(gt=0, lt=1e12)])
_DATA_KEYS = {
    "detectors": TypeAdapter(Annotated[tuple[Detector, ...], Field(min_length=1)]),
    "sample_rate": _POSITIVE,
    "duration": _POSITIVE,
}

Settings = dict[str, Any]

#: Seconds at each end of a whitened event that no fitted view enters; in a short event, this share.
_MARGIN = 0.1

#: A window's width is at most this share of an event, and at least this many samples.
_WIDEST_SHARE = 1 / 6
_FEWEST_SAMPLES = 2


def load_config(
    choice: Chosen = defaults.PRESET,
    measure: Callable[[dict[str, Any]], Data] | None = None,
    data: dict[str, Any] | None = None,
    default_base: str = defaults.PRESET,
) -> Config:
    """A preset by name, or a file that changes some keys of the preset that its `base` names.

    `data` has more keys of ``[data]``, such as flags or a corpus give. `measure` describes the
    corpus, for a preset that is relative to it, and is given the keys that are known.

    The preset's views are fitted to the events.
    """
    path = origin_of(choice)
    preset, changes = read_settings(choice, default_base)
    if changes["base"] in defaults.SEARCH_PRESETS:
        raise InputError(f"{path}: is a configuration for 'gwtopo search'")
    if preset.pop("relative", False):
        if any("time" in _table_at(changes, path) for path, _ in _views(preset)):
            preset.pop("ends", None)  # the user has said where to look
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
    if preset.pop("anchor", None) == changes.get("anchor"):  # as in a copy of the preset's file
        changes.pop("anchor", None)
    null = _table_at(changes, ("null",))
    if "size" in null:
        preset["null"].pop("paper_size", None)

    # A user who did not ask for a statistic is not refused for events that cannot have it.
    bayes = preset.pop("bayes", None) if "bayes" not in changes else None
    has_paper_beside = preset.keys() >= {"components", "views"}
    is_paper_asked = "paper_size" in null or changes.keys() & {"region", "components"}
    is_paper_unasked = has_paper_beside and not is_paper_asked
    if is_paper_unasked:
        preset = merge(preset, {"components": {"enabled": False}})
    config = _validated(merge(preset, changes), choice)
    if bayes:
        config = _with_bayes_if_possible(config, BayesSettings.model_validate(bayes))
    return _with_paper_if_possible(config, changes) if is_paper_unasked else config


def _with_paper_if_possible(config: Config, changes: Settings) -> Config:
    assert config.region is not None
    start, end = config.searched_time
    first, last = config.region.time
    is_moved = any(key.startswith("views.") and key.endswith(".time") for key in flatten(changes))
    if is_moved and not first <= start < end <= last:
        note(
            f"the paper's test is left out: it looks at {first:g} to {last:g} s, and your views at "
            f"{start:g} to {end:g} s. To have it, set region.time and base = {config.base!r}"
        )
        return config
    enabled = merge(config.model_dump(), {"components": {"enabled": True}})
    try:
        return validate(Config, enabled, "the paper's test is left out")
    except InputError as obstacle:
        note(str(obstacle))
        return config


def _with_bayes_if_possible(config: Config, bayes: BayesSettings) -> Config:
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


def _validated(content: dict[str, Any], choice: Chosen) -> Config:
    """With the whole path of any noise curve."""
    path = origin_of(choice)
    config = validate(Config, content, path)
    if (spectrum := config.whitening.spectrum) in NAMED_SPECTRA:
        return config
    curve = (folder_of(choice, "whitening.spectrum") / Path(spectrum).expanduser()).resolve()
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


def refit(config: Config, sample_rate: float, samples: int) -> Config:
    """The settings of a relative preset, for events of another shape. A user's own values stay."""
    preset, _ = read_settings(config.base, defaults.PRESET)
    if not preset.get("relative"):
        raise InputError(
            f"the preset {config.base!r} has one shape of event. Use 'series', or set "
            "data.duration and data.sample_rate to cut and resample it"
        )
    shape = {"sample_rate": sample_rate, "duration": samples / sample_rate}
    then = flatten(_fitted(preset, config.data))
    now = flatten(_fitted(preset, config.data.model_copy(update=shape)))
    settings = flatten(config.model_dump(mode="json"))
    changes = {key: now[key] for key in then if settings.get(key) == then[key] != now[key]}
    return validate(Config, merge(config.model_dump(), as_from_toml(changes)), "its settings")


def fit_preset(preset: Settings, changes: Settings, data: Data) -> Settings:
    """`preset` for events like `data`. The user is told what that changed.

    A key that the user's `changes` give is left to them. With ``anchor = "end"``, the preset's
    times keep their distance from the event's end. Otherwise they span the event.
    """
    fitted = merge(preset, {"data": vars(data)})
    changed: dict[str, list[str]] = {}
    for path, view in _views(preset):
        own = _table_at(changes, path)
        if own.get("enabled") is False:
            continue
        if "detectors" in own or set(view.get("detectors", ())) <= set(data.detectors):
            wanted = _fitted_view(view, preset, data)
        else:
            wanted = {"enabled": False}
        for key, value in wanted.items():
            if key not in own and value != view.get(key):
                fitted = merge(fitted, _nested((*path, key), value))
                changed.setdefault(_reason(key, value, preset, data), []).append(".".join(path))
    if "bayes" in preset:
        fitted = merge(
            fitted,
            {"bayes": {"time": _fitted_time(preset["bayes"]["time"], preset, data.duration)}},
        )
    if _looks_into_the_fade(fitted, changes, data):
        fitted = merge(fitted, {"whitening": {"fade": _MARGIN}})
    for reason, names in changed.items():
        note(f"{', '.join(names)}: {reason}")
    return fitted


def searched_regions(
    preset: Settings, duration: float
) -> list[tuple[tuple[float, float], tuple[float, float]]]:
    """The time and the band of each scored view, in events that end as the `preset`'s do.

    A time before the event's start is negative.
    """
    added = duration - preset["data"]["duration"]
    scored = [view for _, view in _own_views(preset) if view.get("scored", True)]
    return [((v["time"][0] + added, v["time"][1] + added), tuple(v["band"])) for v in scored]


def _looks_into_the_fade(fitted: Settings, changes: Settings, data: Data) -> bool:
    """In a long event, G2Net's merger times fall within the share that is faded by default."""
    return fitted.get("anchor") == "end" and any(
        data.duration - view["time"][1] < FADED_SHARE * data.duration - 1e-6
        and FADED_SHARE * data.duration > _MARGIN
        and not _table_at(changes, path).keys() & {"time", "enabled"}
        for path, view in _own_views(fitted)
    )


def _views(preset: Settings) -> list[tuple[tuple[str, ...], Settings]]:
    """Each table that has a time, a band and a width, with the keys that lead to it."""
    views = {("views", name): view for name, view in preset.get("views", {}).items()}
    region = {("region",): preset["region"]} if "region" in preset else {}
    return [*views.items(), *region.items()]


def _own_views(preset: Settings) -> list[tuple[tuple[str, ...], Settings]]:
    """Likewise, without the paper's region if that is only beside them."""
    return [(path, view) for path, view in _views(preset) if path[0] == "views"] or _views(preset)


def _table_at(settings: Any, path: tuple[str, ...]) -> Settings:
    for key in path:
        settings = settings.get(key) if isinstance(settings, dict) else None
    return settings if isinstance(settings, dict) else {}


def _nested(path: tuple[str, ...], value: Any) -> Settings:
    return {path[0]: _nested(path[1:], value) if path[1:] else value}


def _fitted_view(view: Settings, preset: Settings, data: Data) -> Settings:
    low, high = view["band"]
    nyquist = data.sample_rate / 2
    width = min(view["width"], _WIDEST_SHARE * data.duration)
    return {
        "time": _fitted_time(view["time"], preset, data.duration),
        "band": [low, min(high, nyquist) if nyquist > low else high],
        "width": max(width, _FEWEST_SAMPLES / data.sample_rate),
    }


def _fitted_time(time: list[float], preset: Settings, duration: float) -> list[float]:
    added = duration - preset["data"]["duration"]
    if not added:
        return time
    margin = _MARGIN * min(duration, 1.0)
    if preset.get("anchor") != "end":
        margin = max(margin, FADED_SHARE / 2 * duration)
        return [round(margin, 9), round(duration - margin, 9)]
    start = time[0] + added
    end = time[1] + added
    if end <= 2 * margin:  # all that the preset looks at lies before the event's start
        end = duration - margin
    return [round(max(start, margin), 9), round(end, 9)]


def _reason(key: str, value: Any, preset: Settings, data: Data) -> str:
    if key == "enabled":
        return f"left out, for the events hold only {', '.join(data.detectors)}"
    if key == "band":
        return f"the band ends at Nyquist, {value[1]:g} Hz"
    if key == "width":
        return f"the width is {value:g} s, to suit the event"
    span = f"{value[0]:g} to {value[1]:g} s"
    if preset.get("anchor") == "end":
        return f"looks at {span} only, as far before the end as G2Net's mergers are"
    return f"scans {span}"
