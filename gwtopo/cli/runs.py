"""Commands that analyse a corpus."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from gwtopo.cli import corpora, options, results, selection
from gwtopo.common import defaults
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.execution import Executor
    from gwtopo.runs.status import Status

_DEMO_EVENTS = 1000


def run(
    corpus: options.Input,
    output: options.RunOutput,
    config: options.Config = defaults.PRESET,
    labels: options.Labels = None,
    workers: options.Workers = None,
    device: options.DeviceChoice = options.Device.auto,
    scheduler: options.Scheduler = None,
    cluster: Annotated[
        str | None, Option(metavar="FILE", help="Start Dask workers as this cluster file says.")
    ] = None,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    baselines: options.Baselines = False,
    shard: options.Shard = "0/1",
    chunk_size: options.ChunkSize = defaults.CHUNK_SIZE,
    channels: selection.Channels = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
    null: options.NoiseEvents = None,
) -> None:
    """Compute the statistics and p-values of every event."""
    from gwtopo.corpus.inputs import configure
    from gwtopo.corpus.run import run_corpus
    from gwtopo.execution import Progress
    from gwtopo.runs.shards import Shard

    share = Shard.parse(shard)
    chosen = selection.select(channels, time_column, time_unit, decimal_mark, variable)
    settings = configure(config, corpus, labels, sample_rate, chosen, duration, output)
    settings = settings.with_baselines() if baselines else settings
    with _open_executor(workers, scheduler, cluster, output) as executor:
        status = run_corpus(
            corpus,
            output,
            settings,
            executor,
            Progress(),
            labels=labels,
            null=null,
            chunk_size=chunk_size,
            device=device.value,
            shard=share,
        )
    _print_outcome(status, output, share.of(status.manifest.chunks))


def _open_executor(
    workers: int | None, scheduler: str | None, cluster: str | None, output: Path
) -> "closing[Executor]":
    from gwtopo.execution import open_executor

    if not cluster:
        return open_executor(workers, scheduler)
    if scheduler:
        raise InputError("--cluster starts a scheduler of its own, so leave out --scheduler")

    from gwtopo.cluster.config import find_cluster_file, load_cluster
    from gwtopo.cluster.jobqueue import JobqueueExecutor

    settings = load_cluster(find_cluster_file(cluster))
    if settings.system != "slurm-dask":
        raise InputError(f"{cluster}: only system = 'slurm-dask' suits run; use 'gwtopo submit'")
    return closing(JobqueueExecutor(settings, output.resolve()))


def _print_outcome(status: "Status", output: Path, chunks: range) -> None:
    """Say how far the whole run is. The exit status speaks only of this job's `chunks`."""
    unreadable = [entry for chunk in chunks for entry in status.records[chunk].unreadable]
    if unreadable and not status.analysed and not status.missing:
        raise InputError(
            f"no event could be analysed. {unreadable[0].file}: {unreadable[0].reason}"
        )
    print(f"{status.analysed:,} of {status.manifest.events:,} events are in {output / 'events'}")
    if any(finding.warning for finding in status.manifest.findings):
        print("The noise check has warnings: see above, or 'gwtopo status'")
    if status.missing:
        print(f"{status.missing:,} are left to other shards")
    if unreadable:
        print(f"{len(unreadable):,} could not be analysed; see {output / 'unreadable.csv'}")
        for entry in unreadable[:5]:
            print(f"  {entry.file}: {entry.reason}")
        raise Exit(options.SOME_UNREADABLE)


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Where to put the corpus and the run.")
    ] = Path("gwtopo-demo"),
) -> None:
    """Simulate a small corpus, run it, and evaluate the run."""
    corpora.simulate(output / "corpus", _DEMO_EVENTS, workers=1)
    run(output / "corpus", output / "run")
    results.evaluate(output / "run")
