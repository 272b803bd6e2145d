"""A recording from a text table: which columns are samples, which are times, and which neither."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import INPUT, Finding
from gwtopo.errors import InputError, require_choice
from gwtopo.io.recordings.channels import ReadOptions, Recording, check_size
from gwtopo.io.recordings.columns import refuse_long_form, role_of, sample_columns, time_columns
from gwtopo.io.recordings.times import UnclearTimesError, rate_above, table_rate
from gwtopo.io.tables.cells import DecimalMarkError
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import SECONDS, fold
from gwtopo.io.tables.reader import TextTable, read_table

DECIMAL_MARKS = {"point": ".", "comma": ","}
_CHOOSE_MARK = "pass --decimal-mark comma or --decimal-mark point"


def read_text_series(path: Path, selection: ReadOptions) -> Recording:
    """Read the chosen channels of a table, and the sample rate that its times give."""
    table = _read_table(path, selection)
    if _is_wide(table):
        table = _transposed(table)
    times = time_columns(table, selection)
    roles = {
        column: "times" if column in times else role_of(table, column) for column in table.columns
    }
    if selection.time_column:
        times = times[:1] if selection.time_column.lower() != "none" else []
    refuse_long_form(table, times)
    channels, numbers = sample_columns(table, roles, selection.channels)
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
        if rate and doubt:
            cause = f"the rate stated above the table is used, although {doubt}"
            findings.append(Finding(INPUT, cause, warning=True))
            doubt = ""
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
