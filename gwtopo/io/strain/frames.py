"""GWF frame files, through gwpy."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.strain.frame_checksum import verify_frame
from gwtopo.io.strain.listings import remembered
from gwtopo.io.strain.stretch import Stretch, detector_in, spans_without

_STRAIN = re.compile(r"STRAIN|:h_\d+Hz|Hrec_hoft", re.IGNORECASE)

#: GWOSC's frames do not name the bits of their masks. Since O1, these are DATA, CBC_CAT1 and
#: BURST_CAT1, and NO_CBC_HW_INJ and NO_BURST_HW_INJ.
_MASKS = {"vetoed": ("DQMASK", 0b10011), "injections": ("INJMASK", 0b11)}
_ADVANCED_ERA = 1_100_000_000  # GPS


@contextmanager
def _gwpy(path: Path) -> Iterator[Any]:
    """Yield gwpy, and turn its errors into an `InputError` that names `path`."""
    try:
        import gwpy.io.gwf
        import gwpy.timeseries
    except ImportError:
        raise InputError(f"{path}: GWF needs gwpy: install gwtopo's extra 'gwf'") from None
    try:
        yield gwpy
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path}: cannot be read as GWF: {error}") from error


def frame_channels(path: Path, wanted: Sequence[str]) -> list[Stretch]:
    """The `wanted` channels of a file or, if it has none of them, those named as strain."""
    return remembered(path, partial(_list_channels, path, wanted), _read, tuple(wanted))


def _list_channels(path: Path, wanted: Sequence[str]) -> list[Stretch]:
    verify_frame(path)
    stretches = []
    with _gwpy(path) as gwpy:
        names = list(dict.fromkeys(gwpy.io.gwf.get_channel_names(str(path))))
        chosen = [name for name in names if name in wanted]
        for name in chosen or filter(_STRAIN.search, names):
            for start, end in gwpy.io.gwf.data_segments([str(path)], name):
                rate = _series(gwpy, path, name, start, min(start + 1, end)).sample_rate.value
                length = round(float(end - start) * rate)
                marks = {}
                for field, (ending, bits) in _MASKS.items():
                    mask = name.removesuffix("STRAIN") + ending
                    if mask in names and start >= _ADVANCED_ERA:
                        values = _series(gwpy, path, mask, start, end).value
                        marks[field] = spans_without(bits, values.astype(int), float(start))
                stretches.append(
                    Stretch(
                        path, name, detector_in(name), float(start), rate, length, _read, **marks
                    )
                )
    if not stretches:
        raise InputError(f"{path}: has no strain channel. Its channels are: {some(names, 20)}")
    return stretches


def _series(gwpy: Any, path: Path, name: str, start: float, end: float) -> Any:
    return gwpy.timeseries.TimeSeries.read(str(path), name, start=start, end=end, format="gwf")


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    """Asks for whole seconds: the GPS times of other samples are rounded, so gwpy may miss one.

    For that reason it may not give the last sample of a file that ends within a second. That
    sample is then NaN, as in any gap.
    """
    rate = stretch.sample_rate
    surely_read = max(0, min(first, stretch.length - 2))
    start, end = math.floor(surely_read / rate), math.ceil(last / rate)
    span = stretch.start + start, min(stretch.start + end, stretch.end)
    with _gwpy(stretch.path) as gwpy:
        samples = _series(gwpy, stretch.path, stretch.key, *span).value
    skipped = round(start * rate)
    if skipped + len(samples) == stretch.length - 1:
        samples = np.append(samples, np.nan)
    return samples[first - skipped : last - skipped]
