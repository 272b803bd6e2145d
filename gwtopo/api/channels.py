"""Read a recording at each of its sample rates, and tell the user what was taken and found."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.common.compiled import announce_compiling
from gwtopo.common.findings import announce
from gwtopo.common.messages import note, warn
from gwtopo.errors import InputError, some
from gwtopo.io.recordings import reader
from gwtopo.io.recordings.channels import ReadOptions, Recording
from gwtopo.io.recordings.edf import split_by_rate
from gwtopo.series.denoising import Denoised
from gwtopo.series.detection import Detection

Result = TypeVar("Result", Detection, Denoised)


@dataclass(frozen=True)
class Analysed(Generic[Result]):
    """One channel of a recording, and what was found in it."""

    recording: Recording
    row: int
    result: Result

    @property
    def label(self) -> str:
        return self.recording.label(self.row)


def parts_by_rate(
    file: Path, selection: ReadOptions, sample_rate: float | None
) -> list[ReadOptions]:
    """The chosen channels, parted by their sample rates."""
    parts = split_by_rate(file, selection)
    if sample_rate and len(parts) > 1:
        raise InputError(
            f"{file}: its channels differ in rate, so --sample-rate cannot be that of them all: "
            "leave it out, or choose the channels of one rate with --channels"
        )
    return parts


def at_each_rate(
    file: Path, parts: list[ReadOptions], analyse: Callable[[ReadOptions], list[Analysed[Result]]]
) -> list[Analysed[Result]]:
    """The results of all `parts`. One that is refused, as a very slow one may be, is withheld."""
    found = []
    refused = {}
    for part in parts:
        try:
            found += analyse(part)
        except InputError as error:
            refused[part] = error
    for part, refusal in refused.items():
        if not found:
            raise refusal
        warn(f"no result for {some(part.channels or ())}: {refusal}")
    for channel in found:
        which = f"channel {channel.label}: " if len(found) > 1 else ""
        for finding in channel.result.findings:
            if not finding.warning:  # the warnings have been raised
                note(f"{file}: {which}{finding}")
    return found


def read_at_rate(
    file: Path, sample_rate: float | None, selection: ReadOptions
) -> tuple[Recording, float]:
    """The chosen channels and their rate, which is `sample_rate` or else the file's own."""
    recording = reader.read_recording(file, sample_rate, selection)
    return recording, accept(file, recording)


def accept(file: Path, recording: Recording) -> float:
    """Say what was taken from the file, and return its sample rate."""
    if not recording.sample_rate:
        raise InputError(f"{file}: states no sample rate; pass --sample-rate (1 counts in samples)")
    note(f"{file}: took {recording.describe()}")
    announce(recording.findings, file)
    return recording.sample_rate


def read_noise(choice: Any, sample_rate: float, selection: ReadOptions, count: int = 1) -> list:
    """The noise for each of `count` channels: a file's matching channel, or its only one.

    A `choice` that names no file is left as it is.
    """
    if not isinstance(choice, AnyPath) or not as_path(choice).is_file():
        return count * [str(choice) if isinstance(choice, Path) else choice]
    path = as_path(choice)
    try:
        noise = reader.read_as_stated(path, selection)
    except InputError:  # the choice was made for another file
        noise = reader.read_as_stated(path, ReadOptions())
        if len(noise.samples) > 1:
            raise
    if noise.sample_rate and not reader.is_same_rate(noise.sample_rate, sample_rate):
        raise InputError(
            f"{path}: its sample rate is {noise.sample_rate:g}, not {sample_rate:g} Hz"
        )
    if count > 1 and len(noise.samples) not in (1, count):
        raise InputError(
            f"{path}: has {len(noise.samples)} channels of noise, for {count} that are analysed: "
            "give one for each, or one for all"
        )
    noise = reader.at_rate(noise, sample_rate).take(range(min(count, len(noise.samples))))
    accept(path, noise)
    return list(noise.samples) if len(noise.samples) == count else count * [noise.samples[0]]


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Name the file in errors and warnings, and say when the first call has to compile."""
    with warnings.catch_warnings(record=True, action="always") as caught, announce_compiling(note):
        try:
            yield
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    for warning in caught:
        warn(f"{file}: {warning.message}", warning.category)
