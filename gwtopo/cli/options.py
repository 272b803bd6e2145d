"""Exit statuses, and the arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

FAILED = 1
WRONG_INPUT = 2
SOME_UNREADABLE = 3

Input = Annotated[
    Path,
    Argument(
        metavar="INPUT",
        help="A folder or zip of .npy events, or a NumPy, HDF5, .mat or Parquet file.",
    ),
]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="A folder written by 'gwtopo run'.")]
RunOutput = Annotated[
    Path, Option("--output", "-o", metavar="RUN", help="The run's folder. A rerun resumes.")
]
ConfigOption = Annotated[str, Option(metavar="PRESET|FILE", help="A preset's name or a TOML file.")]
RunConfig = Annotated[
    str | None,
    Option(
        metavar="PRESET|FILE",
        help="A preset's name or a TOML file. Default: g2net, or transient for signals that it "
        "would miss.",
    ),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, as in null.size=999 or region.band=20,200. May be repeated.",
    ),
]
Limit = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Take only N events, picked at random, but always the same."),
]
LabelsOption = Annotated[
    Path | None,
    Option(
        metavar="CSV", help="Ids and targets, or a .npy array. Default: the corpus's own labels."
    ),
]
NoiseEvents = Annotated[
    Path | None,
    Option(
        "--null",
        metavar="PATH",
        help="Calibrate the p-values on these noise-only events: a corpus or a finished run.",
    ),
]
Workers = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Processes; 1 runs inline. Default: the cores granted."),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A running Dask scheduler, or its .json scheduler file."),
]
Seed = Annotated[int, Option(min=0, metavar="S", help="Equal seeds give equal results.")]
ChunkSize = Annotated[int, Option(min=1, metavar="N", help="Events per task and per part.")]
ShardOption = Annotated[
    str, Option(metavar="I/N", help="Do one of N shares of the work; I counts from 0.")
]


class Device(StrEnum):
    auto = "auto"
    cpu = "cpu"
    cuda = "cuda"


DeviceChoice = Annotated[Device, Option(help="Where the heavy work is done.")]
Baselines = Annotated[
    bool, Option("--baselines", help="Also compute excess power and a matched filter. Slower.")
]
SampleRate = Annotated[
    float | None,
    Option(min=1e-9, metavar="HZ", help="It wins over a rate that a recording states."),
]
Duration = Annotated[
    float | None,
    Option(min=1e-9, metavar="SECONDS", help="Of an event. Default: its samples over the rate."),
]
ClusterOption = Annotated[
    str | None, Option(metavar="FILE", help="Start Dask workers as this cluster file says.")
]

StrainFiles = Annotated[
    list[Path],
    Argument(
        metavar="FILE...", help="HDF5, GWF, .npy or text; or a folder or a list of such files."
    ),
]
StrainDetectors = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="For each file, or sequence of files, that names none."),
]
StrainRate = Annotated[
    float | None, Option(min=1e-9, metavar="HZ", help="Of strain that has no times.")
]
GpsStart = Annotated[
    float | None, Option(min=0, metavar="GPS", help="The start of strain that has no times.")
]
StrainChannels = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Which strain, in a file with several. May be repeated."),
]
Segments = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="Use only these GPS spans. H1:FILE is for H1. May be repeated."),
]
Veto = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Leave out these GPS spans, or those that fail a flag such as CBC_CAT2. H1:FILE is "
        "for H1. May be repeated.",
    ),
]
Start = Annotated[
    list[str] | None, Option(metavar="GPS", help="Search from this time on. H1:GPS is for H1.")
]
End = Annotated[
    list[str] | None, Option(metavar="GPS", help="Search up to this time. H1:GPS is for H1.")
]
BackgroundYears = Annotated[
    float | None, Option(metavar="YEARS", help="How much background is wanted. Default: 10.")
]
Sky = Annotated[
    tuple[str, str] | None,
    Option(metavar="RA DEC", help="Search only this direction: degrees, or as 13h09m48s 0.4rad."),
]
SkyRadius = Annotated[
    str | None, Option(metavar="DEGREES", help="Around --sky, within which the source lies.")
]
Inject = Annotated[
    bool, Option("--inject", help="Also search with simulated signals, and say how many are found.")
]
InjectedPopulations = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A population to inject, or a burst such as SG153Q9. May repeat."),
]
Injections = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Sources to inject: PyCBC's HDF5, a table, or two polarisations."),
]
InjectedPopulation = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Which signals to inject: as for 'gwtopo simulate', or such as SG153Q9.",
    ),
]
Snr = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The network's, uniformly. Default: the population's own."),
]
GlitchFraction = Annotated[
    float, Option(min=0, max=1, metavar="F", help="The chance that an event gets a glitch.")
]
GlitchKinds = Annotated[
    list[str] | None,
    Option(metavar="LIST", help="Default: blip,tomte,koi-fish,scattering,whistle."),
]

# For recordings: how to treat a file, and what to take from it.
File = Annotated[
    Path, Argument(metavar="FILE", help="WAV, FLAC, EDF, BDF, .npy, .mat, HDF5 or text.")
]
Width = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The window's width. Default: sqrt(2N) samples, up to 256."),
]
BandOption = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz. Default: all.")
]
Noise = Annotated[str, Option(metavar="coloured|white|FILE", help="FILE holds noise alone.")]
MethodOption = Annotated[str, Option(metavar="NAME", help="scan, sv, mv or delaunay.")]
Components = Annotated[int | None, Option(min=0, metavar="N", help="Keep this many volumes.")]

Channels = Annotated[
    str | None,
    Option(metavar="LIST", help="Of recordings, by name or number: Fp1,Cz or 1-8. Default: all."),
]
TimeColumn = Annotated[
    str | None, Option(metavar="NAME|N|none", help="Which column of a table holds the times.")
]
TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of a table's times: s, ms, us, ns, min, h or d.")
]
DecimalMark = Annotated[
    str | None, Option(metavar="point|comma", help="For a table in which 12,5 could be either.")
]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="Which array of an HDF5, .mat, .npz or Parquet file.")
]
MovedCorpus = Annotated[
    Path | None,
    Option("--corpus", metavar="PATH", help="The run's events, if they have moved without it."),
]
