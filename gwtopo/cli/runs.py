"""Commands that analyse a corpus."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import gwtopo
from gwtopo.cli import corpora, options, results
from gwtopo.common import defaults
from gwtopo.io.assignments import read_assignments

_DEMO_EVENTS = 1000


def run(
    corpus: options.Input,
    output: options.RunOutput,
    config: options.RunConfig = None,
    settings: options.Set = None,
    limit: options.Limit = None,
    labels: options.LabelsOption = None,
    workers: options.Workers = None,
    device: options.DeviceChoice = options.Device.auto,
    scheduler: options.Scheduler = None,
    cluster: options.ClusterOption = None,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    baselines: options.Baselines = False,
    shard: options.ShardOption = "0/1",
    chunk_size: options.ChunkSize = defaults.CHUNK_SIZE,
    channels: options.Channels = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
    null: options.NoiseEvents = None,
) -> None:
    """Compute the statistics and p-values of every event."""
    done = gwtopo.run(
        corpus,
        output,
        config,
        labels,
        workers,
        device.value,
        set=read_assignments(settings or ()),
        limit=limit,
        null=null,
        sample_rate=sample_rate,
        duration=duration,
        baselines=baselines,
        client=scheduler,
        cluster=cluster,
        shard=shard,
        chunk_size=chunk_size,
        channels=channels,
        time_column=time_column,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        variable=variable,
    )
    print(f"{done.analysed:,} of {done.size:,} events are in {output / 'events'}")
    if any(finding.warning for finding in done.findings):
        print("The noise check has warnings: see above, or 'gwtopo status'")
    if done.missing:
        print(f"{done.missing:,} are left to other shards")
    # The exit status speaks only of this job's share.
    if unreadable := done._unreadable_in(shard):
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
    corpora.simulate(output / "corpus", _DEMO_EVENTS, population="g2net", workers=1)
    run(output / "corpus", output / "run")
    results.evaluate([output / "run"])
