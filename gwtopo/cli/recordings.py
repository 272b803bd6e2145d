"""What the commands for single recordings share: their options, and reading their files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gwtopo.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from gwtopo.io.recordings import Recording

File = Annotated[Path, Argument(metavar="FILE", help="WAV, FLAC, .npy, .mat or columns of text.")]
Variable = Annotated[str | None, Option(metavar="NAME", help="Which variable of a .mat file.")]
Width = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The window's width. Default: sqrt(2N) samples, up to 256."),
]
Band = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz. Default: all.")
]
Noise = Annotated[str, Option(metavar="white|coloured|FILE", help="FILE holds noise alone.")]
Method = Annotated[str, Option(metavar="NAME", help="scan, sv, mv or delaunay.")]
Components = Annotated[int | None, Option(min=0, metavar="N", help="Keep this many volumes.")]


def read(file: Path, sample_rate: float | None, variable: str | None) -> tuple["Recording", float]:
    """A recording, and its sample rate."""
    from gwtopo.io.recordings import read_recording

    recording = read_recording(file, sample_rate, variable)
    if not recording.sample_rate:
        raise InputError(f"{file}: states no sample rate; pass --sample-rate (1 counts in samples)")
    return recording, recording.sample_rate


def read_noise(choice: str, sample_rate: float) -> "str | np.ndarray":
    from gwtopo.io.recordings import read_recording

    path = Path(choice)
    return read_recording(path, sample_rate).samples[0] if path.is_file() else choice


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Name the file in errors and warnings, and say when the first call has to compile."""
    from gwtopo.compiled import announce_compiling
    from gwtopo.execution import Progress

    note = Progress().note
    with warnings.catch_warnings(), announce_compiling(note):
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {file}: {message}")
        try:
            yield
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
