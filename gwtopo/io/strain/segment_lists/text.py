"""Segment lists as text: the field's plain lines, PyCBC's gates, and tables with a header."""

import re
from collections import Counter, defaultdict
from decimal import Decimal
from pathlib import Path

import numpy as np

from gwtopo.common import limits
from gwtopo.common.utc import EARLIEST_STRAIN
from gwtopo.errors import InputError, some
from gwtopo.io.strain.gps import gps_times
from gwtopo.io.strain.segment_lists.listed import EVERY, Listed, by_detector, detectors_in, roles_of
from gwtopo.io.strain.stretch import GpsSpan, joined
from gwtopo.io.tables.columns import Column, Kind, spread
from gwtopo.io.tables.headings import names_index, seconds_in, words_of
from gwtopo.io.tables.layout import is_comment
from gwtopo.io.tables.reader import table_of

_NUMBER = r"\d[\d.eE+-]*"

#: Nothing but numbers, between blanks or between commas.
_BARE = re.compile(rf"{_NUMBER}(?:(?:[ \t]+{_NUMBER})*|(?:,{_NUMBER})*)")

_COMMENTED = re.compile(rf"({_NUMBER}(?:[ \t]+{_NUMBER})+)\s*[#;].*")

_FORMS = "a line is 'start stop', 'start stop duration' or 'index start stop duration'"

#: Seconds: no gate's half width or taper is longer.
_WIDEST_GATE = 64

#: The GPS times of real strain. A segment that reaches into them from before starts at 0.
_ERA = (EARLIEST_STRAIN, 2e9)

#: Seconds: times that are written to the millisecond may leave a duration so far off.
_ROUNDING = 0.002

#: The columns of a list, by their roles in `roles_of`.
Columns = dict[str, Column]


def from_lines(lines: list[str], path: Path) -> Listed:
    """Every line is a segment, a comment or above the table, or else the list is refused."""
    lines = _with_plain_comments(lines)
    rows = {number: line for number, line in enumerate(lines, 1) if _may_be_a_row(line)}
    if _is_empty(list(rows.values()), path):
        return Listed(str(path), {EVERY: ()})
    if _differ_in_form(list(rows.values())):
        return Listed(str(path), {EVERY: joined(_of_mixed_forms(rows, path))})

    table = table_of(path, lines)
    _require_no_segment(lines[: table.columns[0].lines[0] - 1], path)
    columns = _by_heading(table.columns, path)
    numbers = [column for column in table.columns if column.kind == Kind.NUMBERS]
    are_gates = "end" not in columns and _are_gates(numbers)
    if are_gates:
        spans = _of_gates(*numbers)
    elif "start" in columns and columns.keys() & {"end", "duration"} and not _adds_up(numbers):
        spans = _of_segments(columns)
    else:
        spans = _of_segments(_by_position(numbers or table.columns))
    detectors = columns.get("detector") or next(filter(_names_detectors, table.columns), None)
    cells = detectors.cells if detectors else None
    grouped = by_detector(spans, cells, table.columns[0].where)
    return Listed(str(path), grouped, are_gates=are_gates)


def _with_plain_comments(lines: list[str]) -> list[str]:
    """With comments as the reader of tables knows them: whole lines, which start with ``#``.

    In a table of semicolons, a line that starts with one may be a row whose first cell is empty.
    """
    numbered = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    rows = [line for line in numbered if not line.lstrip().startswith(";")] or numbered
    usual = [count for count, _ in Counter(line.count(";") for line in rows).most_common(1)]

    def plain(line: str) -> str:
        bare = line.strip()
        if match := _COMMENTED.fullmatch(bare):
            return match[1]
        is_row = ";" in bare.lstrip(";") and line.count(";") in usual
        return f"#{bare.lstrip(';')}" if bare.startswith(";") and not is_row else line

    return [plain(line.strip(" ")) for line in lines]


def _may_be_a_row(line: str) -> bool:
    return any(map(str.isalnum, line)) and not is_comment(line.strip())


def _is_empty(rows: list[str], path: Path) -> bool:
    """Whether there is nothing but comments, or a header."""
    if len(rows) == 1 and not re.search(r"\d{3}", rows[0]):
        return any(roles_of({0: word}, path) for word in words_of(rows[0]))
    return not rows


def _require_no_segment(above: list[str], path: Path) -> None:
    """Refuse a damaged first segment, which has passed for a title above the table."""
    for number, line in enumerate(above, 1):
        if re.match(r"\W*(\w{1,6}\W+)?\d\w{8}", line) and not is_comment(line):
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is no segment. Mend it, or start it with # "
                "if it is a remark"
            )


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _differ_in_form(rows: list[str]) -> bool:
    """Whether a list starts with bare numbers, but is no table. Its other commas may be decimal."""
    others = [row for row in rows if not _BARE.fullmatch(row)]
    if not _BARE.fullmatch(rows[0]) or any("," in row for row in others):
        return False
    return bool(others) or len({len(_cells(row)) for row in rows}) > 1


def _of_mixed_forms(rows: dict[int, str], path: Path) -> list[GpsSpan]:
    """Line by line, since lists of several forms may have been joined."""
    by_width = defaultdict(list)
    for number, line in rows.items():
        if not _BARE.fullmatch(line.strip()):
            raise InputError(f"{path}, line {number}: {line[:60]!r} is no segment; {_FORMS}")
        by_width[len(_cells(line))].append(number)
    spans = []
    for numbers in by_width.values():
        cells = zip(*(_cells(rows[number]) for number in numbers), strict=True)
        columns = [Column(path, place, "", own, numbers, ".") for place, own in enumerate(cells)]
        spans += _of_segments(_by_position(columns))
    return spans


