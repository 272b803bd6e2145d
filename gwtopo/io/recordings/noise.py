"""A user's recordings of noise alone: one file, or a folder of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from gwtopo.errors import InputError
from gwtopo.io.recordings.blocks import Samples, open_recording
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.recordings.folder import SeriesFolder
from gwtopo.io.recordings.reader import is_same_rate


@dataclass(frozen=True)
class NoiseRecordings:
    """The noise that matches one channel of a recording. Files are opened only as they are needed.

    A file with as many channels as that recording gives the same one. Each channel of any other
    file counts as a recording of its own.
    """

    path: Path
    length: int  #: of the recording that is tested
    sample_rate: float | None = None  #: files that state another are refused
    selection: ReadOptions = field(default_factory=ReadOptions)
    channel: int = 0  #: among the chosen ones
    channels: int = 1  #: how many were chosen

    def __iter__(self) -> Iterator[Samples]:
        for file in self._files():
            try:
                opened = open_recording(file, self.selection, self.length)
            except InputError:  # the choice of channels was made for another file
                opened = open_recording(file, replace(self.selection, channels=None), self.length)
                if len(opened.channels) > 1:
                    raise
            stated = opened.header.sample_rate
            if stated and self.sample_rate and not is_same_rate(stated, self.sample_rate):
                raise InputError(
                    f"{file}: its sample rate is {stated:g}, not {self.sample_rate:g} Hz"
                )
            if len(opened.channels) == self.channels:
                yield opened.channels[self.channel]
            else:
                yield from opened.channels

    def _files(self) -> list[Path]:
        if not self.path.is_dir():
            if not self.path.exists():
                raise InputError(f"{self.path}: no such file or folder")
            return [self.path]
        locations = SeriesFolder(self.path).list_events().locations
        if not locations:
            raise InputError(f"{self.path}: holds no recordings")
        return [self.path / location for location in locations]
