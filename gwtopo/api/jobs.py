"""Work on clusters: submit a run, follow it, and check an installation."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import numpy as np

from gwtopo.analysis.presets import ConfigChoice, load_config, presets
from gwtopo.api.arguments import AnyPath, Reading, as_path, as_selection
from gwtopo.api.notes import printing_notes
from gwtopo.common import defaults
from gwtopo.common.files import absolute, cache_folder
from gwtopo.errors import DeviceError, InputError, RunError
from gwtopo.execution import Progress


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
    source: AnyPath,
    out: AnyPath,
    cluster: AnyPath,
    config: AnyPath = defaults.PRESET,
    labels: AnyPath | None = None,
    *,
    null: AnyPath | None = None,
    sample_rate: float | None = None,
    duration: float | None = None,
    baselines: bool = False,
    chunk_size: int = defaults.CHUNK_SIZE,
    dry_run: bool = False,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Submission:
    """Run and evaluate a corpus as jobs on SLURM or HTCondor. Submit again to resume.

    Parameters
    ----------
    source, out, config, labels, null : path
        As for `run`, but jobs can only read files. `pack` stores an array as one.
    cluster : str or path
        A cluster file, or the name of a shipped example such as ``"slurm-cpu"``.
    dry_run : bool
        Only return the scripts, and write nothing.
    sample_rate, duration, baselines, chunk_size, progress, **reading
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
    from gwtopo.cluster.config import find_cluster_file, load_cluster
    from gwtopo.cluster.jobqueue import worker_script
    from gwtopo.cluster.scripts import Work
    from gwtopo.cluster.submit import job_files, submit_jobs
    from gwtopo.corpus.inputs import configure, open_input

    corpus = as_path(source)
    folder = as_path(out).resolve()
    label_file = None if labels is None else as_path(labels)
    selection = as_selection(reading)
    cluster_file = find_cluster_file(str(cluster))
    settings = load_cluster(cluster_file)
    choice = str(config) if str(config) in presets() else absolute(as_path(config))
    with printing_notes(progress):
        data = configure(config, corpus, label_file, sample_rate, selection, duration, folder).data
        _, listing = open_input(corpus, label_file, data)
    if null is not None and not as_path(null).exists():
        raise InputError(f"{null}: no such file or folder")

    optional = {
        "--labels": label_file and absolute(label_file),
        "--null": null and absolute(as_path(null)),
        "--sample-rate": sample_rate,
        "--duration": duration,
    }
    arguments = [absolute(corpus), "-o", folder, "--chunk-size", chunk_size, "--config", choice]
    arguments += [word for flag, value in optional.items() if value for word in (flag, value)]
    arguments += ["--baselines"] if baselines else []
    chosen = vars(selection) | {"channels": ",".join(selection.channels or ())}
    arguments += [f"--{key.replace('_', '-')}={value}" for key, value in chosen.items() if value]
    is_labelled = not np.isnan(listing.truth["label"]).all()
    cache = cache_folder() if os.environ.get("GWTOPO_CACHE") else None
    work = Work(folder, tuple(map(str, arguments)), cluster_file, is_labelled, cache)

    scripts = job_files(work, settings)
    if settings.system == "slurm-dask":
        scripts["each worker"] = worker_script(settings)
    jobs = [] if dry_run else submit_jobs(work, settings)
    return Submission(scripts, jobs, as_path(out) / "jobs")


def doctor(config: ConfigChoice = defaults.PRESET, events: int = 256) -> Iterator[tuple[str, str]]:
    """Describe the installation, compare a GPU with the CPU, and time both.

    Parameters
    ----------
    config : str, path or dict
        The settings to time, as for `run`.
    events : int
        How many noise events to time.

    Yields
    ------
    (str, str)
        A subject and what was found, as soon as it is known.

    Raises
    ------
    RunError
        If there is a GPU, but it does not reproduce the CPU.

    Examples
    --------
    >>> import gwtopo
    >>> dict(gwtopo.doctor(events=2))["gwtopo"] == gwtopo.__version__
    True
    """
    from threadpoolctl import threadpool_limits

    from gwtopo.cluster.doctor import examine

    if events < 1:
        raise InputError(f"events must be 1 or more, not {events!r}")
    try:
        with threadpool_limits(1, "blas"):
            yield from examine(load_config(config), events, Progress())
    except DeviceError as error:
        raise RunError(str(error)) from error
