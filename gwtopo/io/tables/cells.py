"""The values that the cells of a table spell: numbers, readings of a clock, or nothing."""

import re
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.tables.headings import SECONDS, fold
from gwtopo.io.text import from_text

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "?"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\u00a0\u202f]\d{3})+([.,]\d*)?")
_CLOCK = re.compile(
    r"['\[]*(?:(?P<date>\S+|\d+ days?,?)[T ]+)??"
    r"(?P<fields>\d+(?::\d\d){1,2})(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?(?: [\d/]+)?['\]]*"
)
_DURATION = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?) ?([a-z]+)")
_HOUR = 3600
_DAY = 86400


class DecimalMarkError(InputError):
    """Nothing in a table tells whether its commas mark decimals."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    """Whether a cell is an error such as ``#DIV/0!``, which must not pass for a comment."""
    return bool(_SPREADSHEET_ERROR.match(cell))


def to_number(cell: str, decimal_mark: str | None) -> float:
    """A cell's number, or NaN if it is missing. Anything else is refused.

    `decimal_mark` is ``"."``, ``","``, or None if the table does not show which it uses.
    """
    text = fold(from_text(cell)).replace("\u2212", "-")
    if _SPACED.fullmatch(cell):
        return float(text.replace(" ", "").replace(",", "."))
    if is_missing(text):
        return np.nan
    if decimal_mark is None and "." not in text and _GROUPED[","].fullmatch(text):
        raise DecimalMarkError(f"the comma in {cell!r} may mark decimals or thousands")
    thousands = "." if decimal_mark == "," else ","
    if _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    try:
        return float(re.sub(r"(?<=\d)d(?=[-+]\d)", "e", text.replace(",", ".")))  # Fortran's D
    except ValueError:
        raise InputError(f"{cell!r} is not a number") from None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark. A missing value is not."""
    for mark in ".,":
        try:
            return not np.isnan(to_number(cell, mark))
        except ValueError:
            continue
    return False


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells use, or None if they leave it in doubt.

    ``0,5`` shows the mark, but ``1,234`` does not, since its comma may group thousands.
    ``1,234,567`` shows it again.
    """
    marks = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark in cell and not _GROUPED[mark].fullmatch(cell) and is_number(cell):
            marks.add(mark)
        elif cell.count(mark) > 1 and _GROUPED[mark].fullmatch(cell):
            marks.add("." if mark == "," else ",")
    return marks.pop() if len(marks) == 1 else None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a duration with its unit."""
    return _read_clock(cell) is not None


def clock_seconds(cells: Sequence[str]) -> np.ndarray:
    """Seconds since the first reading's day began, with NaN for a cell that is no reading.

    Only a date that starts with the year is read. Otherwise a clock that falls back by about a day
    or an hour has come round, so it does not matter whether the day or the month comes first.
    """
    readings = np.array([_read_clock(cell) or (np.nan, np.nan) for cell in cells])
    days, seconds = readings.T
    seconds = seconds + _DAY * (days - days[0])
    falls = -np.diff(seconds)
    turns = np.select([falls > _DAY / 2, np.abs(falls - _HOUR) < 30], [_DAY, _HOUR], 0)
    seconds[1:] += np.cumsum(turns)
    return seconds


def _read_clock(cell: str) -> tuple[int, float] | None:
    """The day and the seconds of ``2020-01-01 12:00:00.5``, ``00:01.5`` or ``0.5 sec``."""
    if match := _CLOCK.fullmatch(cell):
        fields = [int(field) for field in match["fields"].split(":")]
        if len(fields) == 2 and not (match["fraction"] or match["date"]):
            return None  # hours and minutes, or minutes and seconds
        if len(fields) == 2:
            fields = [0, *fields] if match["fraction"] else [*fields, 0]
        hours, minutes, seconds = fields
        if match["half"]:
            hours %= 12
            if match["half"] == "PM":
                hours += 12
        fraction = float((match["fraction"] or "0").replace(",", "."))
        return _day_number(match["date"] or ""), _HOUR * hours + 60 * minutes + seconds + fraction
    match = _DURATION.fullmatch(fold(cell))
    if match and " " in cell and match[2] in SECONDS and is_number(match[1]):
        return 0, float(match[1]) * SECONDS[match[2]]
    return None


def _day_number(text: str) -> int:
    if " day" in text:
        return int(text.split()[0])
    try:
        return date.fromisoformat(text.replace("/", "-")).toordinal()
    except ValueError:
        return 0
