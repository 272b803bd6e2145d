"""The commands that search continuous strain, and tell how far a search reaches."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common import defaults
from gwtopo.common.text_tables import format_table
from gwtopo.io.assignments import read_assignments
from gwtopo.series.results import counted

_TRIGGERS_SHOWN = 5
_CONFIDENT_SHOWN = 30
_GATES_SHOWN = 10


def search(
    files: options.StrainFiles,
    output: options.RunOutput,
    config: options.ConfigOption = defaults.SEARCH_PRESET,
    settings: options.Set = None,
    detector: options.StrainDetectors = None,
    channel: options.StrainChannels = None,
    sample_rate: options.StrainRate = None,
    gps_start: options.GpsStart = None,
    segments: options.Segments = None,
    veto: options.Veto = None,
    start: options.Start = None,
    end: options.End = None,
    sky: options.Sky = None,
    sky_radius: options.SkyRadius = None,
    background: options.BackgroundYears = None,
    inject: options.Inject = False,
    population: options.InjectedPopulations = None,
    injections: options.Injections = None,
    workers: options.Workers = None,
    device: options.DeviceChoice = options.Device.auto,
    scheduler: options.Scheduler = None,
    shard: options.ShardOption = "0/1",
    cluster: options.ClusterOption = None,
) -> None:
    """Search detector strain, and rank its triggers by false-alarm rate."""
    found = gwtopo.search(
        files,
        output,
        workers,
        config=config,
        set=read_assignments(settings or ()),
        detectors=detector or (),
        channels=channel or (),
        sample_rate=sample_rate,
        gps_start=gps_start,
        segments=segments or None,
        veto=veto or None,
        start=start or None,
        end=end or None,
        sky=sky,
        sky_radius=sky_radius,
        device=device.value,
        background=background,
        inject=inject,
        population=population,
        injections=injections,
        client=scheduler,
        cluster=cluster,
        shard=shard,
    )
    if found is None:
        print("The shard that finishes last writes the triggers")
        return
    from gwtopo.strain.wording import time_in_words  # it is slow to import

    detectors = ", ".join(found.detectors)
    searched = f"{found.live_time:,.1f} s of {detectors}"
    if found.lone_time:
        searched += f" together, and {found.lone_time:,.1f} s of one alone"
    print(f"{counted(len(found.triggers), 'trigger')} in {searched}")
    if found.sky:
        print(f"The search is aimed at {found.sky}.")
    if found.background_time:
        print(f"The background is {time_in_words(found.background_time)} of {found.background}.")
    if len(found.detectors) == 1:
        print("One detector cannot tell glitches from signals, so its triggers count as noise too.")
    _print_triggers(found)
    _print_accounts(found)
    if len(found.gates):
        _print_gates(found)
    if inject or population or injections:
        print(f"\n{_sensitivities(found)}")
    print(f"\nThe triggers are in {output / 'triggers.parquet'}")
    print(f"The report is {output.resolve() / 'report' / 'report.html'}")


def sensitivity(
    folder: Annotated[Path, Argument(metavar="SEARCH", help="A search's folder, with injections.")],
    far: Annotated[
        list[str] | None,
        Option(metavar="RATE", help="A false-alarm rate, such as 1/year. Repeat it for more."),
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="SET", help="One set of injections. Default: each.")
    ] = None,
) -> None:
    """Give a search's efficiency, its hrss at 50 % and its sensitive distance."""
    print(_sensitivities(gwtopo.open_search(folder), name, far))


def _sensitivities(
    found: "gwtopo.Search", name: str | None = None, far: list[str] | None = None
) -> str:
    """Of the set with this `name`, or else of each. A search that has none refuses."""
    names = [name] if name or not found.injection_sets else list(found.injection_sets)
    return "\n\n".join(f"The set {x!r}\n{found.sensitivity_summary(x, far=far)}" for x in names)


def _print_triggers(found: "gwtopo.Search") -> None:
    from gwtopo.strain.wording import FEW_TRANSIENTS, p_value_in_words, rate_in_words, rests_on_few

    confident = found.triggers["confident"].sum()
    shown = found.loudest(_TRIGGERS_SHOWN, _CONFIDENT_SHOWN)
    rows = [
        [
            f"{trigger.time:.3f}",
            f"{trigger.score:.1f}",
            rate_in_words(trigger.far, trigger.far_is_limit) + " *" * is_unsure,
            p_value_in_words(trigger.p_value, trigger.far_is_limit),
            rate_in_words(trigger.far_exclusive, trigger.far_exclusive_is_limit),
            f"{trigger.snr:.1f}",
            f"{trigger.fstart:.0f} to {trigger.fend:.0f}",
            trigger.detectors,
        ]
        for trigger, is_unsure in zip(shown.itertuples(), rests_on_few(shown), strict=True)
    ]
    rates = ["false alarms", "p-value", "exclusive"]
    print(format_table(["GPS time", "score", *rates, "SNR", "band (Hz)", "detectors"], rows))
    if rests_on_few(shown).any():
        print(
            f"* This rate rests on fewer than {FEW_TRANSIENTS} glitches or other pieces of noise, "
            "so it is uncertain by a third or more."
        )
    if shown["far"].isna().any():
        print("No rate holds where one detector is alone, or where two share their noise.")
    if confident:
        print(f"Confident: the first {confident:,} with a rate. Exclusive rates leave them out.")


def _print_accounts(found: "gwtopo.Search") -> None:
    accounts = found.accounts
    print()
    rows = [[what, *(f"{s:,.1f}" for s in seconds)] for what, seconds in accounts.iterrows()]
    for row in rows[2:]:
        row[0] = f"left out: {row[0]}"
    print(format_table(["seconds", *accounts], rows))


def _print_gates(found: "gwtopo.Search") -> None:
    print(f"\nGates: {len(found.gates):,}. These transients were cut out of the live time, and")
    print("each was followed up by itself, as a trigger. search.json lists them all.")
    rows = [
        [f"{gate.time:.3f}", gate.detector, f"{gate.peak:,.0f}", f"{gate.end - gate.start:.2f}"]
        for gate in found.gates.head(_GATES_SHOWN).itertuples()
    ]
    print(format_table(["GPS time", "detector", "peak (sigma)", "cut (s)"], rows))
