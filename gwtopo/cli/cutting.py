"""The command that cuts a corpus from continuous strain."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import gwtopo
from gwtopo.cli import options

_SKIPPED_SHOWN = 20


def cut(
    files: options.StrainFiles,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="An .h5 file; for shards, also a folder."),
    ],
    times: Annotated[
        Path | None, Option(metavar="CSV", help="A table of GPS 'time', and any 'id' and 'label'.")
    ] = None,
    random: Annotated[
        int, Option(min=0, metavar="N", help="Also cut N events of noise, at random times.")
    ] = 0,
    off_source: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Keep N cuts nearby for the p-values. Default: up to 256."),
    ] = None,
    seed: options.Seed = 0,
    duration: Annotated[float, Option(metavar="SECONDS", help="Of an event.")] = 2.0,
    position: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Of an event's time in it. Default: 0.35 s before its end."),
    ] = None,
    rate: Annotated[
        int | None, Option(metavar="HZ", help="Of the events. Default: the strain's, up to 2048.")
    ] = None,
    all_detectors: Annotated[
        bool, Option("--all-detectors", help="Skip events that lack any. Otherwise two will do.")
    ] = False,
    inject: Annotated[
        bool, Option("--inject", help="Add simulated signals to half of the noise events.")
    ] = False,
    signal_fraction: Annotated[
        float | None, Option(min=0, max=1, metavar="F", help="Inject into this share instead.")
    ] = None,
    population: options.InjectedPopulation = None,
    snr: options.Snr = None,
    glitch_fraction: options.GlitchFraction = 0.0,
    glitches: options.GlitchKinds = None,
    detector: options.StrainDetectors = None,
    channel: options.StrainChannels = None,
    sample_rate: options.StrainRate = None,
    gps_start: options.GpsStart = None,
    quality: Annotated[
        list[str] | None,
        Option(
            metavar="FLAG",
            help="A flag that strain must pass. May be repeated. Default: DATA, CBC_CAT1, "
            "BURST_CAT1 and OBSERVING.",
        ),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    shard: options.ShardOption = "0/1",
) -> None:
    """Cut a corpus from continuous strain, at listed times or at random."""
    corpus = gwtopo.cut(
        files,
        output,
        times,
        random=random,
        off_source=off_source,
        seed=seed,
        duration=duration,
        position=position,
        rate=rate,
        all_detectors=all_detectors,
        inject=inject,
        signal_fraction=signal_fraction,
        population=population,
        snr=snr,
        glitch_fraction=glitch_fraction,
        glitches=glitches or None,
        detectors=detector or (),
        channels=channel or (),
        sample_rate=sample_rate,
        gps_start=gps_start,
        quality=quality,
        workers=workers,
        client=scheduler,
        shard=shard,
    )
    events, skipped = corpus.events, corpus.skipped
    signals = (events["label"] == 1).sum()
    print(f"{len(events):,} events, {signals:,} of them labelled as signals, are in {corpus.path}")
    if lacking := (events["left_out"] != "").sum():
        print(f"{lacking:,} lack a detector, which is NaN there. The file's 'left_out' says why")
    if len(skipped):
        print(f"{len(skipped):,} could not be cut. The file's 'skipped' lists them all")
        for name, time, reason in skipped.head(_SKIPPED_SHOWN).itertuples(index=False):
            print(f"  {name}, at GPS {time:.3f}: {reason}")
        raise Exit(options.SOME_UNREADABLE)
