"""A folder of recordings of any kind, as a corpus. Each channel counts as a detector."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.labels import LABELS_FILE, PARAMETERS_FILE
from gwtopo.io.events.source import OwnShapeError, Shape
from gwtopo.io.recordings.channels import ReadOptions, downsample
from gwtopo.io.recordings.reader import (
    HDF5_SUFFIXES,
    READERS,
    at_rate,
    is_same_rate,
    read_as_stated,
)

_NOT_SERIES = (LABELS_FILE, PARAMETERS_FILE, "labels.csv", "readme.txt", "license.txt")
_RUN_FILES = ("spectrum.csv", "unreadable.csv")


@dataclass(frozen=True)
class SeriesFolder(Folder):
    """A corpus with one recording for each event."""

    sample_rate: float | None = None  #: of the usual events
    labels: Path | None = None  #: a file that may lie among the recordings
    selection: ReadOptions = field(default_factory=ReadOptions)
    override_rate: bool = False  #: take every file to be at `sample_rate`, whatever it says
    own_rate: bool = False  #: a recording keeps its rate, and is not resampled to `sample_rate`
    own_duration: bool = False  #: it keeps its length, and is not cut to the usual one

    def holds(self, location: str) -> bool:
        path = self.path / location
        is_other = path.name.lower() in (*_NOT_SERIES, *_RUN_FILES) or path == self.labels
        # An HDF5 file in a folder is a whole corpus, or an earlier output.
        return path.suffix.lower() in READERS.keys() - HDF5_SUFFIXES and not is_other

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        """Yield each event, or the reason why it cannot be read in that `shape`."""
        for location in locations:
            path = self.path / location
            try:
                yield self._event(path, shape)
            except OwnShapeError as error:
                yield error
            except (InputError, OSError) as error:
                yield BadEventError(str(error).removeprefix(str(path)).lstrip(":, "))

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        """None, since each recording has channels to choose and a rate to check."""
        return np.zeros(len(out), bool)

    def _event(self, path: Path, shape: Shape) -> np.ndarray:
        given = self.sample_rate if self.override_rate else None
        recording = at_rate(read_as_stated(path, self.selection), given)
        samples = recording.samples
        if samples.dtype.kind == "c":
            raise InputError("holds complex samples, and a run needs real ones")
        if len(samples) != shape[0]:
            raise InputError(
                f"has {len(samples)} channels, not {shape[0]}; --channels chooses some"
            )
        if self.own_rate and not recording.sample_rate:
            raise InputError("states no sample rate, unlike the rest; --sample-rate gives it one")
        usual = self.sample_rate or 1.0
        rate = recording.sample_rate or usual
        if is_same_rate(rate, usual):
            rate = usual
        elif not self.own_rate:
            if rate < usual:
                raise InputError(f"its sample rate is {rate:g} Hz, below the {usual:g} Hz needed")
            samples = downsample(samples, rate, usual)
            rate = usual
        if not self.own_duration:
            length = round(shape[1] * rate / usual)
            if samples.shape[1] < length:
                raise InputError(
                    f"has {samples.shape[1]:,} samples, not {length:,}: lower data.duration"
                )
            samples = samples[:, :length]
        if rate != usual or samples.shape != shape:
            has_head = rate == usual and samples.shape[1] > shape[1]
            raise OwnShapeError(samples, rate, samples[:, : shape[1]] if has_head else None)
        return samples
