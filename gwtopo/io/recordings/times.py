"""The sample rate that a table shows, by its columns of times or in a line above them."""

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.recordings.channels import RATE_TOLERANCE, ReadOptions
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import (
    SECONDS,
    fold,
    names_time,
    seconds_in,
    unit_in_brackets,
    words_of,
)
from gwtopo.io.tables.reader import TextTable

#: How many steps a time may be out by rounding. A missing row puts it out by a whole step.
_ROUNDING = 0.75
#: If no time is out by more than this many steps, the first and the last give the rate.
_PLAINLY_EVEN = 0.3
#: The share of its length by which a recording's times may drift from a straight line.
_DRIFT = 0.005
#: Jittering times are compared in this many blocks of rows, and may scatter by this share of one.
_BLOCKS = 8
_MOST_JITTER = 0.1
#: Unix times from 2001 to 2096 and GPS times from 2011 on, in seconds.
_EPOCH = (1e9, 4e9)
_CLOCK_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
#: Dates from 1950 to 2100 as days: Excel's serial dates and modified Julian dates, MATLAB's date
#: numbers, and Julian dates.
_DAY_NUMBERS = ((18_264, 88_069), (712_224, 767_011), (2_433_282, 2_488_070))
#: Such numbers may be days if, as seconds, they would give more hertz than this, or if, as days,
#: they step by one of these intervals in seconds.
_FASTEST_PLAIN_RATE = 50_000
_LOGGING_INTERVALS = (2, 3, 4, 5, 6, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)
#: The years in which a decimal year may start, and its steps: a quarter, month, week or day.
_YEARS = (1600, 2100)
_STEPS_IN_A_YEAR = (4, 12, 52, 365, 365.25)
#: Units of the calendar. Most vary in length, and `--time-unit` takes none of them.
_CALENDAR_WORDS = {"year", "years", "yr", "yrs", "month", "months", "week", "weeks", "quarter"}
_CALENDAR_WORDS |= {"decyear", "jahr", "monat"}

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b)[^\w.]*(?:hz\W*)?(\d+(?:\.\d+)?) ?(khz|hz)?[\s,;]*$"
)


class UnclearTimesError(InputError):
    """A table does not show one sample rate. A rate that the user gives settles it."""


def table_rate(
    table: TextTable, times: list[Column], selection: ReadOptions
) -> tuple[Column | None, float | None]:
    """Find the sample rate in hertz. Returns the column that gave it, and the rate.

    The first of the columns `times` that gives a rate is used. If another gives a different one,
    `UnclearTimesError` is raised.
    """
    unit = SECONDS[fold(selection.time_unit)] if selection.time_unit else None
    if unit and not times and not selection.time_column:
        times = [column for column in table.columns if column.is_index][-1:]
    rates: dict[Column, float] = {}
    problems = []
    for column in times:
        stamped = column if unit else _with_unit_above(table, column)
        try:
            if rate := _rate_of(stamped, unit):
                rates[stamped] = rate
        except InputError as error:
            problems.append(error)
    if problems and not rates:
        raise problems[0]
    named = {c: rate for c, rate in rates.items() if c.kind == Kind.CLOCK or names_time(c.heading)}
    for (one, rate), (other, rival) in pairwise((named or rates).items()):
        if not math.isclose(rate, rival, rel_tol=10 * RATE_TOLERANCE):
            raise UnclearTimesError(
                f"{table.path}: {one.title} gives {rate:g} Hz, but {other.title} gives "
                f"{rival:g} Hz: choose with --time-column"
            )
    if rates:
        return next(iter(rates.items()))
    return (times[0] if times else None), None


def _with_unit_above(table: TextTable, column: Column) -> Column:
    """Give a column that has no unit the one named above the table, as in ``time in ms``."""
    if column.kind == Kind.CLOCK or seconds_in(column.heading):
        return column
    for line in reversed(table.preamble):
        if table.has_header and all(other.heading in line for other in table.columns):
            continue  # the header itself, where the unit is another column's
        match = re.search(
            r"\b(?:time\w*|t)(?: +in +|[ _]*[(\[/=:_] *| +units?\W+| +)([a-z]+)", fold(line)
        )
        if match and match[1] in SECONDS:
            return replace(column, heading=f"{column.heading} ({match[1]})".lstrip())
    return column


