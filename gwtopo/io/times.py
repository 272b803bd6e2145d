"""The sample rate that a column of times shows."""

import math

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.columns import Column, Kind
from gwtopo.io.headings import seconds_in, unit_in_brackets, words_of

#: In steps. A rounded time is out by less than this, and a missing row by a whole step.
_ROUNDING = 0.75
#: The share of its length by which a recording's times may drift from a straight line.
_DRIFT = 0.005
#: Unix times from 2001 to 2096 and GPS times from 2011 on, in seconds.
_EPOCH = (1e9, 4e9)


class UnclearTimesError(InputError):
    """A table does not show one sample rate. A rate that the user gives settles it."""


def rate_of(column: Column, unit: float | None = None) -> float | None:
    """The rate in hertz, or None if the column only counts the rows.

    `unit` is the seconds in the column's unit, if the user gave it.
    """
    for row in np.flatnonzero(~np.isfinite(column.values))[:1]:
        raise InputError(
            f"{column.where(row)}: {column.cells[row]!r} is no time, so the times in "
            f"{column.title} are not evenly spaced. Mend it, or pass --time-column none"
        )
    if len(column.cells) < 2:
        return None
    with np.errstate(all="ignore"):
        step, error = _step(column)
    unit = 1.0 if column.kind == Kind.CLOCK else unit or _unit(column, step)
    if unit is None:
        return None
    rate = 1 / step / unit
    roundings = (float(f"{rate:.{digits}g}") for digits in range(3, 7))
    return next((r for r in roundings if abs(r - rate) < error * rate), float(f"{rate:.7g}"))


def _step(column: Column) -> tuple[float, float]:
    """The time from row to row, and the share by which it is uncertain.

    Times may be rounded, or repeat where a clock is coarse or a device stamps whole blocks. So only
    the rows at which the time changes are used: they must lie on a line.
    """
    rows = np.flatnonzero(np.r_[True, column.steps != 0])
    repeats = len(rows) < len(column.cells)
    if repeats and len(rows) > 3:
        rows = rows[1:]  # the first block may have begun before the file did
    times = column.values[rows] - column.values[rows[0]]
    span = rows[-1] - rows[0]
    step = times[-1] / span if span else 0.0
    if not 0 < step < math.inf:
        raise UnclearTimesError(f"{column.path}: the times in {column.title} do not rise")

    slips = np.abs(np.diff(times) / step - np.diff(rows))
    drifts = np.abs(times / step - (rows - rows[0]))
    is_coarse = 2 * len(rows) <= len(column.cells) + 2 or np.sum(column.steps == 0) > 2
    if slips.max() > (1.0 if is_coarse else _ROUNDING):
        row = rows[slips.argmax() + 1]
    elif drifts.max() > max(1, _DRIFT * span):
        row = rows[drifts.argmax()]
    else:
        return float(step), float(slips.max() / span) if slips.max() > 0.3 else 0.0
    raise UnclearTimesError(
        f"{column.where(row)}: the times in {column.title} are not evenly spaced "
        f"({column.cells[row]} follows {column.cells[row - 1]}), so rows may be missing"
    )


def _unit(column: Column, step: float) -> float | None:
    """The seconds in the column's unit, or None if it counts samples."""
    if seconds := seconds_in(column.heading):
        return seconds
    if {"sample", "samples"} & set(words_of(column.heading)):
        return None
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH[0] < column.values[0] * seconds < _EPOCH[1]:
            return seconds
    if step == 1:
        return None
    if step < 1 and not unit_in_brackets(column.heading).strip("-"):
        return 1.0
    raise UnclearTimesError(
        f"{column.path}: the times in {column.title} step by {step:g}, in a unit that the header "
        "does not make clear: pass --time-unit s, ms, us or ns"
    )
