"""Commands for clusters and GPUs."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from gwtopo.cli import options, selection
from gwtopo.common import defaults
from gwtopo.errors import DeviceError, InputError, RunError


def submit(
    corpus: options.Input,
    output: options.RunOutput,
    cluster: Annotated[
        str, Option(metavar="FILE", help="A cluster file, or a shipped example such as slurm-cpu.")
    ],
    config: options.Config = defaults.PRESET,
    labels: options.Labels = None,
    chunk_size: options.ChunkSize = defaults.CHUNK_SIZE,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    baselines: options.Baselines = False,
    null: options.NoiseEvents = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the scripts.")] = False,
    channels: selection.Channels = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
) -> None:
    """Run and evaluate a corpus as jobs on SLURM or HTCondor. Submit again to resume."""
    import numpy as np

    from gwtopo.analysis.presets import presets
    from gwtopo.cluster.config import find_cluster_file, load_cluster
    from gwtopo.cluster.jobqueue import worker_script
    from gwtopo.cluster.scripts import Work
    from gwtopo.cluster.submit import job_files, submit_jobs
    from gwtopo.common.files import absolute, cache_folder
    from gwtopo.corpus.inputs import configure, open_input

    # Mistakes are cheaper to find here than after a wait in the queue.
    cluster_file = find_cluster_file(cluster)
    settings = load_cluster(cluster_file)
    chosen = selection.select(channels, time_column, time_unit, decimal_mark, variable)
    data = configure(config, corpus, labels, sample_rate, chosen, duration, output).data
    labelled = not np.isnan(open_input(corpus, labels, data)[1].truth["label"]).all()
    if null and not null.exists():
        raise InputError(f"{null}: no such file or folder")
    workers = {"each worker": worker_script(settings)} if settings.system == "slurm-dask" else {}

    folder = output.resolve()
    arguments: list[object] = [absolute(corpus), "-o", str(folder), "--chunk-size", str(chunk_size)]
    arguments += ["--config", config if config in presets() else absolute(config)]
    arguments += ["--labels", absolute(labels)] if labels else []
    arguments += ["--null", absolute(null)] if null else []
    arguments += ["--baselines"] if baselines else []
    arguments += ["--sample-rate", sample_rate] if sample_rate else []
    arguments += ["--duration", duration] if duration else []
    arguments += selection.as_flags(chosen)
    cache = cache_folder() if os.environ.get("GWTOPO_CACHE") else None
    work = Work(folder, tuple(map(str, arguments)), cluster_file, labelled, cache)
    if dry_run:
        for name, text in (job_files(work, settings) | workers).items():
            print(f"# ---- {name} ----\n{text}")
        return
    print(*submit_jobs(work, settings), sep="\n")
    print(f"Scripts and logs are in {Path(output, 'jobs')}. Follow them with 'gwtopo status'.")


def doctor(
    config: options.Config = defaults.PRESET,
    events: Annotated[
        int, Option("--events", "-n", min=1, max=4096, metavar="N", help="Events to time.")
    ] = 256,
) -> None:
    """Print the environment, compare a GPU with the CPU, and time both."""
    from gwtopo.analysis.presets import load_config
    from gwtopo.cluster.doctor import examine
    from gwtopo.execution import Progress

    try:
        for subject, finding in examine(load_config(config), events, Progress()):
            print(f"{subject:<22}{finding}", flush=True)
    except DeviceError as error:
        raise RunError(str(error)) from error
