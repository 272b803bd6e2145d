"""Open a corpus and its configuration together, since either may depend on the other."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common import defaults, limits
from gwtopo.common.messages import note
from gwtopo.common.sharing import shared
from gwtopo.errors import InputError, some
from gwtopo.events.settings.assumptions import (
    require_something_to_search,
    suitable_preset,
    tested_format,
)
from gwtopo.events.settings.config import Config, Data
from gwtopo.events.settings.event_format import (
    known_format,
    settle_format,
    settle_series_format,
    usual_shape,
)
from gwtopo.events.settings.presets import load_config, stated_data
from gwtopo.events.settings.recordings import FolderFit, open_recordings
from gwtopo.execution.process import tune_process
from gwtopo.io.events.corpus import Labels, Location, open_container, open_corpus
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.glimpse import Glimpse, take_glimpse
from gwtopo.io.events.source import Container, Listing, Preview, Shape, SomeDetectors, Source
from gwtopo.io.presets import Chosen, as_from_toml, names_a_preset, read_settings
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.settings import flatten, validate
from gwtopo.io.stored.lifecycle import has_results
from gwtopo.io.stored.manifests import Manifest, RunManifest
from gwtopo.io.stored.store import RunStore


def configure(
    choice: Chosen | None,
    corpus: Location,
    labels: Labels | None = None,
    sample_rate: float | None = None,
    selection: ReadOptions | None = None,
    duration: float | None = None,
    run: Path | None = None,
    *,
    only_format: bool = False,
) -> Config:
    """The preset or file `choice`, fitted to the events in `corpus` and tested against them.

    If it names no preset, the events choose one. `selection` says how to read a folder of
    recordings. A `run` that has begun keeps what it found, and so a shard opens no file of
    another's. With `only_format`, it does not matter where the preset looks.
    """
    tune_process()
    choice = {} if choice is None else choice
    preset, changes = read_settings(choice, defaults.PRESET)
    given = _with_flags(stated_data(changes), sample_rate=sample_rate, duration=duration)
    unasked = {"own_rate": "sample_rate" not in given, "own_duration": "duration" not in given}
    path = corpus if isinstance(corpus, Path) else corpus.path
    selection = selection or ReadOptions()
    variable = selection.variable or _stated_variable(changes)
    recordings = FolderFit(path, _path_of(labels), sample_rate, selection)
    measure_file = partial(_measure_file, corpus, variable, given)
    measure = recordings.measure if path.is_dir() else measure_file
    begun = _begun(run) if run else None
    is_of_recordings = preset.get("relative") or _holds_recordings(changes)
    base = defaults.PRESET
    glimpse = None
    if not is_of_recordings and changes["base"] not in defaults.SEARCH_PRESETS:
        given, glimpse = _settled(preset["data"], given, corpus, variable, begun)
        if not (only_format or names_a_preset(choice)):
            base = _default_base(preset, changes, given, glimpse, begun)
            preset, changes = read_settings(choice, base)
    config = load_config(choice, measure, given, base)
    if glimpse and not only_format:
        require_something_to_search(config, glimpse, path)
    if begun and begun.base == config.base:
        config = _as_begun(config, begun, preset, changes)
    own = [key for key in unasked if unasked[key] and (not begun or getattr(begun.data, key))]
    config = recordings.settle(config, own)
    if not only_format:
        config = _without_dead_detectors(config, glimpse, begun)
    data = config.data
    note(
        f"each event: {data.duration:g} s at {data.sample_rate:g} Hz "
        f"({data.shape[1]:,} samples) in {', '.join(data.detectors)}"
    )
    return config


def _without_dead_detectors(
    config: Config, glimpse: Glimpse | None, begun: Config | None
) -> Config:
    """A detector that is dead throughout has no noise to model, so the whole run leaves it out."""
    names = config.data.detectors
    if begun and begun.data.stored_detectors == names:
        rows = tuple(map(names.index, begun.data.detectors))
    elif glimpse:
        rows = tuple(np.flatnonzero(np.ptp(glimpse.strain, axis=2).any(axis=0)).tolist())
    else:
        return config
    if len(rows) in (0, len(names)):
        return config
    dead = [name for row, name in enumerate(names) if row not in rows]
    note(f"left out, as dead in every event that was sampled: {', '.join(dead)}")
    fewer = config.of_detectors(rows)
    data = fewer.data.model_copy(update={"stored_detectors": names})
    return fewer.model_copy(update={"data": data})


def _with_flags(stated: dict[str, Any], **flags: float | None) -> dict[str, Any]:
    """The keys of ``[data]`` that the user gave, in a file or as flags."""
    given = dict(stated)
    for key, value in flags.items():
        flag = f"--{key.replace('_', '-')}"
        if value is None:
            continue
        if not 0 < value < math.inf:
            raise InputError(f"{flag} must be a positive number, not {value}")
        if given.setdefault(key, value) != value:
            raise InputError(f"{flag} contradicts data.{key} = {stated[key]:g}")
    return given


def _begun(run: Path) -> Config | None:
    """The configuration of the run in a folder, if it has any results."""
    store = RunStore(run)
    if store.manifest_path.is_file():
        manifest = store.read_manifest(Manifest)
        if isinstance(manifest, RunManifest) and has_results(store, manifest):
            return validate(Config, manifest.config, store.manifest_path)
    return None


def _as_begun(
    config: Config, begun: Config, preset: dict[str, Any], changes: dict[str, Any]
) -> Config:
    """`config`, without what gwtopo itself would set otherwise than when a run was `begun`.

    That is a table or a key which the preset has gained since, or one now fitted to the events.
    Any other difference is the user's, and will be refused.
    """
    before, now = (c.model_dump(mode="json", exclude_none=True) for c in (begun, config))
    gained = sorted(now.keys() - before.keys() - changes.keys())
    then = flatten(before)
    shipped = flatten(preset)
    stated = flatten(changes)
    fitted = {
        key: then.get(key)
        for key, value in flatten(now).items()
        if key.partition(".")[0] in before.keys() - {"data"}
        and key not in stated
        and (value != then.get(key) == shipped.get(key) or (key in shipped and key not in then))
    }
    if not gained and not fitted:
        return config
    note(
        f"this run goes on as it began. A new folder would get other settings for "
        f"{some([*gained, *fitted])}"
    )
    kept = {table: keys for table, keys in now.items() if table not in gained}
    return validate(Config, as_from_toml(flatten(kept) | fitted), "the run")


def _holds_recordings(changes: dict[str, Any]) -> bool:
    return isinstance(changes.get("data"), dict) and bool(changes["data"].get("recordings"))


def _stated_variable(changes: dict[str, Any]) -> str | None:
    variable = flatten(changes).get("data.variable")
    return variable if isinstance(variable, str) else None


def _open(corpus: Location, variable: str | None, detectors: int = 3) -> Container:
    container = open_container(corpus, None, detectors, variable)
    if variable and not hasattr(container, "arrays"):
        raise InputError(f"{container.path}: has no named arrays for --variable to choose from")
    return container


@shared
def _settled(
    preset: dict[str, Any],
    given: dict[str, Any],
    corpus: Location,
    variable: str | None,
    begun: Config | None,
) -> tuple[dict[str, Any], Glimpse | None]:
    """The ``[data]`` table, and the events against which it was tested, if it had to be."""
    container = _open(corpus, variable, len((preset | given)["detectors"]))
    if begun and isinstance(container, Folder):
        preview = Preview([begun.data.as_stored.shape])
    else:
        preview = container.preview()
    known = known_format(given, preview)
    data = Data.model_construct(**settle_format(preset, given, preview, container.path))
    glimpse = None
    if begun:
        if "detectors" not in known and begun.data.as_stored.shape == data.shape:
            data = data.model_copy(update={"detectors": begun.data.as_stored.detectors})
    elif usual_shape(preview, data.shape) == data.shape and _is_readable(data.shape):
        glimpse = take_glimpse(container, data.shape, preview.signal_times)
        data = tested_format(data, known, glimpse, container.path)
    return {key: getattr(data, key) for key in preset}, glimpse


def _is_readable(shape: Shape) -> bool:
    """Events beyond the limits are refused with the rest of the settings, and never read."""
    return shape[1] >= limits.FEWEST_SAMPLES and math.prod(shape) <= limits.EVENT_VALUES


def _default_base(
    preset: dict[str, Any],
    changes: dict[str, Any],
    data: dict[str, Any],
    glimpse: Glimpse | None,
    begun: Config | None,
) -> str:
    if glimpse:
        return suitable_preset(preset, changes, Data.model_construct(**data), glimpse)
    return begun.base if begun and begun.base == defaults.ANY_TIME_PRESET else defaults.PRESET


@shared
def _measure_file(
    corpus: Location, variable: str | None, given: dict[str, Any], stated: Mapping[str, Any]
) -> Data:
    container = _open(corpus, variable)
    return settle_series_format(given, container.preview(), container.path)


def _path_of(labels: Labels | None) -> Path | None:
    return labels if isinstance(labels, Path) else None


@shared
def open_input(corpus: Location, labels: Labels | None, data: Data) -> tuple[Source, Listing]:
    """Refuses a corpus that states another sample rate or other detectors than `data`."""
    if stored := data.stored_detectors:
        source, listing = open_input(corpus, labels, data.as_stored)
        rows = tuple(map(stored.index, data.detectors))
        spectrum = listing.spectrum and listing.spectrum.of_detectors(rows)
        return SomeDetectors(source, rows, len(stored)), replace(listing, spectrum=spectrum)
    folder = None
    if data.recordings and isinstance(corpus, Path):
        folder = open_recordings(corpus, _path_of(labels), data)
    source, listing = open_corpus(corpus, labels, folder, len(data.detectors), data.variable)
    for name in ("sample_rate", "detectors"):
        stated = getattr(listing, name)
        configured = getattr(data, name)
        if stated is not None and stated != configured:
            raise InputError(
                f"{source.path}: its {name} is {stated}, but data.{name} is {configured}"
            )
    return source, listing
