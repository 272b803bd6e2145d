"""Find where the rows of a text table start, and which line heads them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gwtopo.errors import InputError
from gwtopo.io.tables.cells import (
    DecimalMarkError,
    is_clock,
    is_missing,
    is_number,
    is_spreadsheet_error,
)
from gwtopo.io.tables.columns import Kind, kind_of
from gwtopo.io.tables.delimiters import (
    DELIMITERS,
    NO_DELIMITER,
    comma_marks_decimals,
    find_delimiter,
)
from gwtopo.io.tables.headings import (
    is_unit,
    name_of,
    names_frequency,
    names_time,
    split_headings,
    with_unit,
)
from gwtopo.io.text import split_rows

_JUDGED_COLUMNS = 100
_TITLE_LINES = 50
_FIRST_LINES = 5000
_JUDGED_LINES = 30
_JUDGED_CHARACTERS = 2000
_COMMENT_MARKS = "#% "

#: A number with a little dirt on it, such as ``ca. 1.5`` or ``(1.5)``. No heading looks like it.
_SOILED_NUMBER = re.compile(r"[^\d=:]{0,9}\d+[.,]\d+\D{0,3}")


@dataclass(frozen=True)
class TableLayout:
    """How to read the lines of a table."""

    start: int  #: the number of lines above the data
    delimiter: str
    headings: list[str] | None


def keyed_layout(lines: list[str], key_names: Collection[str]) -> TableLayout | None:
    """The layout of a table whose header has one of `key_names`, by their order of preference."""
    attempts = [
        (number, delimiter, next(split_rows([line.lstrip("# ")], delimiter), []))
        for delimiter in (DELIMITERS if key_names else "")
        for number, line in enumerate(lines[:_TITLE_LINES])
        if any(name in line.lower().replace(" ", "_") for name in key_names)
    ]
    for key in key_names:
        for number, delimiter, cells in attempts:
            others = [cell for cell in cells if cell and name_of(cell) != key]
            is_row = all(map(is_number, others)) and (number > 0 or others != ["0"])
            if key in map(name_of, cells) and not is_row:
                return TableLayout(number + 1, delimiter, cells)
    return None


def numeric_layout(path: Path, lines: list[str], decimal_mark: str | None) -> TableLayout:
    """The layout of a table of numbers.

    Its last rows show the delimiter and which columns hold values. The data start at the first line
    that has values in those columns.
    """
    numbered = (line for line in reversed(lines) if re.search(r"\d", line))
    last = list(islice((line for line in numbered if not is_comment(line)), _JUDGED_LINES))
    last = [line for line in last if _has_value(line)] or last
    delimiter = find_delimiter(last)
    if delimiter == "," and _is_one_column(path, lines, decimal_mark):
        delimiter = NO_DELIMITER
    rows = list(split_rows(last, delimiter))
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    valued = [
        i for i, cells in enumerate(islice(columns, _JUDGED_COLUMNS)) if kind_of(cells) != Kind.TEXT
    ]

    start = _first_row(path, lines, delimiter, valued)
    if _is_numbered_header(path, lines, start, delimiter):
        return TableLayout(start + 1, delimiter, [""] * width)
    return TableLayout(start, delimiter, _find_headings(lines[:start], delimiter, width))


def _has_value(line: str) -> bool:
    pieces = re.split(r"[\s,;|\"]+", line[:_JUDGED_CHARACTERS])
    return any(is_number(piece) or is_clock(piece) for piece in pieces)


def _is_one_column(path: Path, lines: list[str], decimal_mark: str | None) -> bool:
    """Whether the commas of a table are decimal marks, and not its delimiter."""
    if decimal_mark:
        return decimal_mark == "," and not any(line.count(",") > 1 for line in lines[-5:])
    plain = [line for line in lines[:_FIRST_LINES] if line and not is_comment(line)]
    start = next((i for i, line in enumerate(plain) if re.match(r"[-+\u2212]?\d", line)), 0)
    verdict = comma_marks_decimals(plain[start:], plain[start - 1] if start else "")
    if verdict is None:
        raise DecimalMarkError(f"{path}: rows such as {plain[start]!r} may be one number or two")
    return verdict


def _first_row(path: Path, lines: list[str], delimiter: str, valued: Sequence[int]) -> int:
    """The first line of data, where `valued` are the columns that hold numbers or times."""

    def filled_cells(line: str) -> list[str]:
        row = [] if is_comment(line) else next(split_rows([line], delimiter), [])
        return [row[i] for i in valued if i < len(row) and row[i]]

    def is_sound(line: str) -> bool:
        present = [cell for cell in filled_cells(line) if not is_missing(cell)]
        return bool(present) and all(is_number(cell) or is_clock(cell) for cell in present)

    start = next((number for number, line in enumerate(lines) if is_sound(line)), None)
    if start is None:
        raise InputError(f"{path}: found no header and no rows of numbers")
    above = lines[start - 1] if start else ""
    if above == '""' or _may_be_data(filled_cells(above)):  # pandas writes a missing value so
        raise InputError(
            f"{path}, line {start}: {above[:60]!r} is neither a header nor a row of numbers. "
            "Mend it, or start it with # if it is a remark"
        )
    return start


def _may_be_data(cells: list[str]) -> bool:
    """Whether the line above the data may be a damaged row, which must not pass for a header."""
    if all(map(is_unit, cells)):
        return False
    if any(is_missing(c) or is_spreadsheet_error(c) or _SOILED_NUMBER.fullmatch(c) for c in cells):
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    return not (_counts_from(0, numbers) or _counts_from(1, numbers))  # as in time,1,2


def _is_numbered_header(path: Path, lines: list[str], start: int, delimiter: str) -> bool:
    """Whether the line `start` is ``,0,1`` or ``0,1,2``, as pandas heads unnamed columns."""
    first, *rows = filter(None, split_rows(lines[start : start + _FIRST_LINES], delimiter))
    if not first[0]:
        return _counts_from(0, first[1:])
    has_fractions = len(rows) > 1 and all(re.search("[.e]", "".join(row)) for row in rows)
    is_header = has_fractions and _counts_from(0, first)
    if is_header and len(first) < 3:
        raise InputError(
            f"{path}, line {start + 1}: {lines[start]!r} may be a row of data, or the header that "
            "pandas gives to unnamed columns. Delete it if it is a header, or else write 0.0 for 0"
        )
    return is_header


def _counts_from(first: int, cells: list[str]) -> bool:
    return cells == [str(first + step) for step in range(len(cells))]


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not is_spreadsheet_error(line)


def _find_headings(preamble: Sequence[str], delimiter: str, width: int) -> list[str] | None:
    """A heading for each of `width` columns, with its unit, or None if no line fits them.

    The header is the last line that is no comment, or else a comment. A row of units may follow it.
    """
    lines = [line for line in preamble if any(map(str.isalnum, line))]
    units = _units(lines[-1], delimiter, width) if len(lines) > 1 else None
    headings = _header(lines[:-1], delimiter, width) if units else None
    if units and headings:
        return [with_unit(heading, unit) for heading, unit in zip(headings, units, strict=True)]
    return _header(lines, delimiter, width)


def _header(lines: Sequence[str], delimiter: str, width: int) -> list[str] | None:
    """The headings in the last plain line or, if that does not fit, in a comment."""
    plain = [line for line in lines if not is_comment(line)]
    if plain and (headings := _fitted(plain[-1], delimiter, width)):
        return headings
    comments = [line for line in reversed(lines) if is_comment(line)]
    attempts = [_fitted(line, delimiter, width) for line in comments]
    fitting = [cells for cells in attempts if cells]
    # Any remark may have as many words as the table has columns, so prefer one that names an axis.
    with_axis = [cells for cells in fitting if names_time(cells[0]) or names_frequency(cells[0])]
    if with_axis:
        return with_axis[0]
    last = attempts[0] if attempts else None
    return None if last and any(map(is_number, last)) else last


def _fitted(line: str, delimiter: str, width: int) -> list[str] | None:
    """Cut a line into `width` headings, or return None if it cannot be."""
    ways = split_headings(line.lstrip(_COMMENT_MARKS), delimiter)
    for cells in ways[:1] if delimiter == NO_DELIMITER else ways:
        if len(cells) >= width and not any(cells[width:]):
            return cells[:width]
    # R's write.table and pandas' to_string give the index no heading, not even an empty one.
    cells = max(ways, key=len)
    is_header = line.startswith('"') or (
        width > 2 and not is_comment(line) and names_time(cells[0])
    )
    return ["", *cells] if is_header and len(cells) == width - 1 else None


def _units(line: str, delimiter: str, width: int) -> list[str] | None:
    """The unit of each column, or None if `line` is no row of units.

    If it gives only two, the second holds for all columns after the first.
    """
    for cells in split_headings(line.lstrip(_COMMENT_MARKS), delimiter):
        filled = [cell for cell in cells if cell]
        if len(cells) >= width and 2 * sum(map(is_unit, filled)) >= len(filled):
            return cells[:width] if is_unit(cells[0]) else None
        if len(cells) == 2 and all(map(is_unit, cells)):
            return [cells[0], *[cells[1]] * (width - 1)]
    return None
