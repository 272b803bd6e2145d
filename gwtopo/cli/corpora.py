"""Commands that write a corpus."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import gwtopo
from gwtopo.cli import options


class Format(StrEnum):
    g2net = "g2net"
    hdf5 = "hdf5"


def simulate(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="A new folder.")],
    events: Annotated[
        int, Option("--events", "-n", min=1, max=20_000_000, metavar="N", help="How many events.")
    ],
    seed: options.Seed = 0,
    file_format: Annotated[
        Format, Option("--format", help="Kaggle's layout, or one HDF5 file.")
    ] = Format.g2net,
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
    workers: options.Workers = None,
) -> None:
    """Simulate a corpus like G2Net, with the true parameters of its signals."""
    gwtopo.simulate(
        events,
        output,
        seed=seed,
        signal_fraction=signal_fraction,
        population=population,
        format=file_format.value,
        workers=workers,
    )
    print(f"{events:,} simulated events are in {output}")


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
