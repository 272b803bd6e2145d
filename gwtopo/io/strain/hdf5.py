"""Strain in HDF5: as GWOSC, gwpy, MLGWSC-1 and PyCBC write it, or as plain datasets."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError, some
from gwtopo.io.hdf5 import INTERVAL_NAMES, IS_TIME, as_text, list_datasets, open_hdf5, readable
from gwtopo.io.recordings.channels import RATE_NAMES
from gwtopo.io.strain.names import detector_in
from gwtopo.io.strain.quality import INJECTION_FLAGS, IS_MASK, Mask, with_masks
from gwtopo.io.strain.stretch import GpsSpan, NotStrainError, Stretch, joined
from gwtopo.io.strain.times import Run, Timing, even_runs

#: The attributes that may hold a series' start, and its detector.
_STARTS = ("Xstart", "x0", "start_time", "t0", "gps_start")
_NAMES = ("name", "detector", "ifo")

_NEEDED = re.compile(r"strain|quality|meta|time|data|STATE_VECTOR", re.IGNORECASE)
_LONGEST_MASK = 10**7

Datasets = dict[str, h5py.Dataset]


def hdf5_channels(path: Path, timing: Timing) -> list[Stretch]:
    """Every series of strain in an HDF5 file."""
    with open_hdf5(path) as file:
        datasets = list_datasets(file, lambda name: _NEEDED.search(name) or detector_in(name))
        series = [name for name, dataset in datasets.items() if _may_be_strain(name, dataset)]
        if "strain/Strain" in series:
            return [_gwosc(path, datasets, timing)]
        # Beside series that state their own times, any other dataset is something else.
        series = [name for name in series if None not in _clock(datasets[name])] or series
        stretches = [
            with_masks(stretch, datasets, lambda name: _mask(datasets[name]))
            for name in series
            for stretch in _stretches(path, name, datasets, timing)
        ]
        if not stretches:
            raise NotStrainError(
                f"{path}: holds no strain, which is a dataset of floats with one axis. Its "
                f"datasets are: {some(list(list_datasets(file)), 20) or 'none'}"
            )
    return stretches


def _may_be_strain(name: str, dataset: h5py.Dataset) -> bool:
    is_series = dataset.ndim == 1 and dataset.dtype.kind == "f" and dataset.size > 1
    return is_series and not IS_MASK.search(name) and not IS_TIME.fullmatch(_leaf(name))


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _number(item: h5py.HLObject, names: tuple[str, ...]) -> float | None:
    for name in names:
        if name in item.attrs:
            try:
                return float(np.asarray(item.attrs[name]).item())
            except (TypeError, ValueError):
                raise InputError(
                    f"{item.file.filename}: {item.name} has an unusable {name}"
                ) from None
    return None


def _clock(item: h5py.HLObject) -> tuple[float | None, float | None]:
    """The start and the rate, as far as the attributes of a dataset or a group give them."""
    interval = _number(item, INTERVAL_NAMES)
    if interval == 0:
        raise InputError(f"{item.file.filename}: {item.name} has an unusable sampling interval")
    return _number(item, _STARTS), 1 / interval if interval else _number(item, RATE_NAMES)


def _runs(path: Path, name: str, datasets: Datasets, timing: Timing) -> list[Run]:
    """By the dataset's attributes, the times beside it, its group's attributes, or the user."""
    dataset = datasets[name]
    own = _clock(dataset)
    if None in own:
        for other, times in datasets.items():
            is_above = name.startswith(other.removesuffix(_leaf(other)))
            if is_above and IS_TIME.fullmatch(_leaf(other)) and times.shape == dataset.shape:
                if times.size > limits.RECORDING_SAMPLES:
                    raise InputError(
                        f"{path}: {times.size:,} times exceed the limit of "
                        f"{limits.RECORDING_SAMPLES:,}. Give {name} the attributes x0 and dx"
                    )
                return even_runs(path, readable(times)[:].astype(float))
        shared = _clock(dataset.parent)
        own = (shared[0] if own[0] is None else own[0], own[1] or shared[1])
    return [timing.run(path, len(dataset), *own)]


def _stretches(path: Path, name: str, datasets: Datasets, timing: Timing) -> list[Stretch]:
    """A stretch's place is its first row."""
    dataset = readable(datasets[name])
    names = [as_text(dataset.attrs.get(key, "")) for key in _NAMES]
    names += [name, *(as_text(dataset.parent.attrs.get(key, "")) for key in _NAMES[1:])]
    detector = next(filter(None, map(detector_in, names)), "")
    return [
        Stretch(path, name, detector, run.start, run.sample_rate, run.length, _read, (run.row,))
        for run in _runs(path, name, datasets, timing)
    ]


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    (row,) = stretch.place
    rows = slice(row + first, row + last)
    with open_hdf5(stretch.path) as file:
        dataset = readable(file[stretch.key], rows)
        whole = _unless_damaged(dataset, rows)
        if whole is not None:
            return whole
        size = dataset.chunks[0] if dataset.chunks else round(stretch.sample_rate)
        return _what_is_intact(dataset, rows, size)


def _unless_damaged(dataset: h5py.Dataset, rows: slice) -> np.ndarray | None:
    """None if they fail their checksum or do not decompress. An error of the system is raised."""
    try:
        return dataset[rows]
    except OSError as error:
        if error.errno:
            raise
        return None


def _what_is_intact(dataset: h5py.Dataset, rows: slice, size: int) -> np.ndarray:
    """The `rows`, with each piece of this `size` masked if it is damaged."""
    samples = np.ma.masked_all(rows.stop - rows.start, dataset.dtype)
    joins = range(rows.start - rows.start % size + size, rows.stop, size)
    for low, high in pairwise([rows.start, *joins, rows.stop]):
        if (piece := _unless_damaged(dataset, slice(low, high))) is not None:
            samples[low - rows.start : high - rows.start] = piece
    return samples


def _mask(dataset: h5py.Dataset, start: float | None = None) -> Mask | None:
    """Unless its attributes say otherwise, it has a value each second from `start`."""
    own_start, rate = _clock(dataset)
    start = start if own_start is None else own_start
    if start is None or dataset.ndim != 1 or dataset.size > _LONGEST_MASK:
        return None
    return Mask(readable(dataset)[:], start, rate or 1.0)


def _gwosc(path: Path, datasets: Datasets, timing: Timing) -> Stretch:
    """The strain in a GWOSC file, which names the bits of its masks."""

    def failing(prefix: str) -> dict[str, tuple[GpsSpan, ...]]:
        names = datasets.get(f"{prefix}Shortnames")
        if names is None or f"{prefix}mask" not in datasets:
            return {}
        mask = _mask(datasets[f"{prefix}mask"], stretch.start)
        return mask.failing([as_text(name).upper() for name in names[:64]]) if mask else {}

    key = "strain/Strain"
    (stretch,) = _stretches(path, key, {key: datasets[key]}, timing)
    if "meta/Detector" in datasets:
        stretch = replace(stretch, detector=detector_in(as_text(datasets["meta/Detector"][()])))
    marks = failing("quality/injections/Inj")
    injections = joined(span for flag in INJECTION_FLAGS for span in marks.get(flag, ()))
    return replace(stretch, failing=failing("quality/simple/DQ"), injections=injections)
