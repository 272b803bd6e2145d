"""A recording from a text table: which columns are samples, which are times, and which neither."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, require_choice, suggest
from gwtopo.io.channels import (
    RATE_TOLERANCE,
    Recording,
    Selection,
    check_size,
    choose_channels,
    places_named,
)
from gwtopo.io.columns import Column, Kind
from gwtopo.io.headings import SECONDS, fold, names_index, names_time, seconds_in, words_of
from gwtopo.io.tables import DecimalMarkError, TextTable, read_table
from gwtopo.io.times import UnclearTimesError, rate_of

DECIMAL_MARKS = {"point": ".", "comma": ","}

_MARKER_WORDS = {"label", "target", "class", "marker", "markers", "trigger", "event", "status"}
_MARKER_WORDS |= {"stim", "stimulus", "trial", "epoch", "subject", "id"}
_MOST_MARKERS = 32
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b)[^\w.]*(?:hz\W*)?(\d+(?:\.\d+)?) ?(khz|hz)?[\s,;]*$"
)


def read_text_series(path: Path, selection: Selection) -> Recording:
    table = _read_table(path, selection)
    if len(table.columns) > max(len(table.columns[0].cells), 8) and not table.columns[-1].heading:
        table = _turned(table)
    times = _time_columns(table, selection)
    roles = {
        column: "times" if column in times else _role(table, column) for column in table.columns
    }
    if selection.time_column:
        times = times[:1] if selection.time_column.lower() != "none" else []
    channels, numbers = _sample_columns(table, roles, selection.channels)
    check_size(path, len(channels), len(channels[0].cells))
    samples = np.array([_samples(column, len(channels)) for column in channels])

    others = [column for column in table.columns if roles[column] and column not in channels]
    doubt = ""
    try:
        time, rate = _rate(table, times, selection)
        if not rate:
            _require_no_gap(table, [c for c in others if roles[c] == "an index"])
    except UnclearTimesError as error:
        time = times[0] if times else None
        rate = None
        doubt = str(error)
    notes = []
    if skipped := [
        f"{c.title} ({roles[c]})" for c in others if not time or c.position != time.position
    ]:
        notes.append(f"skipped {', '.join(skipped)}")
    if not rate and table.empty_lines:
        notes.append(f"skipped empty lines, from line {table.empty_lines[0]} on")
    if not table.has_header and len(table.columns) == 1 and channels[0].cells[0] == "0":
        notes.append("took the 0 on the first line for a sample; if pandas wrote it, remove it")
    return Recording(
        samples,
        rate or _rate_above(table),
        names=tuple(column.heading for column in channels),
        numbers=numbers,
        times=time,
        other_columns=tuple(time if time and c.position == time.position else c for c in others),
        doubt=doubt,
        notes=tuple(notes),
    )


def _read_table(path: Path, selection: Selection) -> TextTable:
    if selection.decimal_mark:
        require_choice("decimal mark", selection.decimal_mark, DECIMAL_MARKS)
    if selection.time_unit:
        require_choice("time unit", fold(selection.time_unit), SECONDS)
    try:
        table = read_table(path, decimal_mark=DECIMAL_MARKS.get(selection.decimal_mark or ""))
    except DecimalMarkError as error:
        raise InputError(f"{error}: pass --decimal-mark comma or --decimal-mark point") from None
    if not table.columns or not table.columns[0].cells:
        raise InputError(f"{path}: found no rows of numbers")
    return table


def _turned(table: TextTable) -> TextTable:
    """A table that is wider than long has a channel in each row, perhaps after its name."""
    first, *rest = columns = table.columns
    is_named = first.kind == Kind.TEXT or (table.has_header and table.preamble[-1][0] in ",;\t")
    names = list(first.cells) if is_named else [""] * len(first.cells)
    columns = rest if is_named else columns
    turned = [
        replace(
            first,
            position=row,
            heading=name if first.kind == Kind.TEXT else "",
            cells=[column.cells[row] for column in columns],
            lines=[first.lines[row]] * len(columns),
        )
        for row, name in enumerate(names)
    ]
    return replace(table, columns=turned, has_header=False, empty_lines=[])


def _time_columns(table: TextTable, selection: Selection) -> list[Column]:
    """The columns that hold times. The user's choice is first, and then come the named ones."""
    chosen = {
        table.columns[place]
        for item in selection.channels or ()
        for place in places_named([column.heading for column in table.columns], item)
    }
    columns = [c for c in table.columns if c.kind in (Kind.NUMBERS, Kind.CLOCK) and c not in chosen]
    named = [c for c in columns if c.kind == Kind.CLOCK or (names_time(c.heading) and _rises(c))]
    if choice := selection.time_column:
        return named if choice.lower() == "none" else [_column_called(table, choice), *named]
    if len(table.columns) == 1:
        return named
    unnamed = [c for c in columns if c not in named and _rises(c) and _role(table, c) is None]
    with_unit = [c for c in columns if c not in named and c.is_index and seconds_in(c.heading)]
    if found := named + [c for c in unnamed if not named or (c.steps > 0).all()] + with_unit:
        return found
    # A column that is called time and does not rise is refused, and not taken for samples.
    return [c for c in columns if words_of(c.heading)[:1] in (["t"], ["time"], ["timestamp"])]


