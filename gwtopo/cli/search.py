"""The command that searches continuous strain."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gwtopo.cli import options
from gwtopo.cli.tables import print_table
from gwtopo.common import defaults

if TYPE_CHECKING:
    from gwtopo.strain.ranking import Ranked

_GATES_SHOWN = 10


def search(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="GWOSC, gwpy or MLGWSC-1: HDF5, GWF or text.")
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
    from gwtopo.reports.search import write_search_report
    from gwtopo.runs.lifecycle import set_up
    from gwtopo.runs.shards import Shard
    from gwtopo.runs.store import RunStore
    from gwtopo.strain.config import load_search_config
    from gwtopo.strain.results import rank_search
    from gwtopo.strain.run import open_search, run_search

    settings = load_search_config(config)
    share = Shard.parse(shard)
    progress = Progress()
    # Shards take turns, so that only the first has to read through frames and text to list them.
    with set_up(RunStore(output), progress) if share.count > 1 else nullcontext():
        network = open_search(files, settings, detector or (), channel or ())
    with open_executor(workers, scheduler) as executor:
        status = run_search(
            network, output, settings, executor, progress, device=device.value, shard=share
        )
        if status.missing:
            print(f"{status.missing:,} chunks are left to other shards; the last writes triggers")
            return
        ranked = rank_search(status, network, settings, executor, progress)

    for finding in ranked.findings:
        progress.note(finding.labelled())
    print(f"{len(ranked.triggers):,} triggers in {ranked.live_time:,.1f} s of {', '.join(network)}")
    print(f"The background is {ranked.background_time:,.0f} s of {ranked.basis}.")
    if len(network) == 1:
        print("Real noise has glitches, so the true false-alarm rates are higher.")
    rows = [
        [f"{t.time:.3f}", f"{t.score:.1f}", f"{'< ' * t.far_is_limit}{t.far:.2g}", t.detectors]
        for t in ranked.triggers[:5].itertuples()
    ]
    print_table(["GPS time", "score", "FAR (Hz)", "detectors"], rows)
    _print_gates(ranked)
    page = write_search_report(status, network, settings, ranked)
    print(f"\nThe triggers are in {output / 'triggers.parquet'}\nThe report is {page}")


def _print_gates(ranked: "Ranked") -> None:
    if not ranked.gates:
        return
    print(f"\nGates: {len(ranked.gates):,}. These transients were too loud to search, and give no")
    print("trigger. Each is a glitch or a very loud signal; search.json lists them all.")
    rows = [
        [f"{gate.time:.3f}", gate.detector, f"{gate.peak:,.0f}", f"{gate.end - gate.start:.2f}"]
        for gate in ranked.gates[:_GATES_SHOWN]
    ]
    print_table(["GPS time", "detector", "peak (sigma)", "cut (s)"], rows)
    for candidate in ranked.candidates:
        print(
            f"Candidate at GPS {candidate.time:.3f}: {' and '.join(candidate.detectors)} share a "
            "gated transient. Raise whitening.gate to give it a score."
        )
