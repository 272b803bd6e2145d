"""Recordings whose samples stay in their files, to be read one block at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError, refusing
from gwtopo.io.recordings.channels import ReadOptions, Recording, choose_channels
from gwtopo.io.recordings.reader import as_channels, load_soundfile, map_npy, read_as_stated


class Samples(Protocol):
    """An array, or anything that gives arrays for slices: a memory map, an HDF5 dataset."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, part: slice, /) -> Any: ...


@dataclass(frozen=True)
class StoredChannel:
    """One channel of a file. The file is opened for each slice, so none of it stays in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int, int], np.ndarray]  #: from a first sample, and one past the last

    def __getitem__(self, part: slice) -> np.ndarray:
        start, end, _ = part.indices(self.shape[0])
        return self.read(start, max(start, end))


@dataclass(frozen=True)
class OpenRecording:
    """A recording whose description has been read, though its samples may not have been."""

    header: Recording  #: its `samples` have the right shape, but may hold only zeros
    channels: Sequence[Samples]


def open_recording(path: Path, selection: ReadOptions, length: int | None = None) -> OpenRecording:
    """Open the chosen channels of a file, with the sample rate that it states.

    The samples of audio and ``.npy`` files are read only when a channel is sliced. Other formats
    are read at once. In an array, time is the axis that has this `length`, or else the longer one.
    """
    suffix = path.suffix.lower()
    if path.is_file() and suffix in (".wav", ".flac"):
        return _open_audio(path, selection)
    if path.is_file() and suffix == ".npy":
        return _open_array(path, selection, length)
    recording = read_as_stated(path, selection)
    return OpenRecording(recording, list(recording.samples))


def _opened(
    path: Path,
    selection: ReadOptions,
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[int, int, int], np.ndarray],
) -> OpenRecording:
    """A recording of `shape` ``(channels, samples)``, read by ``read(channel, start, end)``."""
    count, length = shape
    if length > limits.LONG_SAMPLES:
        raise InputError(f"{path}: {length:,} samples exceed the limit of {limits.LONG_SAMPLES:,}")
    places = choose_channels(path, [""] * count, selection.channels)
    no_samples = np.broadcast_to(np.zeros(1, dtype), (len(places), length))
    header = Recording(no_samples, numbers=tuple(place + 1 for place in places))
    return OpenRecording(
        header, [StoredChannel((length,), dtype, partial(read, i)) for i in places]
    )


def _open_audio(path: Path, selection: ReadOptions) -> OpenRecording:
    soundfile = load_soundfile()

    def read(channel: int, start: int, end: int) -> np.ndarray:
        with refusing(f"cannot be read as audio after sample {start:,}", soundfile.SoundFileError):
            frames = soundfile.read(path, start=start, stop=end, always_2d=True)[0]
        if len(frames) < end - start:
            raise InputError(f"ends at sample {start + len(frames):,}, before its header says")
        return frames[:, channel]

    with refusing(f"{path}: cannot be read as audio", soundfile.SoundFileError):
        info = soundfile.info(path)
    found = _opened(path, selection, (info.channels, info.frames), np.dtype(float), read)
    return replace(found, header=replace(found.header, sample_rate=float(info.samplerate)))


def _open_array(path: Path, selection: ReadOptions, length: int | None) -> OpenRecording:
    def mapped() -> np.ndarray:
        return as_channels(path, map_npy(path), length)

    def read(channel: int, start: int, end: int) -> np.ndarray:
        return np.array(mapped()[channel, start:end])

    array = mapped()
    return _opened(path, selection, array.shape, array.dtype, read)
