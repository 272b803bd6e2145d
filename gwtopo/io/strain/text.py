"""Strain as text, plain or gzipped, which may be too large to hold at once.

GWOSC's has a header of comments, then a sample on each line. gwpy's has a time and a sample.
"""

import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.stretch import Stretch, remembered
from gwtopo.io.text import decode, parse_number

#: This much of a file shows its encoding, and holds any header.
_HEAD_BYTES = 4096

_TITLE_LINES = 50

#: In samples: how far a time may lie from the even grid. Printed to a millisecond, it is too far.
_ROUNDING = 0.3

_FRACTION = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
_PADDING = ' \t\r\n",;\ufeff'


def text_channels(path: Path) -> list[Stretch]:
    """The strain in a text file, which has GWOSC's header or else a column of times."""
    with _open(path) as file:
        header = file.read(_HEAD_BYTES)
    rate = re.search(r"has\s+(\d+)\s+samples\s+per\s+second", header, re.IGNORECASE)
    span = re.search(r"starting\s+GPS\s+(\d+(?:\.\d*)?)\s+duration\s+(\d+)", header, re.IGNORECASE)
    if not rate or not span:
        if _layout(path):
            return remembered(path, partial(_timed_stretches, path), _read_timed)
        raise InputError(
            f"{path}: not HDF5, not GWF, not two columns of times and strain, and not GWOSC text, "
            "whose header gives the samples per second and the starting GPS time"
        )
    detector = re.search(r"\bfor\s+([A-Z]\d)\b", header)
    name = detector[1] if detector else ""
    length = int(rate[1]) * int(span[2])
    return [Stretch(path, "", name, float(span[1]), int(rate[1]), length, _read_gwosc)]


def _read_gwosc(stretch: Stretch, first: int, last: int) -> np.ndarray:
    with _open(stretch.path) as file:
        try:
            lines = islice(_content_lines(file), first, last)
            samples = np.fromiter(map(parse_number, lines), float)
        except ValueError as error:
            raise InputError(f"{stretch.path}: {error}") from None
    if len(samples) < last - first:
        raise InputError(
            f"{stretch.path}: is truncated; its header says {stretch.length:,} samples"
        )
    return samples


def _timed_stretches(path: Path) -> list[Stretch]:
    """A stretch for each run of evenly spaced times. Its key is its first row, from 0."""
    times = np.fromiter(_column(path, 0, 0, None), float)
    steps = np.diff(times)
    if len(times) < 2 or not np.isfinite(times).all() or np.any(steps <= 0):
        row = int(np.argmin(steps > 0)) + 2 if len(steps) else 1
        raise InputError(
            f"{path}: its times must rise from row to row, and do not at row {row:,}. Save them in "
            "seconds, with six decimals or more"
        )
    after_gaps = np.flatnonzero(steps > 1.6 * np.median(steps)) + 1
    edges = np.r_[0, after_gaps, len(times)].tolist()
    # The longest run gives the rate, which is made whole if the rounding of the times allows.
    first, last = max(pairwise(edges), key=lambda run: run[1] - run[0])
    rate = (last - first - 1) / (times[last - 1] - times[first])
    if abs(rate - round(rate)) * (last - first) < rate * _ROUNDING:
        rate = round(rate)
    stretches = []
    for first, last in pairwise(edges):
        slips = np.abs((times[first:last] - times[first]) * rate - np.arange(last - first))
        if slips.max() > _ROUNDING:
            row = first + int(np.argmax(slips > _ROUNDING)) + 1
            raise InputError(f"{path}: its times are not evenly spaced, from row {row:,} on")
        start = float(times[first])
        length = last - first
        stretches.append(Stretch(path, str(first), "", start, float(rate), length, _read_timed))
    return stretches


def _read_timed(stretch: Stretch, first: int, last: int) -> np.ndarray:
    """The samples of a stretch from index `first` up to `last`."""
    offset = int(stretch.key)
    samples = np.fromiter(_column(stretch.path, 1, offset + first, offset + last), float)
    if len(samples) < last - first:
        raise InputError(f"{stretch.path}: has lost rows since it was opened")
    return samples


def _cells(line: str, delimiter: str | None, skip: int = 0) -> list[str]:
    return [cell.strip(' "') for cell in line.split(delimiter)[skip:]]


def _layout(path: Path) -> tuple[int, Callable[[str], list[str]]] | None:
    """How many lines of titles there are, and how to get a line's time and sample."""
    with _open(path) as file:
        lines = list(islice(_content_lines(file), _TITLE_LINES))
    for titles, line in enumerate(lines[:-1]):
        delimiter = next((mark for mark in ";\t" if mark in line), None)
        if not delimiter and "," in line and len(line.replace(", ", ",").split()) == 1:
            delimiter = ","
        try:
            first, second = (
                [parse_number(cell) for cell in _cells(row, delimiter)]
                for row in lines[titles : titles + 2]
            )
        except ValueError:
            continue
        above = _cells(lines[titles - 1], delimiter) if titles else []
        if len(above) == len(first) and any(map(_FRACTION.fullmatch, above)):
            raise InputError(
                f"{path}: {lines[titles - 1][:60]!r} is neither a header nor a row of numbers. "
                "Mend it, or start it with # if it is a remark"
            )
        # pandas and R put the row's number first.
        if len(first) == 3 and second[0] - first[0] == 1:
            return titles, partial(_cells, delimiter=delimiter, skip=1)
        if len(first) == 2:
            return titles, partial(_cells, delimiter=delimiter)
        return None
    return None


def _column(path: Path, column: int, first: int, last: int | None) -> Iterator[float]:
    """Yield the times (`column` 0) or the samples (1) from row `first` up to `last`.

    A sample that is left out is NaN, since that is how pandas writes NaN.
    """
    layout = _layout(path)
    if layout is None:
        raise InputError(f"{path}: has changed since it was opened")
    titles, split = layout
    with _open(path) as file:
        lines = islice(_content_lines(file), titles + first, last and titles + last)
        for row, line in enumerate(lines, first + 1):
            cells = split(line)
            try:
                if not 1 <= len(cells) <= 2:
                    raise ValueError("expected a time and a sample")
                yield parse_number(cells[column]) if column < len(cells) else math.nan
            except ValueError as error:
                raise InputError(f"{path}, row {row:,}: {error}") from None


@contextmanager
def _open(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            encoding = decode(stream.peek(_HEAD_BYTES)[:_HEAD_BYTES]).original_encoding
            yield io.TextIOWrapper(stream, encoding, errors="replace")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip file is damaged or truncated") from error


def _content_lines(file: io.TextIOWrapper) -> Iterator[str]:
    """The lines that are neither blank nor comments, trimmed."""
    for line in file:
        content = line.strip(_PADDING)
        if content and content[0] != "#":
            yield content
