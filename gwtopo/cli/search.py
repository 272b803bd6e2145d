"""The command that searches continuous strain."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gwtopo import defaults
from gwtopo.cli import options
from gwtopo.cli.tables import print_table


def search(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="GWOSC HDF5 or text, GWF, gwpy or MLGWSC-1.")
    ],
    output: options.RunOutput,
    config: options.Config = defaults.SEARCH_PRESET,
    detector: Annotated[
        list[str] | None, Option(metavar="NAME", help="For each file that names none, in turn.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Which strain, in a file with several. May be repeated."),
    ] = None,
    workers: options.Workers = None,
    device: options.DeviceChoice = options.Device.auto,
    scheduler: options.Scheduler = None,
    shard: options.Shard = "0/1",
) -> None:
    """Search detector strain, and rank its triggers by false-alarm rate."""
    from gwtopo.execution import Progress, open_executor
    from gwtopo.pipeline.plan import Shard
    from gwtopo.search.config import load_search_config
    from gwtopo.search.report import write_search_report
    from gwtopo.search.results import rank_search
    from gwtopo.search.run import open_search, run_search

    settings, share, progress = load_search_config(config), Shard.parse(shard), Progress()
    network = open_search(files, settings, detector or (), channel or ())
    with open_executor(workers, scheduler) as executor:
        status = run_search(
            network, output, settings, executor, progress, device=device.value, shard=share
        )
        if status.missing:
            print(f"{status.missing:,} chunks are left to other shards; the last writes triggers")
            return
        ranked = rank_search(status, network, settings, executor, progress)

    print(f"{len(ranked.triggers):,} triggers in {ranked.live_time:,.1f} s of {', '.join(network)}")
    print(f"The background is {ranked.background_time:,.0f} s of {ranked.basis}.")
    if len(network) == 1:
        print("Real noise has glitches, so the true false-alarm rates are higher.")
    rows = [
        [f"{t.time:.3f}", f"{t.score:.1f}", f"{'< ' * t.far_is_limit}{t.far:.2g}", t.detectors]
        for t in ranked.triggers[:5].itertuples()
    ]
    print_table(["GPS time", "score", "FAR (Hz)", "detectors"], rows)
    page = write_search_report(status, network, settings, ranked)
    print(f"\nThe triggers are in {output / 'triggers.parquet'}\nThe report is {page}")
