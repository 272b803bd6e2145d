"""The one reader of text tables, behind labels, scores, noise curves and series.

It finds the delimiter, the header, any row of units and the decimal mark, and returns the columns.
What a column is for is left to the caller, who can ask each what it holds.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.cells import decimal_mark_of, is_clock, is_missing, is_number, is_spreadsheet_error
from gwtopo.io.columns import Column, Kind, kind_of, spread
from gwtopo.io.delimiters import DELIMITERS, NO_DELIMITER, comma_marks_decimals, find_delimiter
from gwtopo.io.header import COMMENT_MARKS, find_headings
from gwtopo.io.headings import is_unit, name_of
from gwtopo.io.text import read_text, split_rows

_TITLE_LINES = 50
_JUDGED_LINES = 30
_JUDGED_COLUMNS = 100
_JUDGED_CHARACTERS = 2000

#: A number with a little dirt on it, such as ``ca. 1.5`` or ``(1.5)``. No heading looks like it.
_SOILED_NUMBER = re.compile(r"[^\d=:]{0,9}\d+[.,]\d+\D{0,3}")


class DecimalMarkError(InputError):
    """Nothing in a table tells whether its commas mark decimals."""


@dataclass(frozen=True)
class TextTable:
    path: Path
    columns: list[Column]  #: without those that have neither a heading nor a value
    has_header: bool
    preamble: list[str]  #: the lines above the data: titles, comments and the header
    empty_lines: list[int]  #: between the rows


@dataclass(frozen=True)
class _Layout:
    start: int  #: the number of lines above the data
    delimiter: str
    headings: list[str] | None


def read_table(
    path: Path, *, key_names: Collection[str] = (), decimal_mark: str | None = None
) -> TextTable:
    """Read a table as people save it. Every row of data is kept, or the table is refused.

    Parameters
    ----------
    key_names
        For a table of named rows, what the column of their names may be called. A line with such a
        heading is the header. Otherwise the data start where the numbers do.
    decimal_mark
        ``"."`` or ``","``. By default it is found from the cells.
    """
    lines = [line.strip(" ") for line in read_text(path).split("\n")]
    try:
        layout = _keyed_layout(lines, key_names) or _numeric_layout(path, lines, decimal_mark)
        cells, numbers, empty_lines = _read_rows(path, lines, layout, is_keyed=bool(key_names))
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}") from error
    headings = layout.headings or [""] * len(cells)
    usual_mark = decimal_mark_of(
        cell for column in cells[:_JUDGED_COLUMNS] for cell in spread(column)
    )
    columns = []
    for position, (heading, column) in enumerate(zip(headings, cells, strict=True)):
        if heading or any(column):
            mark = decimal_mark or usual_mark or decimal_mark_of(spread(column))
            columns.append(Column(path, position, heading, column, numbers, mark))
    preamble = [line for line in lines[: layout.start] if line]
    return TextTable(path, columns, layout.headings is not None, preamble, empty_lines)


def _is_comment(line: str) -> bool:
    return line.startswith((*COMMENT_MARKS, "```")) and not is_spreadsheet_error(line)


def _keyed_layout(lines: list[str], key_names: Collection[str]) -> _Layout | None:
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
                return _Layout(number + 1, delimiter, cells)
    return None


def _numeric_layout(path: Path, lines: list[str], decimal_mark: str | None) -> _Layout:
    """The last rows show the delimiter and which columns hold values, and so where rows start."""
    numbered = (line for line in reversed(lines) if re.search(r"\d", line))
    last = list(islice((line for line in numbered if not _is_comment(line)), _JUDGED_LINES))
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

    start = _first_row(lines, delimiter, valued)
    if start is None:
        raise InputError(f"{path}: found no header and no rows of numbers")
    if _is_numbered_header(lines[start : start + _JUDGED_LINES], delimiter):
        return _Layout(start + 1, delimiter, [""] * width)
    return _Layout(start, delimiter, find_headings(lines[:start], delimiter, width))


def _has_value(line: str) -> bool:
    pieces = re.split(r"[\s,;|\"]+", line[:_JUDGED_CHARACTERS])
    return any(is_number(piece) or is_clock(piece) for piece in pieces)


def _is_one_column(path: Path, lines: list[str], decimal_mark: str | None) -> bool:
    """Whether the commas of a table are decimal marks, and not its delimiter."""
    if decimal_mark:
        return decimal_mark == "," and not any(line.count(",") > 1 for line in lines[-5:])
    plain = [line for line in lines[:5000] if line and not _is_comment(line)]
    start = next((i for i, line in enumerate(plain) if re.match(r"[-+\u2212]?\d", line)), 0)
    verdict = comma_marks_decimals(plain[start:], plain[start - 1] if start else "")
    if verdict is None:
        raise DecimalMarkError(f"{path}: rows such as {plain[start]!r} may be one number or two")
    return verdict


def _first_row(lines: list[str], delimiter: str, valued: Sequence[int]) -> int | None:
    """The first line of data, where `valued` are the columns that hold numbers or times.

    A damaged row must not pass for a title or a header, so the data take in the lines above their
    first sound row for as long as those are partly data.
    """

    def cells_of(line: str) -> list[str]:
        row = [] if _is_comment(line) else next(split_rows([line], delimiter), [])
        return [row[i] if i < len(row) else "" for i in valued] if row else []

    def is_value(cell: str) -> bool:
        return is_number(cell) or is_clock(cell)

    def is_sound(line: str) -> bool:
        cells = cells_of(line)
        return any(map(is_value, cells)) and all(is_value(c) or is_missing(c) for c in cells)

    start = next((number for number, line in enumerate(lines) if is_sound(line)), None)
    while start and _is_damaged_row(cells_of(lines[start - 1]), lines[start - 1]):
        start -= 1
    return start


def _is_damaged_row(cells: list[str], line: str) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled or all(map(is_unit, filled)):
        return line == '""'
    if any(is_spreadsheet_error(c) or _SOILED_NUMBER.fullmatch(c) for c in filled):
        return True
    numbers = [cell for cell in filled if is_number(cell)]
    counting = [[str(first + i) for i in range(len(numbers))] for first in (0, 1)]
    return any(map(is_missing, filled)) or numbers not in counting  # as in time,1,2


def _is_numbered_header(lines: list[str], delimiter: str) -> bool:
    """Whether the first line is ``0,1,2`` or ``,0,1``, as pandas heads columns without names."""
    first, *rows = (row for row in split_rows(lines, delimiter) if row)
    names = first[1:] if first[0] == "" else first
    if len(first) < 2 or names != [str(i) for i in range(len(names))]:
        return False
    if first[0] == "":
        return True
    # Among rows of whole numbers, or before times that go on evenly from 0, it may well be data.
    leading = [float(row[0]) for row in rows if re.fullmatch(r"-?\d+\.?\d*(e-?\d+)?", row[0])]
    steps = np.diff([0.0, *leading])
    goes_on = len(steps) and steps.min() > steps.max() / 2
    return not goes_on and all(re.search("[.e]", "".join(row)) for row in rows)


def _read_rows(
    path: Path, lines: list[str], layout: _Layout, is_keyed: bool
) -> tuple[list[list[str]], list[int], list[int]]:
    """The cells of each column, the line of each row, and the empty lines between rows."""
    body = lines[layout.start :]
    if not is_keyed:  # a row's name may start with any character
        body = ["#" if _is_comment(line) else line for line in body]
    columns: list[list[str]] = [[] for _ in layout.headings or ()]
    header = [heading.lower() for heading in layout.headings or ()]
    numbers: list[int] = []
    empty_lines: list[int] = []
    for number, row in enumerate(split_rows(body, layout.delimiter), layout.start + 1):
        line = lines[number - 1]
        if not any(row) and line != '""':  # which is how pandas writes a lone missing value
            empty_lines.append(number)
            continue
        if _is_comment(line) and not any(row[1:]):
            continue
        may_be_header = is_keyed and header and row[0].lower() == header[0]
        if may_be_header and [cell.lower() for cell in row] == header:
            continue  # the header again, where files were joined
        columns = columns or [[] for _ in row]
        if len(row) != len(columns):
            if any(row[len(columns) :]):
                raise InputError(
                    f"{path}, line {number}: more cells than the table's {len(columns)} columns"
                )
            row = [*row, *[""] * len(columns)][: len(columns)]
        for column, cell in zip(columns, row, strict=True):
            column.append(cell)
        numbers.append(number)
    between = [n for n in empty_lines if numbers and numbers[0] < n < numbers[-1]]
    return columns, numbers, between
