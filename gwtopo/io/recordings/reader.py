"""One recording from a file: WAV, FLAC, EDF, BDF, ``.npy``, ``.mat``, HDF5 or columns of text."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common.findings import INPUT, Finding
from gwtopo.errors import InputError, refusing, some, suggest
from gwtopo.io.recordings.channels import (
    RATE_NAMES,
    RATE_TOLERANCE,
    ReadOptions,
    Recording,
    check_size,
    choose_channels,
)
from gwtopo.io.recordings.edf import EDF_SUFFIXES, read_edf
from gwtopo.io.recordings.text import read_text_series

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def read_recording(
    path: Path, sample_rate: float | None = None, selection: ReadOptions | None = None
) -> Recording:
    """The chosen channels of a file. `sample_rate`, in hertz, wins over what the file says."""
    return at_rate(read_as_stated(path, selection or ReadOptions()), sample_rate)


def read_as_stated(path: Path, selection: ReadOptions) -> Recording:
    """Read a recording with the sample rate that its file states, if it states one."""
    suffix = path.suffix.lower()
    if suffix not in READERS:
        raise InputError(f"{path}: cannot read {suffix!r} files. {suggest(suffix, READERS)}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    found = READERS[suffix](path, selection)
    if found.sample_rate is not None and not 0 < found.sample_rate < math.inf:
        doubt = f"{path}: states a sample rate of {found.sample_rate}"
        return replace(found, sample_rate=None, doubt=doubt)
    return found


def at_rate(recording: Recording, sample_rate: float | None) -> Recording:
    """Give a recording the user's rate, with a warning among its findings if the file disagrees."""
    if not sample_rate:
        if recording.doubt:
            raise InputError(f"{recording.doubt}. --sample-rate takes the rows as they are")
        return recording
    if not math.isfinite(sample_rate):
        raise InputError(f"--sample-rate must be finite, not {sample_rate}")
    stated = recording.sample_rate
    if recording.doubt:
        cause = f"the rows are taken at {sample_rate:g} Hz, although {recording.doubt}"
    elif stated and not is_same_rate(stated, sample_rate):
        cause = f"the file says {stated:g} Hz, but --sample-rate {sample_rate:g} wins"
    else:
        return replace(recording, sample_rate=sample_rate)
    findings = (*recording.findings, Finding(INPUT, cause, warning=True))
    return replace(recording, sample_rate=sample_rate, doubt="", findings=findings)


def is_same_rate(rate: float, other: float) -> bool:
    return math.isclose(rate, other, rel_tol=RATE_TOLERANCE)


def as_channels(path: Path, array: np.ndarray, length: int | None = None) -> np.ndarray:
    """An array as ``(channels, samples)``. Time is the axis of this `length`, or the longer."""
    if array.dtype.kind not in "iufc" or not 1 <= array.ndim <= 2 or not array.size:
        raise InputError(f"{path}: holds {array.dtype} of shape {array.shape}, not a series")
    array = np.atleast_2d(array)
    rows, columns = array.shape
    is_transposed = columns != length and (rows == length or rows > columns)
    return array.T if is_transposed else array


def _from_array(path: Path, array: np.ndarray, selection: ReadOptions) -> Recording:
    array = as_channels(path, array)
    places = choose_channels(path, [""] * len(array), selection.channels)
    check_size(path, len(places), array.shape[1])
    with np.errstate(invalid="ignore"):
        samples = np.array(array[places], complex if array.dtype.kind == "c" else float, order="C")
    return Recording(samples, numbers=tuple(place + 1 for place in places))


def load_soundfile() -> Any:
    try:
        import soundfile
    except (ImportError, OSError):
        raise InputError(
            "WAV and FLAC need the package soundfile: install the extra 'audio'"
        ) from None
    return soundfile


def _read_audio(path: Path, selection: ReadOptions) -> Recording:
    soundfile = load_soundfile()
    with (
        refusing(f"{path}: cannot be read as audio", soundfile.SoundFileError),
        soundfile.SoundFile(path) as file,
    ):
        places = choose_channels(path, [""] * file.channels, selection.channels)
        check_size(path, 1, file.frames * file.channels)
        check_size(path, len(places), file.frames)
        whole = Recording(file.read(always_2d=True).T, float(file.samplerate), file.subtype)
    return whole.take(places) if selection.channels else whole


def map_npy(path: Path) -> np.ndarray:
    with refusing(f"{path}: not a whole .npy file of numbers"):
        return np.lib.format.open_memmap(path, "r")  # never unpickles, and checks the length


def _read_npy(path: Path, selection: ReadOptions) -> Recording:
    return _from_array(path, map_npy(path), selection)


def _read_mat(path: Path, selection: ReadOptions) -> Recording:
    from gwtopo.io.recordings.matlab import read_variable, variable_sizes  # slow to import

    sizes = variable_sizes(path)
    series = [name for name in sizes if sizes[name] > 1 and name.lower() not in ("t", "time")]
    variable = selection.variable
    if variable is None and len(series) != 1:
        raise InputError(
            f"{path}: name the series with --variable; it has {some(series) or 'none'}"
        )
    name = variable or series[0]
    if name not in sizes:
        raise InputError(f"{path}: has no numeric variable {name!r}. {suggest(name, sizes)}")
    check_size(path, 1, sizes[name])
    rates = [key for key in sizes if key.lower() in RATE_NAMES and sizes[key] == 1]
    rate = float(read_variable(path, rates[0]).real.item()) if rates else None
    return replace(_from_array(path, read_variable(path, name), selection), sample_rate=rate)


def _read_hdf5(path: Path, selection: ReadOptions) -> Recording:
    from gwtopo.io.recordings.hdf5 import read_series  # slow to import

    array, rate, doubt = read_series(path, selection.variable)
    return replace(_from_array(path, array, selection), sample_rate=rate, doubt=doubt)


READERS: dict[str, Callable[[Path, ReadOptions], Recording]] = {
    **dict.fromkeys((".wav", ".flac"), _read_audio),
    **dict.fromkeys(EDF_SUFFIXES, read_edf),
    ".npy": _read_npy,
    ".mat": _read_mat,
    **dict.fromkeys(HDF5_SUFFIXES, _read_hdf5),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), read_text_series),
}
