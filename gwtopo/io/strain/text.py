"""GWOSC's text files, plain or gzipped: a header of comments, then a sample on each line."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.text import encoding_of, parse_number

_HEADER_BYTES = 4096
_PADDING = ' \t\r\n",;\ufeff\x1a'


@contextmanager
def _open(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            yield io.TextIOWrapper(stream, encoding_of(stream.peek(40)), errors="replace")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip file is damaged or truncated") from error


def _samples(file: io.TextIOWrapper) -> Iterator[str]:
    return (cell for line in file if (cell := line.strip(_PADDING)) and cell[0] != "#")


def text_channels(path: Path) -> list[Stretch]:
    with _open(path) as file:
        header = file.read(_HEADER_BYTES)
    rate = re.search(r"has\s+(\d+)\s+samples\s+per\s+second", header, re.IGNORECASE)
    span = re.search(r"starting\s+GPS\s+(\d+(?:\.\d*)?)\s+duration\s+(\d+)", header, re.IGNORECASE)
    if not rate or not span:
        raise InputError(
            f"{path}: not HDF5, not GWF, and not GWOSC text, whose header gives the samples per "
            "second and the starting GPS time"
        )
    detector = re.search(r"\bfor\s+([A-Z]\d)\b", header)
    name, length = detector[1] if detector else "", int(rate[1]) * int(span[2])
    return [Stretch(path, "", name, float(span[1]), int(rate[1]), length, _read)]


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    with _open(stretch.path) as file:
        try:
            samples = np.fromiter(map(parse_number, islice(_samples(file), first, last)), float)
        except ValueError as error:
            raise InputError(f"{stretch.path}: {error}") from None
    if len(samples) < last - first:
        raise InputError(
            f"{stretch.path}: is truncated; its header says {stretch.length:,} samples"
        )
    return samples
