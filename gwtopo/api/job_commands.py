"""The command that `submit` gives each job. Its input is opened first, so mistakes show early."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.corpora import as_corpus, wanted_runs
from gwtopo.api.workers import require_inputs_kept, settings_files
from gwtopo.common import defaults
from gwtopo.common.files import absolute
from gwtopo.common.messages import note
from gwtopo.common.sharing import sharing
from gwtopo.errors import InputError
from gwtopo.events.prepare import Corpus
from gwtopo.events.run import Wanted, require_feasible
from gwtopo.events.settings.config import NAMED_SPECTRA
from gwtopo.events.settings.inputs import open_input
from gwtopo.execution.jobs.config import Cluster
from gwtopo.execution.jobs.scripts import Work
from gwtopo.io.assignments import assignment_text, plain_value
from gwtopo.io.presets import Chosen, amended
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.settings import flatten
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.sweeps import Grid, SweepStore
from gwtopo.io.strain.choice import TimeChoice
from gwtopo.io.strain.times import Timing
from gwtopo.strain.injections.choice import chosen_sets, injection_inputs, population_names
from gwtopo.strain.methods import load_method, require_resumable
from gwtopo.strain.run import open_strain_files, require_same_search, strain_inputs


@dataclass(frozen=True)
class RunOptions:
    labels: AnyPath | None = None
    limit: int | None = None
    null: AnyPath | None = None
    sample_rate: float | None = None
    duration: float | None = None
    baselines: bool = False
    chunk_size: int = defaults.CHUNK_SIZE
    channels: ReadOptions = field(default_factory=ReadOptions)  #: and the rest of how to read


@dataclass(frozen=True)
class SearchOptions:
    detector: tuple[str, ...] = ()
    channel: tuple[str, ...] = ()
    inject: bool = False
    population: str | Sequence[str] | None = None
    gps_start: float | None = None
    injections: tuple[Path, ...] = ()
    sample_rate: float | None = None
    choice: TimeChoice = field(default_factory=TimeChoice)


def require_unset(options: RunOptions | SearchOptions, job: str) -> None:
    """An option of the other kind of `job` would be dropped without a word."""
    unset = type(options)()
    for option in fields(options):
        value = getattr(options, option.name)
        if value != getattr(unset, option.name):
            name = value.rules[0].option if isinstance(value, TimeChoice) else option.name
            raise InputError(f"{_flag(name)} does not apply to {job}")


def run_work(
    work: Work,
    path: Path,
    config: AnyPath | None,
    keys: Mapping[str, Any] | Grid,
    options: RunOptions,
    cluster: Cluster,
) -> Work:
    """For a run with some `keys` set, or for a sweep over a grid of them."""
    if options.null is not None and not as_path(options.null).exists():
        raise InputError(f"{options.null}: no such file or folder")
    labels = None if options.labels is None else as_path(options.labels)
    null = None if options.null is None else as_path(options.null)
    corpus = as_corpus(path, None, labels, options.limit, null)
    if isinstance(keys, Grid):
        SweepStore(work.folder).require_free()
        points = {work.folder / point.folder: point.settings for point in keys.points}
        work = replace(work, command="sweep")
    else:
        points = {work.folder: dict(keys)}
    choices = {folder: amended(config, own) for folder, own in points.items()}
    with sharing():
        wanted = _checked(corpus, choices, settings_files(config, work.cluster_file), options)
        _, listing = open_input(path, labels, wanted[0].config.data)
    listing = listing.subset(options.limit)
    events = len(listing.ids)
    chunks = math.ceil(events / options.chunk_size)
    if chunks < cluster.jobs:
        note(
            f"only {chunks:,} of the {cluster.jobs:,} jobs will have work, for there are "
            f"{events:,} events in chunks of {options.chunk_size:,}. Lower --chunk-size"
        )
    optional = {
        "--labels": labels and absolute(labels),
        "--limit": options.limit,
        "--null": null and absolute(null),
        "--sample-rate": options.sample_rate,
        "--duration": options.duration,
    }
    words = [absolute(path), *work.arguments, "--chunk-size", options.chunk_size]
    words += [word for flag, value in optional.items() if value for word in (flag, value)]
    words += _set_flags(keys.values if isinstance(keys, Grid) else _each_alone(keys))
    words += ["--baselines"] if options.baselines else []
    selection = options.channels
    words += _with_values(vars(selection) | {"channels": ",".join(selection.channels or ())})
    is_labelled = not np.isnan(listing.truth["label"]).all()
    return replace(work, arguments=tuple(map(str, words)), evaluate=is_labelled)


def _checked(
    corpus: Corpus, choices: Mapping[Path, Chosen], files: list[InputFile], options: RunOptions
) -> list[Wanted]:
    reading = options.sample_rate, options.duration, options.baselines, options.channels
    try:
        wanted = wanted_runs(corpus, choices, files, *reading)
    except InputError as error:
        if "not a corpus" not in str(error):
            raise
        raise InputError(f"{error}. To search it as strain, pass --config search") from error
    for own in wanted:
        require_feasible(corpus, own.folder, own.config)
    return wanted


def search_work(
    work: Work,
    files: Sequence[Path],
    config: AnyPath | None,
    keys: Mapping[str, Any],
    options: SearchOptions,
) -> Work:
    if not files:
        raise InputError("there is no strain to search")
    method = load_method(amended(config, keys))
    settings = method.config
    require_resumable(work.folder)
    inputs = strain_inputs(files, options.choice) + injection_inputs(options.injections)
    require_inputs_kept(work.folder, "search", inputs + settings_files(config, work.cluster_file))
    timing = Timing(options.sample_rate, options.gps_start)
    network = open_strain_files(
        files, settings, options.detector, options.channel, timing, options.choice
    )
    require_same_search(network, work.folder, method)
    words = [*map(absolute, files), *work.arguments, *_set_flags(_each_alone(keys))]
    words += [f"--detector={name}" for name in options.detector]
    words += [f"--channel={name}" for name in options.channel]
    words += options.choice.as_flags()
    stated = {"--sample-rate": timing.sample_rate, "--gps-start": timing.start}
    words += [f"{flag}={value}" for flag, value in stated.items() if value is not None]
    chosen_sets(settings, network, options.inject, options.population, options.injections)
    words += [f"--injections={absolute(path)}" for path in options.injections]
    if options.inject or options.population:
        words += [
            "--inject",
            *(f"--population={name}" for name in population_names(options.population)),
        ]
    return replace(work, arguments=tuple(map(str, words)), command="search")


def _each_alone(keys: Mapping[str, Any]) -> dict[str, list[Any]]:
    return {key: [value] for key, value in keys.items()}


def _set_flags(values: Mapping[str, Sequence[Any]]) -> list[str]:
    return [f"--set={assignment_text(key, own)}" for key, own in values.items()]


def with_whole_paths(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Jobs start in another folder, so a noise curve, or each of a list, needs its whole path."""

    def whole(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(whole, value))
        is_path = isinstance(value, str) and value not in NAMED_SPECTRA and as_path(value).is_file()
        return str(absolute(as_path(value))) if is_path else value

    flat = flatten(plain_value(keys))
    return {key: whole(own) if key == "whitening.spectrum" else own for key, own in flat.items()}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_values(options: Mapping[str, object]) -> list[str]:
    return [f"{_flag(name)}={value}" for name, value in options.items() if value]
