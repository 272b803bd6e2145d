"""A folder of recordings of any kind, as a corpus. Each channel counts as a detector."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.folder import Folder
from gwtopo.io.labels import LABELS_FILE, PARAMETERS_FILE
from gwtopo.io.recordings import READERS, read_recording
from gwtopo.io.source import Shape

_NOT_SERIES = (LABELS_FILE, PARAMETERS_FILE, "labels.csv", "readme.txt", "license.txt")
_RUN_FILES = ("spectrum.csv", "unreadable.csv")


@dataclass(frozen=True)
class SeriesFolder(Folder):
    sample_rate: float | None = None
    labels: Path | None = None  #: a file that may lie among the recordings

    def holds(self, location: str) -> bool:
        path = self.path / location
        is_other = path.name.lower() in (*_NOT_SERIES, *_RUN_FILES) or path == self.labels
        return path.suffix.lower() in READERS and not is_other

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        """A longer recording is cut to `shape`."""
        for location in locations:
            path = self.path / location
            try:
                samples = read_recording(path, self.sample_rate).samples
            except (InputError, OSError) as error:
                yield BadEventError(str(error).removeprefix(str(path)).lstrip(":, "))
                continue
            if len(samples) != shape[0] or samples.shape[1] < shape[1] or samples.dtype.kind == "c":
                yield BadEventError(f"holds {samples.dtype} of shape {samples.shape}, not {shape}")
            else:
                yield samples[:, : shape[1]]

    def typical(self) -> tuple[float, Shape]:
        """The sample rate, and the channels and length that most of the recordings can supply."""
        locations, found, problem = self.list_events().locations, [], "it holds no recordings"
        for location in locations[:: max(1, len(locations) // 64)]:
            try:
                recording = read_recording(self.path / location, self.sample_rate)
                found.append((recording.sample_rate or 0.0, *recording.samples.shape))
            except InputError as error:
                problem = str(error)
        if not found:
            raise InputError(f"{self.path}: found no series. {problem}")
        rate, channels, length = np.quantile(found, 0.5, axis=0, method="lower")
        if not rate:
            raise InputError(f"{self.path}: these files state no sample rate; pass --sample-rate")
        shortest = min(samples for _, _, samples in found if samples >= length / 2)
        return float(rate), (int(channels), int(shortest))
