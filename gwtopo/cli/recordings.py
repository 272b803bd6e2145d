"""The options of the commands for recordings: what to take from a file, and how to treat it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

File = Annotated[Path, Argument(metavar="FILE", help="WAV, FLAC, EDF, BDF, .npy, .mat or text.")]
Width = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The window's width. Default: sqrt(2N) samples, up to 256."),
]
BandOption = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz. Default: all.")
]
Noise = Annotated[str, Option(metavar="white|coloured|FILE", help="FILE holds noise alone.")]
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
Variable = Annotated[str | None, Option(metavar="NAME", help="Which variable of a .mat file.")]