def rate_above(table: TextTable) -> float | None:
    """A rate that a line above the table states, as in ``% Sample Rate = 250 Hz``."""
    for line in table.preamble:
        if match := _STATED_RATE.search(fold(line)):
            return float(match[1]) * (1e3 if match[2] == "khz" else 1)
    return None


def keeps_to(column: Column, rate: float) -> bool:
    """Whether times, however they jitter, are those of rows at `rate` hertz with none missing."""
    rows = _changing_rows(column)
    times = column.values[rows] - column.values[rows[0]]
    seconds = (rows[-1] - rows[0]) / rate
    return any(
        math.isclose(times[-1] * unit, seconds, rel_tol=2 * _DRIFT)
        and _step_through_jitter(rows, times * unit * rate) is not None
        for unit in _CLOCK_UNITS
    )


def epoch_unit(time: float) -> float | None:
    """The seconds in the unit in which `time` is a Unix or a GPS time, if there is one."""
    return next((unit for unit in _CLOCK_UNITS if _EPOCH[0] < time * unit < _EPOCH[1]), None)


def _rate_of(column: Column, unit: float | None = None) -> float | None:
    """The rate in hertz, or None if the column only counts the rows.

    `unit` is the seconds in the column's unit, if the user gave it.
    """
    bad_rows = np.flatnonzero(~np.isfinite(column.values))
    if len(bad_rows):
        row = bad_rows[0]
        raise InputError(
            f"{column.where(row)}: {column.cells[row]!r} is no time, so the times in "
            f"{column.title} are not evenly spaced. Mend it, or pass --time-column none"
        )
    if len(column.cells) < 2:
        return None
    with np.errstate(all="ignore"):
        step, error = _step(column)
    if column.kind == Kind.CLOCK:
        unit = 1.0
    elif not unit:
        unit = _unit(column, step)
    if unit is None:
        return None
    return _rounded(1 / step / unit, error)


def _rounded(rate: float, error: float) -> float:
    """`rate` to as few digits, from three to seven, as its relative `error` allows."""
    for digits in range(3, 7):
        rounded = float(f"{rate:.{digits}g}")
        if abs(rounded - rate) < error * rate:
            return rounded
    return float(f"{rate:.7g}")


def _changing_rows(column: Column) -> np.ndarray:
    """Those at which the time changes. A first block of one time may have begun before the file."""
    rows = np.flatnonzero(np.r_[True, column.steps != 0])
    repeats = len(rows) < len(column.cells)
    return rows[1:] if repeats and len(rows) > 3 else rows


def _step(column: Column) -> tuple[float, float]:
    """The time from row to row, and the share by which it is uncertain.

    Times may be rounded, or repeat where a clock is coarse or a device stamps whole blocks. So only
    the rows at which the time changes are used: they must lie on a line, or jitter about one.
    """
    rows = _changing_rows(column)
    times = column.values[rows] - column.values[rows[0]]
    span = rows[-1] - rows[0]
    step = times[-1] / span if span else 0.0
    if not 0 < step < math.inf:
        raise UnclearTimesError(f"{column.path}: the times in {column.title} do not rise")

    # Both are in steps: the error from one time to the next, and the error since the first.
    slips = np.abs(np.diff(times) / step - np.diff(rows))
    drifts = np.abs(times / step - (rows - rows[0]))
    is_coarse = 2 * len(rows) <= len(column.cells) + 2 or np.sum(column.steps == 0) > 2
    if slips.max() > (1.0 if is_coarse else _ROUNDING):
        # Long gaps inflate the mean step, and then all other steps seem to make up time.
        is_usual_step = abs(np.median(np.diff(times) / np.diff(rows)) / step - 1) < _PLAINLY_EVEN
        if is_usual_step and (fitted := _step_through_jitter(rows, times / step)):
            return float(fitted[0] * step), fitted[1]
        row = rows[slips.argmax() + 1]
    elif drifts.max() > max(1, _DRIFT * span):
        row = rows[drifts.argmax()]
    elif slips.max() < _PLAINLY_EVEN:
        return float(step), 0.0
    else:
        fitted_step = np.polyfit(rows, times / step, 1)[0] * step
        return float(fitted_step), float(slips.max() / span / 2)
    raise UnclearTimesError(
        f"{column.where(row)}: the times in {column.title} are not evenly spaced "
        f"({column.cells[row]} follows {column.cells[row - 1]}), so rows may be missing"
    )


