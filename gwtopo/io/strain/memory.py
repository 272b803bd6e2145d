"""Strain that is already in memory, as a gwpy ``TimeSeries`` or a PyCBC one."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.stretch import Stretch, detector_in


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
            "the GPS start and the sample rate of its strain"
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


def for_task(stretch: Stretch, start: float, end: float) -> Stretch:
    """What a task must carry to read between two GPS times: of an array, only those samples."""
    if not isinstance(stretch.read, _Samples):
        return stretch
    first = max(int((start - stretch.start) * stretch.sample_rate) - 1, 0)
    last = max(int((end - stretch.start) * stretch.sample_rate) + 2, first)
    return replace(stretch, read=_Samples(stretch.read.values[first:last], first))