def _by_heading(columns: list[Column], path: Path) -> Columns:
    """Beside GPS seconds, a table may give the same times as dates. Those are passed over."""
    numbers = {i: c.heading for i, c in enumerate(columns) if c.kind == Kind.NUMBERS}
    words = {i: c.heading for i, c in enumerate(columns) if c.kind == Kind.TEXT}
    found = {role: i for role, i in roles_of(numbers, path).items() if role != "detector"}
    for place, heading in words.items():
        if "detector" in roles_of({place: heading}, path):
            found.setdefault("detector", place)
    return {role: columns[place] for role, place in found.items()}


def _by_position(columns: list[Column]) -> Columns:
    """By the field's three forms, or as ``index start stop``, which pandas writes."""
    first, count = columns[0], len(columns)
    if count == 3 and (names_index(first.heading) or _counts_rows(columns)):
        return dict(zip(("start", "end"), columns[1:], strict=True))
    if not 2 <= count <= 4:
        titles = [column.title.strip("'") for column in columns]
        raise InputError(
            f"{first.where(0)}: cannot tell a segment's start and stop from {some(titles)}; "
            f"{_FORMS}, in GPS seconds, or the header names a start and a stop"
        )
    return dict(zip(("start", "end", "duration"), columns[-3:], strict=False))


def _adds_up(numbers: list[Column]) -> bool:
    """Whether they end in a start, a stop and a duration, whatever a comment calls them."""
    if len(numbers) not in (3, 4):
        return False
    start, end, duration = (column.values for column in numbers[-3:])
    return bool(np.mean((np.abs(end - start - duration) <= _ROUNDING) & (duration < start)) > 0.5)


def _counts_rows(columns: list[Column]) -> bool:
    """Whether the first of three is an index, for the others are a start and a later stop."""
    _, start, end = (column.values for column in columns)
    return columns[0].holds_whole_numbers and bool(np.mean(start < end) > 0.5)


def _names_detectors(column: Column) -> bool:
    """Whether a column without a heading does."""
    cells = spread(column.cells)
    return not column.heading and 2 * sum(bool(detectors_in(cell)) for cell in cells) > len(cells)


def _are_gates(numbers: list[Column]) -> bool:
    """Whether the rows are a time, a half width and a taper. A stop is never below its start."""
    if len(numbers) != 3 or roles_of({0: numbers[0].heading}, numbers[0].path):
        return False
    time, width, taper = (column.values for column in numbers)
    return bool(np.mean((np.maximum(width, taper) <= _WIDEST_GATE) & (width < time)) > 0.5)


def _of_gates(times: Column, widths: Column, tapers: Column) -> list[GpsSpan]:
    """All that each gate changes, its tapers too."""
    reach = _lengths(widths, _WIDEST_GATE) + _lengths(tapers, _WIDEST_GATE)
    centres = gps_times(times)
    return list(zip((centres - reach).tolist(), (centres + reach).tolist(), strict=True))


def _first(is_bad: np.ndarray) -> int | None:
    return int(is_bad.argmax()) if is_bad.any() else None


def _lengths(column: Column, most: float) -> np.ndarray:
    seconds = column.numbers() * (seconds_in(column.heading) or 1)
    if (row := _first(~((seconds >= 0) & (seconds <= most)))) is not None:
        raise InputError(
            f"{column.where(row)}: in {column.title}, {column.cells[row]!r} is no length of 0 to "
            f"{most:g} s"
        )
    return seconds


def _times(columns: Columns, role: str) -> np.ndarray:
    nanoseconds = columns.get(f"{role}_ns")
    return gps_times(columns[role]) + (_lengths(nanoseconds, 1) if nanoseconds else 0)


def _of_segments(columns: Columns) -> list[GpsSpan]:
    first = columns["start"]
    starts = _times(columns, "start")
    if "end" in columns:
        ends = _times(columns, "end")
    else:
        ends = starts + _lengths(columns["duration"], limits.STRAIN_SECONDS)
    earliest, latest = _ERA
    faults = {
        f"it stops before it starts; {_FORMS}": ends < starts,
        f"it starts years before it stops, as if by a lost digit or an index; {_FORMS}": (
            (starts > 0) & (starts < earliest) & (ends > earliest) & (ends < latest)
        ),
        "it stops where it starts, as if a spreadsheet had rounded both times. Save them with all "
        "their digits, or delete the line": (ends == starts) & ("duration" not in columns),
    }
    for fault, is_bad in faults.items():
        if (row := _first(is_bad)) is not None:
            span = f"from {starts[row]:.15g} to {ends[row]:.15g}"
            raise InputError(f"{first.where(row)}: {span}, {fault}")
    if "duration" in columns:
        _require_durations(columns["duration"], ends - starts)
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _require_durations(column: Column, seconds: np.ndarray) -> None:
    """Each that is stated must be so many `seconds`, to its own last digit."""
    unit = seconds_in(column.heading) or 1
    errors = np.abs(column.numbers() * unit - seconds)
    for row in np.flatnonzero(errors > _ROUNDING).tolist():
        cell = column.cells[row]
        if errors[row] > _ROUNDING + unit * _last_digit(cell) / 2:
            raise InputError(
                f"{column.where(row)}: the duration {cell!r} is not the {seconds[row]:.7g} s from "
                f"its start to its stop. A spreadsheet may have rounded those; {_FORMS}"
            )


def _last_digit(cell: str) -> float:
    """What it is worth: 0.01 in ``2.25``."""
    if not re.fullmatch(r"\d+([.,]\d*)?([eE][+-]?\d\d?)?", cell):
        return 0.0
    return 10.0 ** int(Decimal(cell.replace(",", ".")).as_tuple().exponent)