def _rises(column: Column) -> bool:
    """Whether it rises as times do, which may repeat, and may now and then be wrong."""
    rising = np.sum(column.steps > 0)
    falling = np.sum(column.steps < 0)
    return bool(rising >= (1 if names_time(column.heading) else 2) and falling <= rising // 100)


def _column_called(table: TextTable, choice: str) -> Column:
    headings = [column.heading for column in table.columns]
    places = places_named(headings, choice)
    numbered = [column for column in table.columns if str(column.position + 1) == choice]
    if len(places) == 1 or numbered:
        return table.columns[places[0]] if len(places) == 1 else numbered[0]
    choices = [column.heading or str(column.position + 1) for column in table.columns]
    raise InputError(f"{table.path}: has no one column {choice!r}. {suggest(choice, choices)}")


def _role(table: TextTable, column: Column) -> str | None:
    """Words for what a column holds, or None if it may be samples."""
    if column.kind != Kind.NUMBERS:
        return "empty" if column.kind == Kind.EMPTY else "text"
    if len(table.columns) == 1:
        return None
    is_bare_first = table.has_header and column.position == 0 and not column.heading
    if column.is_index or (is_bare_first and column.holds_whole_numbers and _rises(column)):
        return "an index"
    if _MARKER_WORDS.intersection(words_of(column.heading)):
        codes = np.unique(column.values[~np.isnan(column.values)])
        if len(codes) <= _MOST_MARKERS and (codes == np.round(codes)).all():
            return "markers"
    return None


def _sample_columns(
    table: TextTable, roles: dict[Column, str | None], choice: Sequence[str] | None
) -> tuple[list[Column], tuple[int, ...]]:
    """The chosen channels and their numbers. By its name, any column of numbers can be chosen."""
    columns = [column for column in table.columns if not roles[column]]
    for column in table.columns:
        is_named = any(places_named([column.heading], item) for item in choice or ())
        if is_named and roles[column] in ("an index", "markers"):
            columns.append(column)
    if not columns:  # then a ramp that is not headed as an index can only be the samples
        ramps = (column for column in table.columns if roles[column] == "an index")
        columns = [c for c in ramps if c.heading and not names_index(c.heading)]
    if not columns:
        found = ", ".join(f"{column.title} ({role})" for column, role in roles.items())
        raise InputError(
            f"{table.path}: holds no samples, only {found}. --channels takes a column by its name"
        )
    places = choose_channels(table.path, [column.heading for column in columns], choice)
    return [columns[place] for place in places], tuple(place + 1 for place in places)


def _samples(column: Column, channels: int) -> np.ndarray:
    try:
        values = column.numbers()
    except InputError as error:
        remedy = ": pass --decimal-mark comma or point" if "thousands" in str(error) else ""
        raise InputError(f"{error}{remedy}") from None
    if len(missing := np.flatnonzero(~np.isfinite(values))):
        remedy = "Fill the gaps" + ", or leave the column out with --channels" * (channels > 1)
        raise InputError(
            f"{column.where(missing[0])}: a sample of {column.title} is missing or not finite "
            f"({len(missing):,} in all). {remedy}"
        )
    return values


def _rate(
    table: TextTable, times: list[Column], selection: Selection
) -> tuple[Column | None, float | None]:
    """The first of the columns of times that gives a rate, and that rate. No other may differ."""
    unit = SECONDS[fold(selection.time_unit)] if selection.time_unit else None
    if unit and not times and not selection.time_column:
        times = [column for column in table.columns if column.is_index][-1:]
    rates: dict[Column, float] = {}
    problems = []
    for column in times:
        stamped = column if unit else _with_unit_above(table, column)
        try:
            if rate := rate_of(stamped, unit):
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
    return next(iter(rates.items()), (times[0] if times else None, None))


def _with_unit_above(table: TextTable, column: Column) -> Column:
    """A unit that is named above the table, as in ``time in ms``, counts for a column with none."""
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


def _rate_above(table: TextTable) -> float | None:
    """A rate that a line above the table states, as in ``% Sample Rate = 250 Hz``."""
    for line in table.preamble:
        if match := _STATED_RATE.search(fold(line)):
            return float(match[1]) * (1e3 if match[2] == "khz" else 1)
    return None


def _require_no_gap(table: TextTable, indices: list[Column]) -> None:
    """Without times, only an index or empty lines can show that samples are missing."""
    for column in indices[:1]:
        for row in np.flatnonzero(column.steps > np.median(column.steps))[:1]:
            raise UnclearTimesError(
                f"{column.where(row + 1)}: the index jumps from {column.cells[row]} to "
                f"{column.cells[row + 1]}, so rows may be missing"
            )
    is_double_spaced = len(table.empty_lines) >= len(table.columns[0].cells) - 1
    if len(table.empty_lines) > 1 and not is_double_spaced and not indices:
        raise InputError(
            f"{table.path}, line {table.empty_lines[0]}: {len(table.empty_lines):,} rows among "
            "the samples are empty. Fill them if samples are missing, or else remove them"
        )
