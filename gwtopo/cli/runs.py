"""Commands that analyse a corpus."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import gwtopo
from gwtopo.cli import corpora, options, results
from gwtopo.common import defaults
from gwtopo.io.assignments import read_assignments, read_choices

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
    if done.missing:
        print(f"{done.missing:,} are left to other shards")
    _tell_of_faults([done], shard)


def sweep(
    corpus: options.Input,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FOLDER", help="The sweep's folder. A rerun resumes."),
    ],
    settings: Annotated[
        list[str],
        Option(
            "--set",
            metavar="KEY=A,B,C",
            help="A setting and its values, with lists in brackets. Repeat it for a grid.",
        ),
    ],
    config: options.RunConfig = None,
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
    """Make a run for each value of some settings, and compare the runs."""
    swept = gwtopo.sweep(
        corpus,
        output,
        config,
        labels,
        workers,
        device.value,
        set=read_choices(settings),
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
    if swept.finished:
        print(f"\n{swept.summary()}\n")
        print(f"The table is {output / 'sweep.csv'}, and the plot {output / 'sweep.png'}")
    else:
        print("The shard that finishes last writes the table and the plot")
    _tell_of_faults(list(swept.runs.values()), shard)


def _tell_of_faults(runs: "list[gwtopo.Run]", shard: str) -> None:
    if any(finding.warning for done in runs for finding in done.findings):
        print("The noise check has warnings: see above, or 'gwtopo status'")
    for done in runs:
        # The exit status speaks only of this job's share.
        if unreadable := done._unreadable_in(shard):
            print(f"{len(unreadable):,} could not be analysed; see {done.folder}/unreadable.csv")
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
