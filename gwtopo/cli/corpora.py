"""Commands that write a corpus."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Exit, Option

import gwtopo
from gwtopo.cli import options


class Format(StrEnum):
    g2net = "g2net"
    hdf5 = "hdf5"


def simulate(
    output: Annotated[
        Path, Option("--output", "-o", metavar="PATH", help="A new .h5 file, or a new folder.")
    ],
    events: Annotated[
        int, Option("--events", "-n", min=1, max=20_000_000, metavar="N", help="How many events.")
    ],
    seed: options.Seed = 0,
    file_format: Annotated[
        Format | None,
        Option(
            "--format",
            help="In a folder: Kaggle's layout, or one HDF5 file. Default: Kaggle's, for events "
            "like G2Net's.",
        ),
    ] = None,
    signal_fraction: Annotated[
        float, Option(min=0, max=1, metavar="F", help="The chance that an event holds a signal.")
    ] = 0.5,
    population: Annotated[
        str,
        Option(
            metavar="NAME",
            help="g2net (binaries as loud as G2Net's), binaries (fainter), light-binaries, "
            "precessing-binaries, sine-gaussians, white-noise-bursts, bursts (the last two), "
            "ringdowns, rising-tones, arches, wobbling-tones or long-tones.",
        ),
    ] = "binaries",
    snr: options.Snr = None,
    detectors: Annotated[
        list[str] | None, Option(metavar="LIST", help="Any that LAL knows. Default: H1,L1,V1.")
    ] = None,
    spectrum: Annotated[
        list[str] | None,
        Option(
            metavar="FILE|NAME",
            help="A noise curve, or the name of one of LAL's. Repeat it for each detector, in "
            "their order or as H1=FILE. Default: G2Net's.",
        ),
    ] = None,
    noise: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH",
            help="Recorded noise: a corpus, or continuous strain. Repeat it for each of its files.",
        ),
    ] = None,
    glitch_fraction: options.GlitchFraction = 0.0,
    glitches: options.GlitchKinds = None,
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="Of an event. Default: 2.")
    ] = None,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="Default: 2048.")] = None,
    workers: options.Workers = None,
) -> None:
    """Simulate a corpus, with the true parameters of its signals and glitches."""
    corpus = gwtopo.simulate(
        events,
        output,
        seed=seed,
        signal_fraction=signal_fraction,
        population=population,
        snr=snr,
        detectors=detectors or None,
        spectrum=_by_detector(spectrum or []),
        noise=noise or None,
        glitch_fraction=glitch_fraction,
        glitches=glitches or None,
        duration=duration,
        sample_rate=sample_rate,
        format=file_format and file_format.value,
        workers=workers,
    )
    print(f"{len(corpus.labels):,} simulated events are in {output}")


def _by_detector(curves: list[str]) -> list[str] | dict[str, str]:
    """A dict, if every curve is given as in ``H1=FILE`` and for another detector."""
    matches = [re.fullmatch(r"([A-Z]\d)=(.+)", curve) for curve in curves]
    named = {match[1]: match[2] for match in matches if match}
    if named and len(named) < len(curves):
        raise BadParameter("name each detector once, or none of them", param_hint="--spectrum")
    return named or curves


def pack(
    corpus: options.Input,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A new .h5 file.")],
    labels: options.LabelsOption = None,
    config: options.RunConfig = None,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    channels: options.Channels = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    decimal_mark: options.DecimalMark = None,
    variable: options.Variable = None,
) -> None:
    """Pack any corpus, with its labels, into one HDF5 corpus."""
    packed = gwtopo.pack(
        corpus,
        output,
        labels,
        config,
        sample_rate=sample_rate,
        duration=duration,
        channels=channels,
        time_column=time_column,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        variable=variable,
    )
    print(f"{packed.events:,} events are in {output}")
    if packed.unreadable:
        print(f"{len(packed.unreadable):,} could not be read, and are stored with their reasons")
        for name, reason in list(packed.unreadable.items())[:5]:
            print(f"  {name}: {reason}")
        raise Exit(options.SOME_UNREADABLE)
