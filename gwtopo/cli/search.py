"""The command that searches continuous strain."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common import defaults
from gwtopo.common.text_tables import format_table

_TRIGGERS_SHOWN = 5
_GATES_SHOWN = 10


def search(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="GWOSC, gwpy or MLGWSC-1: HDF5, GWF or text.")
    ],
    output: options.RunOutput,
    config: options.ConfigOption = defaults.SEARCH_PRESET,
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
    shard: options.ShardOption = "0/1",
) -> None:
    """Search detector strain, and rank its triggers by false-alarm rate."""
    found = gwtopo.search(
        files,
        output,
        workers,
        config=config,
        detectors=detector or (),
        channels=channel or (),
        device=device.value,
        client=scheduler,
        shard=shard,
    )
    if found is None:
        print("The shard that finishes last writes the triggers")
        return
    detectors = ", ".join(found.detectors)
    print(f"{len(found.triggers):,} triggers in {found.live_time:,.1f} s of {detectors}")
    print(f"The background is {found.background_time:,.0f} s of {found.background}.")
    if len(found.detectors) == 1:
        print("Real noise has glitches, so the true false-alarm rates are higher.")
    _print_triggers(found)
    if len(found.gates):
        _print_gates(found)
    print(f"\nThe triggers are in {output / 'triggers.parquet'}")
    print(f"The report is {output.resolve() / 'report' / 'report.html'}")


def _print_triggers(found: "gwtopo.Search") -> None:
    rows = []
    for trigger in found.triggers.head(_TRIGGERS_SHOWN).itertuples():
        far = f"< {trigger.far:.2g}" if trigger.far_is_limit else f"{trigger.far:.2g}"
        rows.append([f"{trigger.time:.3f}", f"{trigger.score:.1f}", far, trigger.detectors])
    print(format_table(["GPS time", "score", "FAR (Hz)", "detectors"], rows))


def _print_gates(found: "gwtopo.Search") -> None:
    print(f"\nGates: {len(found.gates):,}. These transients were too loud to search, and give no")
    print("trigger. Each is a glitch or a very loud signal; search.json lists them all.")
    rows = [
        [f"{gate.time:.3f}", gate.detector, f"{gate.peak:,.0f}", f"{gate.end - gate.start:.2f}"]
        for gate in found.gates.head(_GATES_SHOWN).itertuples()
    ]
    print(format_table(["GPS time", "detector", "peak (sigma)", "cut (s)"], rows))
    for candidate in found.candidates.itertuples():
        print(
            f"Candidate at GPS {candidate.time:.3f}: {' and '.join(candidate.detectors)} share a "
            "gated transient. Raise whitening.gate to give it a score."
        )