def _step_through_jitter(rows: np.ndarray, times: np.ndarray) -> tuple[float, float] | None:
    """As `_step`, for `times` in steps that were stamped on arrival. None if rows are missing.

    A late stamp is followed by an early one, so jitter never leaves the line for long. Missing rows
    make only long steps, and shift all later times for good.
    """
    if len(rows) < 4 * _BLOCKS or np.min(np.diff(times) - np.diff(rows)) > -0.6:
        return None
    slope, intercept = np.polyfit(rows, times, 1)
    lags = times - slope * rows - intercept
    blocks = np.array_split(np.clip(lags, *np.quantile(lags, [0.05, 0.95])), _BLOCKS)
    jitter = max(np.median([block.std() for block in blocks]), _PLAINLY_EVEN)
    shift = max(abs(block.mean()) for block in blocks)
    span = rows[-1] - rows[0]
    if shift > jitter or jitter > _MOST_JITTER * span / _BLOCKS:
        return None
    # A gap near an end shifts too few rows to move a block, but leaves that end off the line.
    if max(abs(lags[0]), abs(lags[-1])) > np.ptp(
        lags[len(rows) // _BLOCKS : -len(rows) // _BLOCKS]
    ):
        return None
    return float(slope), float(2 * jitter / span)


def _unit(column: Column, step: float) -> float | None:
    """The seconds in the column's unit, or None if it counts samples."""
    if seconds := seconds_in(column.heading):
        return seconds
    words = set(words_of(column.heading))
    if words & {"sample", "samples"}:
        return None
    if words & {"jd", "mjd", "bjd", "hjd"}:  # Julian dates
        return SECONDS["day"]
    if seconds := epoch_unit(column.values[0]):
        return seconds
    if step == 1:
        return None
    start = column.values[0]
    if words & _CALENDAR_WORDS or _may_be_years(start, step):
        raise UnclearTimesError(
            f"{column.path}: the times in {column.title} step by {step:g}, and seem to be in years "
            "or months: pass --sample-rate, such as 12 to count monthly rows in years, or "
            "--time-unit if they are in s, ms, us, ns, min, h or d"
        )
    if words & {"date", "datetime"} or _may_be_days(start, step):
        raise UnclearTimesError(
            f"{column.path}: the times in {column.title} step by {step:g}, and may be days, as "
            "Excel and MATLAB count dates: pass --time-unit d if so, and otherwise s, ms, us, ns, "
            "min or h"
        )
    if step < 1 and not unit_in_brackets(column.heading).strip("-"):
        return 1.0
    raise UnclearTimesError(
        f"{column.path}: the times in {column.title} step by {step:g}, in a unit that the header "
        "does not make clear: pass --time-unit with s, ms, us, ns, min, h or d"
    )


def _may_be_years(start: float, step: float) -> bool:
    """Whether times with no unit look like decimal years, as in R's time series."""
    is_calendar_step = any(math.isclose(1 / step, n, rel_tol=2e-3) for n in _STEPS_IN_A_YEAR)
    return is_calendar_step and _YEARS[0] <= start <= _YEARS[1]


def _may_be_days(start: float, step: float) -> bool:
    """Whether times with no unit look more like dates, counted in days, than like seconds.

    Seconds since midnight lie in the same range as Excel's dates, so the step has to decide.
    """
    if not any(first <= start <= last for first, last in _DAY_NUMBERS):
        return False
    if 1 / step > _FASTEST_PLAIN_RATE:
        return True
    seconds_if_days = step * SECONDS["day"]
    return any(math.isclose(seconds_if_days, s, rel_tol=2e-3) for s in _LOGGING_INTERVALS)
