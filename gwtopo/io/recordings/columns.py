"""Tell a table's columns of samples from its times, indices, markers and text."""

from collections.abc import Sequence

import numpy as np

from gwtopo.errors import InputError, suggest
from gwtopo.io.recordings.channels import (
    ReadOptions,
    choose_channels,
    places_named,
)
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import names_index, names_time, seconds_in, words_of
from gwtopo.io.tables.reader import TextTable

_MARKER_WORDS = {"label", "target", "class", "marker", "markers", "trigger", "event", "status"}
_MARKER_WORDS |= {"stim", "stimulus", "trial", "epoch", "subject", "id", "fs", "sr"}
_MOST_MARKERS = 32
_SPARSE = 0.9  #: the share of empty cells beyond which a column marks events
_CHANNEL_WORDS = {"channel", "ch", "electrode", "sensor", "detector", "ifo", "variable"}


def time_columns(table: TextTable, selection: ReadOptions) -> list[Column]:
    """The columns that hold times. The user's choice is first, and then come the named ones."""
    chosen = {
        table.columns[place]
        for item in selection.channels or ()
        for place in places_named([column.heading for column in table.columns], item)
    }
    columns = [c for c in table.columns if c.kind in (Kind.NUMBERS, Kind.CLOCK) and c not in chosen]
    named = [c for c in columns if c.kind == Kind.CLOCK or (names_time(c.heading) and _rises(c))]
    if selection.time_column:
        if selection.time_column.lower() == "none":
            return named
        return [_column_called(table, selection.time_column), *named]
    if len(table.columns) == 1:
        return named
    others = [column for column in columns if column not in named and not role_of(table, column)]
    # Without a name, only the first column may be times that are not even.
    unnamed = [
        c for c in others if _rises_evenly(c) or (not named and c is others[0] and _rises(c))
    ]
    with_unit = [c for c in columns if c not in named and c.is_index and seconds_in(c.heading)]
    if found := named + unnamed + with_unit:
        return found
    # A column that is called time and does not rise is refused, and not taken for samples.
    return [c for c in columns if words_of(c.heading)[:1] in (["t"], ["time"], ["timestamp"])]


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


def role_of(table: TextTable, column: Column) -> str | None:
    """What a column holds, such as ``"text"`` or ``"markers"``; None if it may be samples."""
    if column.kind != Kind.NUMBERS:
        return "empty" if column.kind == Kind.EMPTY else "text"
    if len(table.columns) == 1:
        return None
    is_bare_first = table.has_header and column.position == 0 and not column.heading
    if column.is_index or (is_bare_first and column.holds_whole_numbers and _rises(column)):
        return "an index"
    is_sparse = np.isnan(column.values).mean() > _SPARSE
    if is_sparse or _MARKER_WORDS.intersection(words_of(column.heading)):
        codes = np.unique(column.values[~np.isnan(column.values)])
        if len(codes) <= _MOST_MARKERS and (codes == np.round(codes)).all():
            return "markers"
    return None


def refuse_long_form(table: TextTable, times: list[Column]) -> None:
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


def sample_columns(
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
