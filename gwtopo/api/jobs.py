"""Work on clusters: submit a run, follow it, and check an installation."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack, cast

from gwtopo.api.arguments import AnyPath, Reading, as_path, as_selection
from gwtopo.api.notes import printing_notes
from gwtopo.common import defaults
from gwtopo.common.files import absolute
from gwtopo.errors import DeviceError, InputError, RunError, require_whole
from gwtopo.events.settings.presets import load_config
from gwtopo.execution import Progress, granted_cores
from gwtopo.io.presets import ConfigChoice, amended, presets, read_settings


@dataclass(frozen=True)
class Submission:
    """What `submit` wrote and queued.

    Attributes
    ----------
    scripts : dict
        The text of each job file, by its name.
    jobs : list of str
        A line about each job that was queued; none in a dry run.
    folder : Path
        Where the scripts and the logs are.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(2, "two").path
    >>> gwtopo.submit(corpus, "queued", "htcondor", dry_run=True).jobs
    []
    """

    scripts: dict[str, str] = field(repr=False)
    jobs: list[str]
    folder: Path


def submit(
    source: AnyPath | Sequence[AnyPath],
    out: AnyPath,
    cluster: AnyPath,
    config: AnyPath | None = None,
    labels: AnyPath | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    limit: int | None = None,
    null: AnyPath | None = None,
    sample_rate: float | None = None,
    duration: float | None = None,
    baselines: bool = False,
    chunk_size: int = defaults.CHUNK_SIZE,
    detectors: Sequence[str] = (),
    strain_channels: Sequence[str] = (),
    gps_start: float | None = None,
    segments: Any = None,
    veto: Any = None,
    start: Any = None,
    end: Any = None,
    sky: Any = None,
    sky_radius: Any = None,
    inject: bool = False,
    population: str | Sequence[str] | None = None,
    injections: AnyPath | Sequence[AnyPath] | None = None,
    dry_run: bool = False,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Submission:
    """Run or sweep a corpus, or search strain, on SLURM or HTCondor. Submit again to resume.

    Parameters
    ----------
    source, out, config, labels, null : path
        As for `run`, but jobs can only read files. `pack` stores an array as one. With several
        files as the `source`, or with the `config` of a search, the jobs `search` them.
    cluster : str or path
        A cluster file, or the name of a shipped example such as ``"slurm-cpu"``.
    sweep : dict, optional
        The values of some settings, as the function `sweep` takes them. The jobs then sweep.
    segments, veto, start, end
        As for `search`, but lists of segments must be files.
    detectors, strain_channels, gps_start, sky, sky_radius, inject, population
        As for `search`, which calls the second ``channels``.
    injections : path or list of paths, optional
        As for `search`, but only files.
    dry_run : bool
        Only return the scripts, and write nothing.
    set, limit, sample_rate, duration, baselines, chunk_size, progress, **reading
        As for `run`.

    Returns
    -------
    Submission

    Raises
    ------
    InputError
        For a mistake in the corpus or the settings, which is found before anything is queued.
    RunError
        If the batch system refuses a job.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(2, "two").path
    >>> sorted(gwtopo.submit(corpus, "queued", "slurm-cpu", dry_run=True).scripts)
    ['evaluate.sh', 'run.sh']
    """
    from gwtopo.api.job_commands import (
        RunOptions,
        SearchOptions,
        require_unset,
        run_work,
        search_work,
        with_whole_paths,
    )
    from gwtopo.api.sky_arguments import with_sky
    from gwtopo.execution.jobs.config import find_cluster_file, load_cluster
    from gwtopo.execution.jobs.jobqueue import worker_script
    from gwtopo.execution.jobs.scripts import Work, job_files
    from gwtopo.execution.jobs.submit import submit_jobs
    from gwtopo.io.stored.sweeps import Grid, SweepStore
    from gwtopo.io.strain.choice import read_choice

    paths = _as_paths(source)
    folder = as_path(out).resolve()
    cluster_file = find_cluster_file(str(cluster))
    settings = load_cluster(cluster_file)
    if len(paths) != 1 and config is None:
        config = defaults.SEARCH_PRESET
    arguments = ["-o", str(folder)]
    if config is not None:
        is_preset = str(config) in presets()
        arguments += ["--config", str(config if is_preset else absolute(as_path(config)))]
    cache = absolute(named) if (named := os.environ.get("GWTOPO_CACHE")) else None
    work = Work(folder, tuple(arguments), cluster_file, cache=cache)

    of_run = RunOptions(
        labels, limit, null, sample_rate, duration, baselines, chunk_size, as_selection(reading)
    )
    tables = () if injections is None else _as_paths(injections)
    of_search = SearchOptions(
        tuple(detectors), tuple(strain_channels), inject, population, gps_start, tuple(tables)
    )
    set = with_sky(set, sky, sky_radius)
    chosen = amended(config, set)
    keys = with_whole_paths(set or {})
    grid = None if sweep is None else Grid.of(with_whole_paths(Grid.of(sweep).values))
    with printing_notes(progress):
        of_search = replace(of_search, choice=read_choice(segments, veto, start, end))
        if (
            len(paths) != 1
            or read_settings(chosen, defaults.PRESET)[1]["base"] in defaults.SEARCH_PRESETS
        ):
            if grid:
                raise InputError("a sweep is over a corpus, and does not apply to a search")
            require_unset(replace(of_run, sample_rate=None), "a search")
            of_search = replace(of_search, sample_rate=sample_rate)
            work = search_work(work, paths, config, keys, of_search)
        else:
            require_unset(of_search, "a run; for a search, pass --config search")
            grid = grid and grid.with_fixed(keys)
            work = run_work(work, paths[0], config, grid or keys, of_run, settings)

    scripts = job_files(work, settings)
    if settings.system == "slurm-dask":
        scripts["each worker"] = worker_script(settings)
    if grid and not dry_run:
        SweepStore(folder).begin(grid)
    jobs = [] if dry_run else submit_jobs(work, settings)
    return Submission(scripts, jobs, as_path(out) / "jobs")


def doctor(
    config: ConfigChoice = defaults.PRESET, events: int = 256, workers: int | None = None
) -> Iterator[tuple[str, str]]:
    """Describe the installation, check its GPUs, and time the pipeline with and without them.

    Parameters
    ----------
    config : str, path or dict
        The settings to time, as for `run`.
    events : int
        How many noise events a chunk holds. Each timing takes eight tasks for each worker.
    workers : int, optional
        How many cores to use. By default, all that were granted.

    Yields
    ------
    (str, str)
        A subject and what was found, as soon as it is known. The last subject is ``report``, a few
        lines to paste into a bug report or a paper.

    Raises
    ------
    RunError
        If there is a GPU, but it does not reproduce the CPU.

    Examples
    --------
    >>> import gwtopo
    >>> dict(gwtopo.doctor(events=2, workers=1))["gwtopo"] == gwtopo.__version__
    True
    """
    from threadpoolctl import threadpool_limits

    from gwtopo.api.checkup import examine

    if events < 1:
        raise InputError(f"events must be 1 or more, not {events!r}")
    cores = granted_cores() if workers is None else require_whole("workers", workers, 1)
    try:
        with threadpool_limits(1, "blas"):
            yield from examine(load_config(config), events, cores, Progress())
    except DeviceError as error:
        raise RunError(str(error)) from error


def _as_paths(given: AnyPath | Sequence[AnyPath]) -> list[Path]:
    is_several = isinstance(given, Sequence) and not isinstance(given, str)
    return [as_path(path) for path in cast(Sequence[AnyPath], given if is_several else [given])]
