"""A recording in an HDF5 file, with the sample rate that the file states in any usual way."""

from pathlib import Path

import h5py
import numpy as np

from gwtopo.errors import InputError, some, suggest
from gwtopo.io.hdf5 import INTERVAL_NAMES, IS_TIME, create_hdf5, list_datasets, open_hdf5, readable
from gwtopo.io.recordings.channels import RATE_NAMES, Recording, check_size

#: In steps: how far a time may lie from the even grid.
_ROUNDING = 0.3


def read_series(path: Path, variable: str | None) -> tuple[np.ndarray, float | None, str]:
    """The dataset `variable`, or the only series; its rate; and why its times give none."""
    with open_hdf5(path) as file:
        wanted = variable and variable.strip("/")
        datasets = list_datasets(file, lambda name: not wanted or wanted.startswith(name))
        numeric = {name: d for name, d in datasets.items() if d.dtype.kind in "fiuc" and d.size}
        name = wanted or _only_series(path, numeric)
        if name not in numeric:
            raise InputError(f"{path}: has no numeric dataset {name!r}. {suggest(name, numeric)}")
        dataset = numeric[name]
        check_size(path, 1, dataset.size)
        return np.asarray(readable(dataset)[()]), *_rate(path, dataset, numeric)


def write_series(path: Path, recording: Recording) -> None:
    samples = recording.samples
    with create_hdf5(path) as file:
        file["signal"] = samples[0] if len(samples) == 1 else samples
        if recording.sample_rate:
            file["signal"].attrs["sample_rate"] = recording.sample_rate


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _only_series(path: Path, numeric: dict[str, h5py.Dataset]) -> str:
    if "strain/Strain" in numeric:  # GWOSC's, which has its masks beside it
        return "strain/Strain"
    series = [name for name in numeric if numeric[name].size > 1]
    series = [name for name in series if not IS_TIME.fullmatch(_leaf(name))]
    if len(series) != 1:
        raise InputError(
            f"{path}: name the series with --variable; it has {some(series) or 'none'}"
        )
    return series[0]


def _rate(
    path: Path, dataset: h5py.Dataset, numeric: dict[str, h5py.Dataset]
) -> tuple[float | None, str]:
    """From the dataset's attributes, its group's or its file's; or from a dataset beside it."""
    groups = (dataset.parent, dataset.file["/"])
    beside = {_leaf(name): other for name, other in numeric.items() if other.parent in groups}
    scalars = {name: other[()] for name, other in beside.items() if other.size == 1}
    for stated in (dataset.attrs, *(group.attrs for group in groups), scalars):
        for key in stated:
            if key.lower() in RATE_NAMES:
                return float(np.asarray(stated[key]).item()), ""
            if key in INTERVAL_NAMES and (interval := float(np.asarray(stated[key]).item())):
                return 1 / interval, ""
    for name, other in beside.items():
        if IS_TIME.fullmatch(name) and other.size > 1 and other.size in dataset.shape:
            if other.dtype.kind != "f":
                return None, f"{path}: {name!r} holds whole numbers, which may be in any unit"
            times = readable(other)[()].ravel().astype(float)
            step = (times[-1] - times[0]) / (len(times) - 1)
            slips = np.abs(times - times[0] - step * np.arange(len(times)))
            if not slips.max() < _ROUNDING * step:
                return None, f"{path}: {name!r} does not rise by even steps"
            return float(1 / step), ""
    return None, ""
