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

    from gwtopo.io.recordings.blocks import OpenRecording
    from gwtopo.io.recordings.channels import ReadOptions, Recording

File = Annotated[Path, Argument(metavar="FILE", help="WAV, FLAC, EDF, BDF, .npy, .mat or text.")]
Width = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The window's width. Default: sqrt(2N) samples, up to 256."),
]
BandOption = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz. Default: all.")
]
Noise = Annotated[str, Option(metavar="white|coloured|FILE", help="FILE holds noise alone.")]
Method = Annotated[str, Option(metavar="NAME", help="scan, sv, mv or delaunay.")]
Components = Annotated[int | None, Option(min=0, metavar="N", help="Keep this many volumes.")]


def read(
    file: Path, sample_rate: float | None, selection: "ReadOptions"
) -> tuple["Recording", float]:
    """A recording, and its sample rate. Prints what was taken from the file."""
    from gwtopo.io.recordings.reader import read_recording

    recording = read_recording(file, sample_rate, selection)
    return recording, _accept(file, recording)


def open_in_blocks(
    file: Path, sample_rate: float | None, selection: "ReadOptions"
) -> tuple["OpenRecording", float]:
    """As `read`, but the samples stay in the file if its format allows."""
    from gwtopo.io.recordings.blocks import OpenRecording, open_recording
    from gwtopo.io.recordings.channels import check_size
    from gwtopo.io.recordings.reader import at_rate

    opened = open_recording(file, selection)
    check_size(file, len(opened.channels), length=0)  # only their number is limited here
    header = at_rate(opened.header, sample_rate)
    return OpenRecording(header, opened.channels), _accept(file, header)


def _accept(file: Path, recording: "Recording") -> float:
    if not recording.sample_rate:
        raise InputError(f"{file}: states no sample rate; pass --sample-rate (1 counts in samples)")
    _tell(file, recording)
    return recording.sample_rate


def read_noise(choice: str, sample_rate: float, selection: "ReadOptions") -> "str | np.ndarray":
    """A kind of noise by name, or a file's samples: its only channel, or the first chosen one."""
    from gwtopo.io.recordings.reader import at_rate, is_same_rate, read_as_stated

    if not (path := Path(choice)).is_file():
        return choice
    try:
        noise = read_as_stated(path, selection)
    except InputError:  # the choice was made for another file
        noise = read_as_stated(path, type(selection)())
        if len(noise.samples) > 1:
            raise
    if noise.sample_rate and not is_same_rate(noise.sample_rate, sample_rate):
        raise InputError(
            f"{path}: its sample rate is {noise.sample_rate:g}, not {sample_rate:g} Hz"
        )
    noise = at_rate(noise, sample_rate).take([0])
    _tell(path, noise)
    return noise.samples[0]


def _tell(file: Path, recording: "Recording") -> None:
    from gwtopo.execution import Progress

    for note in (f"took {recording.describe()}", *recording.notes):
        Progress().note(f"{file}: {note}")


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Name the file in errors and warnings, and say when the first call has to compile."""
    from gwtopo.common.compiled import announce_compiling
    from gwtopo.execution import Progress

    note = Progress().note
    with warnings.catch_warnings(), announce_compiling(note):
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {file}: {message}")
        try:
            yield
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
