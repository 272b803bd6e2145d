"""Text with a time and a sample on each line, as gwpy writes ``.txt`` and ``.csv``."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.lines import content_lines, open_text
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.text import parse_number

_TITLE_LINES = 50

#: In samples: how far a time may lie from the even grid. Printed to a millisecond, it is too far.
_ROUNDING = 0.3


def is_timed_text(path: Path) -> bool:
    return _layout(path) is not None


def timed_stretches(path: Path) -> list[Stretch]:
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
        stretches.append(Stretch(path, str(first), "", start, float(rate), last - first, read))
    return stretches


def read(stretch: Stretch, first: int, last: int) -> np.ndarray:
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
    with open_text(path) as file:
        lines = list(islice(content_lines(file), _TITLE_LINES))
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
    with open_text(path) as file:
        lines = islice(content_lines(file), titles + first, last and titles + last)
        for row, line in enumerate(lines, first + 1):
            cells = split(line)
            try:
                if not 1 <= len(cells) <= 2:
                    raise ValueError("expected a time and a sample")
                yield parse_number(cells[column]) if column < len(cells) else math.nan
            except ValueError as error:
                raise InputError(f"{path}, row {row:,}: {error}") from None
