"""The one reader of text tables, behind labels, scores, noise curves and series.

It finds the delimiter, the header, any row of units and the decimal mark, and returns the columns.
What a column is for is left to the caller, who can ask each what it holds.
"""

import csv
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from gwtopo.errors import InputError
from gwtopo.io.tables.cells import decimal_mark_of
from gwtopo.io.tables.columns import Column, spread
from gwtopo.io.tables.layout import TableLayout, is_comment, keyed_layout, numeric_layout
from gwtopo.io.text import read_text, split_rows

_JUDGED_COLUMNS = 100


@dataclass(frozen=True)
class TextTable:
    """The columns of a text file, and the lines that surround them."""

    path: Path
    columns: list[Column]  #: without those that have neither a heading nor a value
    has_header: bool
    preamble: list[str]  #: the lines above the data: titles, comments and the header
    empty_lines: list[int]  #: between the rows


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
    return table_of(path, read_text(path).split("\n"), key_names, decimal_mark)


def table_of(
    path: Path, lines: list[str], key_names: Collection[str] = (), decimal_mark: str | None = None
) -> TextTable:
    """As `read_table`, from the `lines` of a file."""
    lines = [line.strip(" ") for line in lines]
    try:
        layout = keyed_layout(lines, key_names) or numeric_layout(path, lines, decimal_mark)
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


def _read_rows(
    path: Path, lines: list[str], layout: TableLayout, is_keyed: bool
) -> tuple[list[list[str]], list[int], list[int]]:
    """The cells of each column, the line of each row, and the empty lines between rows."""
    body = lines[layout.start :]
    if not is_keyed:  # a row's name may start with any character
        body = ["#" if is_comment(line) else line for line in body]
    columns: list[list[str]] = [[] for _ in layout.headings or ()]
    header = [heading.lower() for heading in layout.headings or ()]
    numbers: list[int] = []
    empty_lines: list[int] = []
    for number, row in enumerate(split_rows(body, layout.delimiter), layout.start + 1):
        line = lines[number - 1]
        if not any(row) and line != '""':  # which is how pandas writes a lone missing value
            empty_lines.append(number)
            continue
        if is_comment(line) and not any(row[1:]):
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
