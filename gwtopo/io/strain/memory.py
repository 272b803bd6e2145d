"""Strain as arrays: gwpy's or PyCBC's ``TimeSeries``, or NumPy's, in memory or in a file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.io.recordings.reader import map_npy
from gwtopo.io.strain.names import detector_in
from gwtopo.io.strain.stretch import NotStrainError, Stretch
from gwtopo.io.strain.times import Timing, are_times, even_runs


@dataclass(frozen=True, eq=False)
class _Samples:
    """A stretch's reader. It holds the samples from number `first` on."""

    values: np.ndarray
    first: int = 0

    def __call__(self, stretch: Stretch, first: int, last: int) -> np.ndarray:
        return self.values[first - self.first : last - self.first]


def stretch_of(series: Any, detector: str = "") -> Stretch:
    """Without a `detector`, it is the one at the head of the series' name, if there is one."""
    try:
        if hasattr(series, "t0"):
            start, rate = float(series.t0.value), float(series.sample_rate.value)
        else:
            start, rate = float(series.start_time), float(series.sample_rate)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"expected a path or a gwpy TimeSeries, not {type(series).__name__}: a search needs "
            "the GPS start and the sample rate of its strain. For an array, give sample_rate and "
            "gps_start"
        ) from None
    values = np.asarray(series)
    if values.ndim != 1 or values.dtype.kind != "f":
        raise InputError(
            f"strain is a series of floats, not {values.dtype} of shape {values.shape}"
        )
    name = str(getattr(series, "name", None) or "")
    detector = detector or detector_in(name)
    path = Path(f"<series {name or detector}>".replace(" >", ">"))
    return Stretch(path, name, detector, start, rate, len(values), _Samples(values))


def array_channels(array: np.ndarray, timing: Timing, detector: str = "") -> list[Stretch]:
    """The series of an array in memory."""
    path = Path(f"<array {detector}>".replace(" >", ">"))
    rows = _as_rows(path, array)
    stretches = []
    for stretch in _array_stretches(path, rows, timing):
        series, first = stretch.place
        samples = _Samples(rows[series, first : first + stretch.length])
        stretches.append(replace(stretch, detector=detector, read=samples))
    return stretches


def npy_channels(path: Path, timing: Timing) -> list[Stretch]:
    """The series of a ``.npy`` file."""
    return _array_stretches(path, _as_rows(path, map_npy(path)), timing)


def _as_rows(path: Path, array: np.ndarray) -> np.ndarray:
    """Time is the longer axis."""
    if array.dtype.kind == "f" and array.ndim in (1, 2) and array.size:
        rows = np.atleast_2d(array)
        if min(rows.shape) <= 1 + limits.COHERENT_DETECTORS:
            return rows.T if len(rows) > rows.shape[1] else rows
    raise NotStrainError(
        f"{path}: holds {array.dtype} of shape {array.shape}, not floats of shape (samples,) or "
        f"(detectors, samples), with up to {limits.COHERENT_DETECTORS} detectors"
    )


def _array_stretches(path: Path, rows: np.ndarray, timing: Timing) -> list[Stretch]:
    """The first row may hold times. A stretch's place is its row and its first sample."""
    has_times = len(rows) > 1 and are_times(rows[0])
    runs = even_runs(path, rows[0]) if has_times else [timing.run(path, rows.shape[1])]
    return [
        Stretch(path, str(number), "", start, rate, length, _read_npy, (series, first))
        for number, series in enumerate(range(has_times, len(rows)), 1)
        for first, start, rate, length in runs
    ]


def _read_npy(stretch: Stretch, first: int, last: int) -> np.ndarray:
    series, skipped = stretch.place
    rows = _as_rows(stretch.path, map_npy(stretch.path))
    return np.array(rows[series, skipped + first : skipped + last])


def for_task(stretch: Stretch, start: float, end: float) -> Stretch:
    """What a task must carry to read between two GPS times: of an array, only those samples."""
    if not isinstance(stretch.read, _Samples):
        return stretch
    first = max(int((start - stretch.start) * stretch.sample_rate) - 1, 0)
    last = max(int((end - stretch.start) * stretch.sample_rate) + 2, first)
    return replace(stretch, read=_Samples(stretch.read.values[first:last], first))
