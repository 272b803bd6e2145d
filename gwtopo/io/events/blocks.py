"""Read many events into one array, in few calls where the format allows. That feeds a GPU."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from gwtopo.errors import BadEventError
from gwtopo.io.events.source import Source


@runtime_checkable
class BulkSource(Protocol):
    """A source that can read without a step of Python for each event."""

    def read_bulk(self, locations: Sequence[str], out: np.ndarray) -> np.ndarray:
        """Fill rows of the float64 `out`, and return a mask of them.

        It raises nothing for a bad event, and need only know the usual layout. Whatever it leaves
        goes to `Source.read`, which knows every layout and every fault.
        """


def read_block(source: Source, locations: Sequence[str], out: np.ndarray) -> dict[int, str]:
    """Fill `out` with the events. Returns the reason for each row that is left as zeros instead."""
    is_read = np.zeros(len(out), bool)
    if isinstance(source, BulkSource):
        is_read = source.read_bulk(locations, out)
    rest = np.flatnonzero(~is_read).tolist()
    if not rest:
        return {}
    reasons = {}
    _, detectors, samples = out.shape
    events = source.read([locations[row] for row in rest], (detectors, samples))
    for row, event in zip(rest, events, strict=True):
        if isinstance(event, BadEventError):
            reasons[row] = str(event)
            out[row] = 0
        else:
            copy_samples(event, out[row])
    return reasons


def copy_samples(samples: np.ndarray, out: np.ndarray) -> None:
    with np.errstate(all="ignore"):  # a value that is huge or no number is judged later
        out[...] = samples


@contextmanager
def staged(out: np.ndarray, dtype: np.dtype) -> Iterator[np.ndarray]:
    """An array for a file's bytes to go to: `out`, or one of `dtype` that is then copied there."""
    into = out if dtype == out.dtype else np.zeros(out.shape, dtype)
    yield into
    if into is not out:
        copy_samples(into, out)


def consecutive_rows(locations: Sequence[str]) -> Iterator[tuple[slice, slice]]:
    """For locations that are row numbers: each run of them, as its positions and its rows."""
    rows = np.array(locations, np.int64)
    breaks = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    for first, stop in pairwise(breaks):
        yield slice(first, stop), slice(int(rows[first]), int(rows[stop - 1]) + 1)
