"""Find the headings of a table among the lines above its data."""

from collections.abc import Sequence

from gwtopo.io.tables.cells import is_number, is_spreadsheet_error
from gwtopo.io.tables.delimiters import NO_DELIMITER
from gwtopo.io.tables.headings import (
    is_unit,
    names_frequency,
    names_time,
    split_headings,
    with_unit,
)

_MARKS = "#% "


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not is_spreadsheet_error(line)


def find_headings(preamble: Sequence[str], delimiter: str, width: int) -> list[str] | None:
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
    ways = split_headings(line.lstrip(_MARKS), delimiter)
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
    for cells in split_headings(line.lstrip(_MARKS), delimiter):
        filled = [cell for cell in cells if cell]
        if len(cells) >= width and 2 * sum(map(is_unit, filled)) >= len(filled):
            return cells[:width] if is_unit(cells[0]) else None
        if len(cells) == 2 and all(map(is_unit, cells)):
            return [cells[0], *[cells[1]] * (width - 1)]
    return None
