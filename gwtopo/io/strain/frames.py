"""GWF frame files, through gwpy."""

import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError, refusing, some
from gwtopo.io.strain.stretch import Stretch, detector_in, remembered, spans_without

_STRAIN = re.compile(r"STRAIN|:h_\d+Hz|Hrec_hoft", re.IGNORECASE)

#: GWOSC's frames do not name the bits of their masks. Since O1, these are DATA, CBC_CAT1 and
#: BURST_CAT1, and NO_CBC_HW_INJ and NO_BURST_HW_INJ.
_MASKS = {"vetoed": ("DQMASK", 0b10011), "injections": ("INJMASK", 0b11)}
_ADVANCED_ERA = 1_100_000_000  # GPS

_HEADER = 40
_BLOCK = 1 << 22
#: A table for `bytes.translate` that reverses the bits of each byte.
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ONES = 0xFFFFFFFF


@contextmanager
def _gwpy(path: Path) -> Iterator[Any]:
    """Yield gwpy, and turn its errors into an `InputError` that names `path`."""
    try:
        import gwpy.io.gwf
        import gwpy.timeseries
    except ImportError:
        raise InputError(f"{path}: GWF needs gwpy: install gwtopo's extra 'gwf'") from None
    with refusing(f"{path}: cannot be read as GWF", RuntimeError, ValueError, OSError):
        yield gwpy


def frame_channels(path: Path, wanted: Sequence[str]) -> list[Stretch]:
    """The `wanted` channels of a file or, if it has none of them, those named as strain."""
    return remembered(path, partial(_list_channels, path, wanted), _read, tuple(wanted))


def _list_channels(path: Path, wanted: Sequence[str]) -> list[Stretch]:
    _verify(path)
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


def _verify(path: Path) -> None:
    """Refuse a damaged or truncated file, on which the frame library would crash.

    From version 8 of the format on, the last four bytes are the POSIX ``cksum`` of all the others.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if size >= _HEADER + 4:
            version = header[5]
            has_checksum = header[39]
            is_little = header[12] == 0x34
            if version < 8 or not has_checksum:
                return
            file.seek(size - 4)
            stated = int.from_bytes(file.read(4), "little" if is_little else "big")
            if stated == cksum(path, size - 4):
                return
    raise InputError(f"{path}: is damaged or cut short: its GWF checksum does not match")


def cksum(path: Path, length: int) -> int:
    """POSIX's CRC of a file's first `length` bytes: zlib's, with each byte's bits reversed."""
    crc = _ONES
    with path.open("rb") as file:
        for start in range(0, length, _BLOCK):
            crc = zlib.crc32(file.read(min(_BLOCK, length - start)).translate(_MIRRORED), crc)
    suffix = length.to_bytes(8, "little").rstrip(b"\0")
    crc = zlib.crc32(suffix.translate(_MIRRORED), crc)
    return int.from_bytes(crc.to_bytes(4, "little").translate(_MIRRORED), "big")
