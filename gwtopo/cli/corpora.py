"""Commands that write a corpus."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from gwtopo.cli import options, selection
from gwtopo.common import defaults


class Format(StrEnum):
    g2net = "g2net"
    hdf5 = "hdf5"


def simulate(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="A new folder.")],
    events: Annotated[
        int, Option("--events", "-n", min=1, max=20_000_000, metavar="N", help="How many events.")
    ],
    seed: options.Seed = 0,
    layout: Annotated[
        Format, Option("--format", help="Kaggle's layout, or one HDF5 file.")
    ] = Format.g2net,
    signal_fraction: Annotated[
        float, Option(min=0, max=1, metavar="F", help="The chance that an event holds a signal.")
    ] = 0.5,
    population: Annotated[
        str,
        Option(
            metavar="NAME", help="binaries, sine-gaussians, white-noise-bursts, or bursts (both)."
        ),
    ] = "binaries",
    workers: options.Workers = None,
) -> None:
    """Simulate a corpus like G2Net, with the true parameters of its signals."""
    from gwtopo.execution import Progress, open_executor
    from gwtopo.simulation.corpus import simulate_corpus
    from gwtopo.simulation.events import Simulation

    simulation = Simulation(seed, signal_fraction, population)
    with open_executor(workers) as executor:
        simulate_corpus(output, events, simulation, layout.value, executor, Progress())
    print(f"{events:,} simulated events are in {output}")


def pack(
    corpus: options.Input,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A new .h5 file.")],
    labels: options.Labels = None,
    config: options.Config = defaults.PRESET,
    sample_rate: options.SampleRate = None,
    duration: options.Duration = None,
    channels: selection.Channels = None,
    time_column: selection.TimeColumn = None,
    time_unit: selection.TimeUnit = None,
    decimal_mark: selection.DecimalMark = None,
    variable: selection.Variable = None,
) -> None:
    """Pack any corpus, with its labels, into one HDF5 corpus."""
    from gwtopo.corpus.inputs import configure
    from gwtopo.corpus.pack import pack_corpus
    from gwtopo.execution import Progress

    chosen = selection.select(channels, time_column, time_unit, decimal_mark, variable)
    data = configure(config, corpus, labels, sample_rate, chosen, duration).data
    count, missing = pack_corpus(corpus, output, data, labels, Progress())
    print(f"{count:,} events are in {output}")
    if missing:
        print(f"{len(missing):,} could not be read, and are stored with their reasons")
        for name, reason in list(missing.items())[:5]:
            print(f"  {name}: {reason}")
        raise Exit(options.SOME_UNREADABLE)
