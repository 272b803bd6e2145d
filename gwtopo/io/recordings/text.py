"""A recording from a text table: which columns are samples, which are times, and which neither."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from string import digits

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import INPUT, Finding
from gwtopo.errors import InputError, require_choice, suggest
from gwtopo.io.recordings.channels import (
    ReadOptions,
    Recording,
    check_size,
    choose_channels,
    places_named,
)
from gwtopo.io.recordings.times import (
    UnclearTimesError,
    epoch_unit,
    keeps_to,
    rate_above,
    table_rate,
)
from gwtopo.io.tables.cells import DecimalMarkError
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import SECONDS, fold, names_index, names_time, seconds_in, words_of
from gwtopo.io.tables.reader import TextTable, read_table

DECIMAL_MARKS = {"point": ".", "comma": ","}
_CHOOSE_MARK = "pass --decimal-mark comma or --decimal-mark point"

_MARKER_WORDS = {"label", "target", "class", "marker", "markers", "trigger", "event", "status"}
_MARKER_WORDS |= {"stim", "stimulus", "trial", "epoch", "subject", "id", "fs", "sr"}
_MOST_MARKERS = 32
_SPARSE = 0.9  #: the share of empty cells beyond which a column marks events
_CHANNEL_WORDS = {"channel", "ch", "electrode", "sensor", "detector", "ifo", "variable"}
_CLOCK_WORDS = {"t", "time", "times", "timestamp", "timestamps"}
_JITTER = 0.01  #: the share of their span by which times may scatter
_FEWEST_JITTERING = 32  #: rows


def read_text_series(path: Path, selection: ReadOptions) -> Recording:
    """Read the chosen channels of a table, and the sample rate that its times give."""
    table = _read_table(path, selection)
    if _is_wide(table):
        table = _transposed(table)
    times = _time_columns(table, selection)
    roles = {
        column: "times" if column in times else _role_of(table, column) for column in table.columns
    }
    if selection.time_column:
        times = times[:1] if selection.time_column.lower() != "none" else []
    _refuse_long_form(table, times)
    channels, numbers = _sample_columns(table, roles, selection.channels)
    check_size(path, len(channels), len(channels[0].cells))
    samples = np.array([_samples(column, len(channels)) for column in channels])

    others = {c.position: c for c in table.columns if roles[c] and c not in channels}
    time = times[0] if times else None
    rate = None
    doubt = ""
    try:
        time, rate = table_rate(table, times, selection)
        if not rate:
            _require_no_gap(table, [c for c in others.values() if roles[c] == "an index"])
    except UnclearTimesError as error:
        doubt = str(error)

    skipped = {c: roles[c] for c in others.values() if not time or c.position != time.position}
    findings = list(_left_out(table, skipped, has_times=bool(rate)))
    if not rate:
        rate = rate_above(table)
        if rate and time and keeps_to(time, rate):
            doubt = ""
        elif doubt:
            rate = None
    if time:
        others[time.position] = time  # its heading may have gained a unit
    return Recording(
        samples,
        rate,
        names=tuple(column.heading for column in channels),
        numbers=numbers,
        times=time,
        other_columns=tuple(others[position] for position in sorted(others)),
        doubt=doubt,
        findings=tuple(findings),
    )


def _left_out(
    table: TextTable, skipped: dict[Column, str | None], has_times: bool
) -> Iterator[Finding]:
    """`skipped` gives the role of each column that was left out."""
    if columns := ", ".join(f"{column.title} ({role})" for column, role in skipped.items()):
        yield Finding(INPUT, f"skipped {columns}")
    if table.empty_lines and not has_times:
        yield Finding(INPUT, f"skipped empty lines, from line {table.empty_lines[0]} on")


def _read_table(path: Path, selection: ReadOptions) -> TextTable:
    if selection.decimal_mark:
        require_choice("decimal mark", selection.decimal_mark, DECIMAL_MARKS)
    if selection.time_unit:
        require_choice("time unit", fold(selection.time_unit), SECONDS)
    try:
        table = read_table(path, decimal_mark=DECIMAL_MARKS.get(selection.decimal_mark or ""))
    except DecimalMarkError as error:
        raise InputError(f"{error}: {_CHOOSE_MARK}") from None
    if not table.columns or not table.columns[0].cells:
        raise InputError(f"{path}: found no rows of numbers")
    return table


def _is_wide(table: TextTable) -> bool:
    """Whether it has more columns than rows, and more than could be channels."""
    return len(table.columns) > max(len(table.columns[0].cells), limits.CHANNELS - 1)


def _transposed(table: TextTable) -> TextTable:
    """Turn the rows of a wide table into columns. Each row may start with its name."""
    first = table.columns[0]
    has_row_names = first.kind == Kind.TEXT or (
        table.has_header and table.preamble[-1][0] in ",;\t"
    )
    names = list(first.cells) if has_row_names else [""] * len(first.cells)
    columns = table.columns[1:] if has_row_names else table.columns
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


def _samples(column: Column, channels: int) -> np.ndarray:
    try:
        values = column.numbers()
    except DecimalMarkError as error:
        raise InputError(f"{error}: {_CHOOSE_MARK}") from None
    missing = np.flatnonzero(~np.isfinite(values))
    if len(missing):
        remedy = "Fill the gaps"
        if channels > 1:
            remedy += ", or leave the column out with --channels"
        raise InputError(
            f"{column.where(missing[0])}: a sample of {column.title} is missing or not finite "
            f"({len(missing):,} in all). {remedy}"
        )
    return values


def _require_no_gap(table: TextTable, indices: list[Column]) -> None:
    """Refuse a table without times if its index or its empty lines show missing rows."""
    if indices:
        column = indices[0]
        jumps = np.flatnonzero(column.steps > np.median(column.steps))
        if len(jumps):
            row = jumps[0]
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


def _time_columns(table: TextTable, selection: ReadOptions) -> list[Column]:
    """The columns that hold times. The user's choice is first, and then come the named ones."""
    chosen = {
        table.columns[place]
        for item in selection.channels or ()
        for place in places_named([column.heading for column in table.columns], item)
    }
    columns = [c for c in table.columns if c.kind in (Kind.NUMBERS, Kind.CLOCK) and c not in chosen]
    named = [c for c in columns if c.kind == Kind.CLOCK or (names_time(c.heading) and _runs(c))]
    if selection.time_column:
        if selection.time_column.lower() == "none":
            return named
        return [_column_called(table, selection.time_column), *named]
    if len(table.columns) == 1:
        return named
    others = [column for column in columns if column not in named and not _role_of(table, column)]
    # Without a name, only the first column and Unix times may be times that are not even.
    uneven = [c for c in others if (not named and c is others[0]) or epoch_unit(c.values[0])]
    unnamed = [c for c in others if _rises_evenly(c) or (c in uneven and _runs(c))]
    with_unit = [c for c in columns if c not in named and c.is_index and seconds_in(c.heading)]
    if found := named + unnamed + with_unit:
        return found
    # A column that is called time and does not rise is refused, and not taken for samples.
    return [c for c in columns if _CLOCK_WORDS.intersection(words_of(c.heading)[:1])]


