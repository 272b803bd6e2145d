"""One recording from a file: WAV, FLAC, ``.npy``, ``.mat`` or columns of text."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo import limits
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.columns import read_columns

_RATE_NAMES = ("fs", "sr", "sample_rate", "samplerate", "srate", "sampling_rate", "rate")


@dataclass(frozen=True, eq=False)
class Recording:
    samples: np.ndarray  #: (channels, samples). Integer audio is scaled to [-1, 1).
    sample_rate: float | None = None
    subtype: str | None = None  #: how an audio file stored its samples


def read_recording(
    path: Path, sample_rate: float | None = None, variable: str | None = None
) -> Recording:
    """`sample_rate` is for a file that states none, and must agree with one that does."""
    if (suffix := path.suffix.lower()) not in READERS:
        raise InputError(f"{path}: cannot read {suffix!r} files. {suggest(suffix, READERS)}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    found = READERS[suffix](path, variable)
    if found.sample_rate is not None and not 0 < found.sample_rate < math.inf:
        raise InputError(f"{path}: states a sample rate of {found.sample_rate}")
    stated = found.sample_rate
    if sample_rate and stated and not math.isclose(sample_rate, stated, rel_tol=1e-3):
        raise InputError(f"{path}: its sample rate is {stated:g}, not {sample_rate:g} Hz")
    return replace(found, sample_rate=sample_rate or stated)


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.RECORDING_SAMPLES:
        raise InputError(
            f"{path}: {math.prod(shape):,} samples exceed the limit of {limits.RECORDING_SAMPLES:,}"
        )


def _channels(path: Path, array: np.ndarray) -> np.ndarray:
    """The longer axis is time."""
    if array.dtype.kind not in "iufc" or not 1 <= array.ndim <= 2 or not array.size:
        raise InputError(f"{path}: holds {array.dtype} of shape {array.shape}, not a series")
    array = np.atleast_2d(array)
    array = array.T if array.shape[0] > array.shape[1] else array
    if len(array) > limits.CHANNELS:
        raise InputError(f"{path}: {len(array)} channels exceed the limit of {limits.CHANNELS}")
    with np.errstate(invalid="ignore"):
        return np.array(array, complex if array.dtype.kind == "c" else float, order="C")


def load_soundfile() -> Any:
    try:
        import soundfile
    except (ImportError, OSError):
        raise InputError(
            "WAV and FLAC need the package soundfile: install the extra 'audio'"
        ) from None
    return soundfile


def _read_audio(path: Path, variable: str | None) -> Recording:
    soundfile = load_soundfile()
    try:
        with soundfile.SoundFile(path) as file:
            _check_size(path, (file.frames, file.channels))
            return Recording(file.read(always_2d=True).T, float(file.samplerate), file.subtype)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path}: cannot be read as audio: {error}") from error


def _read_npy(path: Path, variable: str | None) -> Recording:
    try:
        mapped = np.lib.format.open_memmap(path, "r")  # never unpickles, and checks the length
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise InputError(f"{path}: not a whole .npy file of numbers: {error}") from error
    _check_size(path, mapped.shape)
    return Recording(_channels(path, mapped))


def _read_mat(path: Path, variable: str | None) -> Recording:
    import h5py

    from gwtopo.io.matlab import MatlabFile

    file = MatlabFile(path, h5py.is_hdf5(path))
    sizes = {name: math.prod(shape) for name, shape in file.shapes().items()}
    series = [name for name in sizes if sizes[name] > 1 and name.lower() not in ("t", "time")]
    if variable is None and len(series) != 1:
        raise InputError(
            f"{path}: name the series with --variable; it has {some(series) or 'none'}"
        )
    if (name := variable or series[0]) not in sizes:
        raise InputError(f"{path}: has no numeric variable {name!r}. {suggest(name, sizes)}")
    _check_size(path, (sizes[name],))
    rates = [key for key in sizes if key.lower() in _RATE_NAMES and sizes[key] == 1]
    rate = float(file.read(rates[0]).real.item()) if rates else None
    return Recording(_channels(path, file.read(name)), rate)


def _read_text(path: Path, variable: str | None) -> Recording:
    """A column named as time, or a first one that rises evenly, gives the sample rate."""
    names, table = read_columns(path)
    named = [i for i, name in enumerate(names) if re.match(r"t(ime)?($|[\s_(\[/])", name.lower())]
    if named and table.shape[1] == 1 and (np.diff(table[:, 0]) > 0).all():
        raise InputError(f"{path}: holds a column of times, and no samples")
    if len(table) < 3 or table.shape[1] < 2:
        return Recording(_channels(path, table))
    column = named[0] if named else 0
    time, label = table[:, column], (names[column].lower() if names else "")
    with np.errstate(all="ignore"):
        step, gaps = (time[-1] - time[0]) / (len(time) - 1), np.diff(time)
        is_even = step > 0 and np.abs(gaps - step).max() < 0.3 * step
    if not is_even and (named or (gaps > 0).all()):
        raise InputError(f"{path}: the times in column {column + 1} are not evenly spaced")
    if not is_even:
        return Recording(_channels(path, table))
    unit = 1e-3 if "ms" in label else 1e-6 if "us" in label or "\u00b5s" in label else 1.0
    counts_rows = step == 1 and unit == 1
    rate = None if counts_rows else float(f"{1 / (step * unit):.7g}")
    return Recording(_channels(path, np.delete(table, column, axis=1)), rate)


READERS: dict[str, Callable[[Path, str | None], Recording]] = {
    **dict.fromkeys((".wav", ".flac"), _read_audio),
    ".npy": _read_npy,
    ".mat": _read_mat,
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), _read_text),
}
