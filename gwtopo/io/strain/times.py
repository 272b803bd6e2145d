"""When strain was taken: by its column of times, or as the user states."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain.stretch import Stretch, UntimedError

#: In samples: how far a time may lie from the even grid. Printed to a millisecond, it is too far.
_ROUNDING = 0.3


class Run(NamedTuple):
    """Rows that are evenly spaced in time."""

    row: int  #: the first, from 0
    start: float
    sample_rate: float
    length: int


@dataclass(frozen=True)
class Timing:
    """What the user states, for strain whose file does not."""

    sample_rate: float | None = None
    start: float | None = None

    def run(
        self, path: Path, length: int, start: float | None = None, rate: float | None = None
    ) -> Run:
        """All of a series, with whatever its file states of its `start` and `rate`."""
        start = self.start if start is None else start
        rate = self.sample_rate if rate is None else rate
        if start is None or rate is None:
            flags = ["--sample-rate"] * (rate is None) + ["--gps-start"] * (start is None)
            raise UntimedError(f"{path}: has no times, so give {' and '.join(flags)}")
        return Run(0, start, rate, length)

    def require_agreement(self, stretches: list[Stretch]) -> None:
        """A flag that no file has any use for must not be dropped without a word."""
        rates = [stretch.sample_rate for stretch in stretches]
        starts = [stretch.start for stretch in stretches]
        for flag, stated, found in (
            ("--sample-rate", self.sample_rate, rates),
            ("--gps-start", self.start, starts),
        ):
            if stated is not None and not np.isclose(found, stated, rtol=0, atol=1e-6).any():
                raise InputError(
                    f"{stretches[0].path}: states {found[0]:.15g}, and {flag} {stated:.15g}. That "
                    "flag is only for strain without times"
                )


def are_times(values: np.ndarray) -> bool:
    """Whether the start of a series rises by even steps, as no strain does."""
    steps = np.diff(np.asarray(values[:64], float))
    return len(steps) > 1 and bool(0 < steps.max() < 2 * steps.min())


def even_runs(path: Path, times: np.ndarray) -> list[Run]:
    """Split rows at each jump in their `times`, which are in seconds."""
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
    found = []
    for first, last in pairwise(edges):
        slips = np.abs((times[first:last] - times[first]) * rate - np.arange(last - first))
        if slips.max() > _ROUNDING:
            row = first + int(np.argmax(slips > _ROUNDING)) + 1
            raise InputError(f"{path}: its times are not evenly spaced, from row {row:,} on")
        found.append(Run(first, float(times[first]), float(rate), last - first))
    return found