def _runs(column: Column) -> bool:
    """Whether a column runs as a clock does: it rises, or it only jitters about a rising line."""
    if _rises(column):
        return True
    values = column.values
    if len(values) < _FEWEST_JITTERING or not np.isfinite(values).all():
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.std(values - line) < _JITTER * (values[-1] - values[0]))


def _rises(column: Column) -> bool:
    """Whether a column rises as times do. They may repeat, and one step in 100 may fall."""
    rising = np.sum(column.steps > 0)
    falling = np.sum(column.steps < 0)
    fewest_rises = 1 if names_time(column.heading) else 2
    return bool(rising >= fewest_rises and falling <= rising // 100)


def _rises_evenly(column: Column) -> bool:
    steps = column.steps
    return len(steps) > 1 and bool(steps.min() > steps.max() / 2)


def _column_called(table: TextTable, choice: str) -> Column:
    headings = [column.heading for column in table.columns]
    places = places_named(headings, choice)
    if len(places) == 1:
        return table.columns[places[0]]
    for column in table.columns:
        if str(column.position + 1) == choice:
            return column
    choices = [column.heading or str(column.position + 1) for column in table.columns]
    raise InputError(f"{table.path}: has no one column {choice!r}. {suggest(choice, choices)}")


def _role_of(table: TextTable, column: Column) -> str | None:
    """What a column holds, such as ``"text"`` or ``"markers"``; None if it may be samples."""
    if column.kind != Kind.NUMBERS:
        return "empty" if column.kind == Kind.EMPTY else "text"
    if len(table.columns) == 1:
        return None
    is_bare_first = table.has_header and column.position == 0 and not column.heading
    if column.is_index or (is_bare_first and column.holds_whole_numbers and _rises(column)):
        return "an index"
    is_sparse = np.isnan(column.values).mean() > _SPARSE
    words = [word.rstrip(digits) for word in words_of(column.heading)]
    if is_sparse or _MARKER_WORDS.intersection(words):
        codes = np.unique(column.values[~np.isnan(column.values)])
        if len(codes) <= _MOST_MARKERS and (codes == np.round(codes)).all():
            return "markers"
    return None


def _refuse_long_form(table: TextTable, times: list[Column]) -> None:
    """Refuse a table in long form, which has a row for each time and channel.

    It would pass for a single channel whose times are stamped in blocks.
    """
    changes = np.flatnonzero(times[0].steps).tolist() if times else []
    count = changes[0] + 1 if changes else 1  # the rows that share the first time
    if count == 1:
        return
    for column in table.columns:
        may_name = column.kind == Kind.TEXT or _CHANNEL_WORDS.intersection(words_of(column.heading))
        cells = column.cells
        if may_name and len(set(cells[:count])) == count and cells[count:] == cells[:-count]:
            raise InputError(
                f"{table.path}: has a row for each time and each value of {column.title}; "
                "save it with a column for each channel"
            )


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
