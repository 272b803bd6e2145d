"""Fit a preset to events of another duration, sample rate or set of detectors than its own."""

from typing import Any

from gwtopo.common.messages import note
from gwtopo.events.settings.config import Data
from gwtopo.io.settings import merge

Settings = dict[str, Any]

#: Seconds at each end of a whitened event that no fitted view enters; in a short event, this share.
_MARGIN = 0.1

#: The scan fades out this share of an event at each end, and hears nothing in its outer half.
_FADED_SHARE = 0.05

#: A window's width is at most this share of an event, and at least this many samples.
_WIDEST_SHARE = 1 / 6
_FEWEST_SAMPLES = 2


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


def _looks_into_the_fade(fitted: Settings, changes: Settings, data: Data) -> bool:
    """In a long event, G2Net's merger times fall within the share that is faded by default."""
    return fitted.get("anchor") == "end" and any(
        data.duration - view["time"][1] < _FADED_SHARE * data.duration - 1e-6
        and _FADED_SHARE * data.duration > _MARGIN
        and not _table_at(changes, path).keys() & {"time", "enabled"}
        for path, view in _views(fitted)
    )


def _views(preset: Settings) -> list[tuple[tuple[str, ...], Settings]]:
    """Each table that has a time, a band and a width, with the keys that lead to it."""
    views = {("views", name): view for name, view in preset.get("views", {}).items()}
    region = {("region",): preset["region"]} if "region" in preset else {}
    return [*views.items(), *region.items()]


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
        margin = max(margin, _FADED_SHARE / 2 * duration)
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
        return (
            f"looks at {span} only, as far before the end as G2Net's mergers are. "
            "The preset 'burst' scans the whole event"
        )
    return f"scans {span}"
