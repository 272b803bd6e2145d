"""Strain as text, plain or gzipped, which may be too large to hold at once.

GWOSC's has a header of comments, then a sample on each line. A table has a column of
times, and one for each series.
"""

import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice, product, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.names import detector_in
from gwtopo.io.strain.stretch import LeftOut, NotStrainError, Stretch, remembered
from gwtopo.io.strain.times import even_runs
from gwtopo.io.text import decode, parse_number

#: This much of a file shows its encoding, and holds any header.
_HEAD_BYTES = 4096

_TITLE_LINES = 50

_FRACTION = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
_TIME = re.compile(r"(?<![a-z])(t|times?|timestamp|gps\w*|seconds)(?![a-z])", re.IGNORECASE)
_PADDING = ' \t\r\n",;\ufeff'


def text_channels(path: Path) -> Sequence[Stretch | LeftOut]:
    """The strain in a text file, which has GWOSC's header or else a column of times."""
    with _open(path) as file:
        header = file.read(_HEAD_BYTES)
    rate = re.search(r"has\s+(\d+)\s+samples\s+per\s+second", header, re.IGNORECASE)
    span = re.search(r"starting\s+GPS\s+(\d+(?:\.\d*)?)\s+duration\s+(\d+)", header, re.IGNORECASE)
    if not rate or not span:
        if layout := _layout(path):
            return remembered(path, partial(_timed_stretches, path, layout), _read_timed)
        raise NotStrainError(
            f"{path}: not HDF5, not GWF, not .npy, not columns of times and strain, and not GWOSC "
            "text, whose header gives the samples per second and the starting GPS time"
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


@dataclass(frozen=True)
class _Layout:
    titles: int  #: the lines above the first row, comments apart
    delimiter: str | None
    width: int  #: the number of columns
    time: int  #: the column of times
    series: dict[int, str]  #: the heading of each other one, or else its number among them


def _timed_stretches(path: Path, layout: _Layout) -> list[Stretch]:
    """One for each series and each run of even times. Its place is its first row and column."""
    runs = even_runs(path, np.fromiter(_column(path, layout.time, 0, None), float))
    named = {column: key for column, key in layout.series.items() if detector_in(key)}
    return [
        Stretch(path, key, detector_in(key), start, rate, length, _read_timed, (row, column))
        for column, key in (named or layout.series).items()
        for row, start, rate, length in runs
    ]


def _read_timed(stretch: Stretch, first: int, last: int) -> np.ndarray:
    """The samples of a stretch from index `first` up to `last`."""
    row, column = stretch.place
    samples = np.fromiter(_column(stretch.path, column, row + first, row + last), float)
    if len(samples) < last - first:
        raise InputError(f"{stretch.path}: has lost rows since it was opened")
    return samples


def _cells(line: str, delimiter: str | None) -> list[str]:
    return [cell.strip(' "') for cell in line.split(delimiter)]


def _layout(path: Path) -> _Layout | None:
    """That of a table of times and samples, or None for any other text."""
    with _open(path) as file:
        lines = list(islice(_content_lines(file), _TITLE_LINES))
    for titles, line in enumerate(lines[:-1]):
        delimiter = next((mark for mark in ";\t" if mark in line), None)
        if not delimiter and "," in line and len(line.replace(", ", ",").split()) == 1:
            delimiter = ","
        try:
            first, second = (
                [parse_number(cell or "nan") for cell in _cells(row, delimiter)]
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
        if len(first) < 2:
            return None
        # pandas and R put the row's number first.
        skipped = int(len(first) > 2 and second[0] - first[0] == 1)
        width = max(len(_cells(row, delimiter)) for row in lines[titles:])
        headings = _headings(path, line, delimiter, width, skipped)
        if not headings:
            numbers = {column: str(column - skipped) for column in range(skipped + 1, width)}
            return _Layout(titles, delimiter, width, skipped, numbers)
        time = next(column for column, heading in headings.items() if _TIME.search(heading))
        series = {column: heading for column, heading in headings.items() if column != time}
        return _Layout(titles, delimiter, skipped + len(headings), time, series)
    return None


def _headings(
    path: Path, first_row: str, delimiter: str | None, width: int, skipped: int
) -> dict[int, str]:
    """By column, from a line above the first row that names the times. It may be a comment."""
    with _open(path) as file:
        lines = (line.strip(_PADDING) for line in file)
        above = list(takewhile(first_row.__ne__, lines))
    # A unit in brackets is no heading of its own, and a comment may have its own delimiter.
    for line, mark in product(reversed(above), (delimiter, ",", None)):
        cells = _cells(re.sub(r"\s*[(\[].*?[)\]]", "", line.lstrip("#%")), mark)
        if skipped and cells and not (_TIME.search(cells[0]) or detector_in(cells[0])):
            del cells[0]  # the heading of the rows' numbers
        # Only a delimiter can mark last columns that are empty.
        spare = len(cells) - (width - skipped)
        fits = spare == 0 or (spare > 0 and delimiter and mark == delimiter)
        if line.startswith(("#", "%")):  # it is more often a remark, so it must fit closely
            fits = spare == 0 and bool(_TIME.search(cells[0]))
        if fits and len(set(cells)) == len(cells) and any(map(_TIME.search, cells)):
            return dict(enumerate(cells, skipped))
    return {}


def _column(path: Path, column: int, first: int, last: int | None) -> Iterator[float]:
    """Yield the values of a column from row `first` up to `last`.

    A sample that is left out is NaN, since that is how pandas writes NaN.
    """
    layout = _layout(path)
    if layout is None:
        raise InputError(f"{path}: has changed since it was opened")
    with _open(path) as file:
        lines = islice(_content_lines(file), layout.titles + first, last and layout.titles + last)
        for row, line in enumerate(lines, first + 1):
            cells = _cells(line, layout.delimiter)
            try:
                # Between blanks, nothing shows which sample a short row lacks.
                is_unclear = layout.delimiter is None and 1 < len(cells) < layout.width
                if is_unclear or len(cells) > layout.width:
                    raise ValueError("expected a time, and a sample of each series")
                cell = cells[column] if column < len(cells) else ""
                yield parse_number(cell) if cell else math.nan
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
