"""Strain in HDF5, as GWOSC, gwpy, MLGWSC-1 and PyCBC write it."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.hdf5 import dataset_names, open_hdf5
from gwtopo.io.strain.stretch import GpsSpan, Stretch, detector_in, spans_without

#: The attributes that hold a series' start and its sampling interval.
_CLOCKS = (("Xstart", "Xspacing"), ("x0", "dx"), ("start_time", "delta_t"))
_LONGEST_MASK = 10**7


def hdf5_channels(path: Path) -> list[Stretch]:
    """Every series of strain in an HDF5 file."""
    with open_hdf5(path) as file:
        names = dataset_names(file)
        if "strain/Strain" in names:
            return [_gwosc(path, file)]
        found = [_series(path, name, file[name]) for name in names]
    stretches = [stretch for stretch in found if stretch]
    if not stretches:
        raise InputError(
            f"{path}: holds no strain in a known layout (GWOSC, gwpy, MLGWSC-1, or a dataset with "
            f"start_time and delta_t). Its datasets are: {some(names, 20) or 'none'}"
        )
    return stretches


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _series(path: Path, key: str, dataset: h5py.Dataset, **known: Any) -> Stretch | None:
    """A dataset as a stretch, or None if it is no time series. `known` sets other fields."""
    clock = next((pair for pair in _CLOCKS if set(pair) <= dataset.attrs.keys()), None)
    if clock is None or dataset.shape is None or dataset.ndim != 1 or dataset.dtype.kind != "f":
        return None
    try:
        start, interval = (float(dataset.attrs[name]) for name in clock)
        rate = 1 / interval
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError(f"{path}: {key} has an unusable {' or '.join(clock)}") from None
    detector = detector_in(_text(dataset.attrs.get("name", ""))) or detector_in(key)
    fields: dict[str, Any] = {"detector": detector} | known
    return Stretch(
        path, key, start=start, sample_rate=rate, length=len(dataset), read=_read, **fields
    )


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    with open_hdf5(stretch.path) as file:
        return file[stretch.key][first:last]


def _gwosc(path: Path, file: h5py.File) -> Stretch:
    """The strain in a GWOSC file. Times that lack data or fail category 1 are vetoed."""
    stretch = _series(
        path,
        "strain/Strain",
        file["strain/Strain"],
        detector=detector_in(_text(file["meta/Detector"][()])) if "meta/Detector" in file else "",
        vetoed=_unset(file, "quality/simple/DQ", ("DATA", "CBC_CAT1", "BURST_CAT1")),
        injections=_unset(file, "quality/injections/Inj", ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ")),
    )
    if stretch is None:
        raise InputError(f"{path}: strain/Strain is not a series with Xstart and Xspacing")
    return stretch


def _unset(file: h5py.File, prefix: str, flags: tuple[str, ...]) -> tuple[GpsSpan, ...]:
    """The GPS spans in which any of `flags` is off. The file names the bits of its mask."""
    mask = file.get(f"{prefix}mask")
    names = file.get(f"{prefix}Shortnames")
    if mask is None or names is None or max(mask.size, names.size) > _LONGEST_MASK:
        return ()
    bits = sum(1 << bit for bit, name in enumerate(names[:]) if _text(name).upper() in flags)
    start = float(mask.attrs.get("Xstart", file["strain/Strain"].attrs.get("Xstart", 0)))
    return spans_without(bits, mask[:], start)
