"""The command that `submit` gives each job. Its input is opened first, so mistakes show early."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.workers import require_inputs_kept, settings_files
from gwtopo.common import defaults
from gwtopo.common.files import absolute
from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.events.input_files import given_files
from gwtopo.events.run import require_same_corpus
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.execution.jobs.config import Cluster
from gwtopo.execution.jobs.scripts import Work
from gwtopo.io.assignments import value_text
from gwtopo.io.presets import Amended, Chosen
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.strain.times import Timing
from gwtopo.strain.injections import chosen_signals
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
    population: str | None = None
    gps_start: float | None = None
    sample_rate: float | None = None


def require_unset(options: RunOptions | SearchOptions, job: str) -> None:
    """An option of the other kind of `job` would be dropped without a word."""
    unset = type(options)()
    for option in fields(options):
        if getattr(options, option.name) != getattr(unset, option.name):
            raise InputError(f"{_flag(option.name)} does not apply to {job}")


def run_work(
    work: Work, corpus: Path, config: Chosen, options: RunOptions, cluster: Cluster
) -> Work:
    labels = None if options.labels is None else as_path(options.labels)
    selection = options.channels
    try:
        settings = configure(
            config, corpus, labels, options.sample_rate, selection, options.duration, work.folder
        )
    except InputError as error:
        if "not a corpus" not in str(error):
            raise
        raise InputError(f"{error}. To search it as strain, pass --config search") from error
    settings = settings.with_baselines() if options.baselines else settings
    source, listing = open_input(corpus, labels, settings.data)
    listing = listing.subset(options.limit)
    if options.null is not None and not as_path(options.null).exists():
        raise InputError(f"{options.null}: no such file or folder")
    null = None if options.null is None else as_path(options.null)
    inputs = given_files(corpus, labels, null, settings)
    require_inputs_kept(work.folder, "run", inputs + settings_files(config, work.cluster_file))
    require_same_corpus((source, listing), work.folder, settings, null)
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
    words = [absolute(corpus), *work.arguments, "--chunk-size", options.chunk_size]
    words += [word for flag, value in optional.items() if value for word in (flag, value)]
    words += _set_flags(_keys_for_jobs(config, settings))
    words += ["--baselines"] if options.baselines else []
    words += _with_values(vars(selection) | {"channels": ",".join(selection.channels or ())})
    is_labelled = not np.isnan(listing.truth["label"]).all()
    return replace(work, arguments=tuple(map(str, words)), evaluate=is_labelled)


def search_work(
    work: Work, files: Sequence[Path], config: Chosen, options: SearchOptions, cluster: Cluster
) -> Work:
    if not files:
        raise InputError("there is no strain to search")
    method = load_method(config)
    settings = method.config
    require_resumable(work.folder)
    if cluster.gpus:
        raise InputError(f"{work.cluster_file}: asks for GPUs, which a search cannot use")
    inputs = strain_inputs(files)
    require_inputs_kept(work.folder, "search", inputs + settings_files(config, work.cluster_file))
    timing = Timing(options.sample_rate, options.gps_start)
    network = open_strain_files(files, settings, options.detector, options.channel, timing)
    require_same_search(network, work.folder, method)
    words = [*map(absolute, files), *work.arguments, *_set_flags(_keys_of(config))]
    words += [f"--detector={name}" for name in options.detector]
    words += [f"--channel={name}" for name in options.channel]
    stated = {"--sample-rate": timing.sample_rate, "--gps-start": timing.start}
    words += [f"{flag}={value}" for flag, value in stated.items() if value is not None]
    if options.inject or options.population:
        chosen_signals(settings, options.population, list(network))
        words += ["--inject", *_with_values({"population": options.population})]
    return replace(work, arguments=tuple(map(str, words)), command="search")


def _keys_of(config: Chosen) -> dict[str, object]:
    return dict(config.keys) if isinstance(config, Amended) else {}


def _keys_for_jobs(config: Chosen, settings: Config) -> dict[str, object]:
    """Jobs start in another folder, so a noise curve needs its whole path."""
    paths = {"whitening.spectrum": settings.whitening.spectrum}
    return {key: paths.get(key, value) for key, value in _keys_of(config).items()}


def _set_flags(keys: Mapping[str, object]) -> list[str]:
    return [f"--set={key}={value_text(value)}" for key, value in keys.items()]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_values(options: Mapping[str, object]) -> list[str]:
    return [f"{_flag(name)}={value}" for name, value in options.items() if value]
