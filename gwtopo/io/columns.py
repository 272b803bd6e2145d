"""Columns of numbers in a text file, with any usual delimiter, title and header."""

import csv
import re
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.text import parse_number, read_text, split_rows

_SAMPLE_LINES = 200
_NUMBER = re.compile(r"[-+.]?\d[\d.,eE+-]*")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # which is no comment


def read_columns(path: Path) -> tuple[list[str], np.ndarray]:
    """The header's names (none if there is no header) and the ``(rows, columns)`` of numbers."""
    lines = read_text(path).split("\n")
    data = [line for line in lines[-_SAMPLE_LINES:] if re.match(r"""[\s"';,|]*[-+.]?\d""", line)]
    delimiter = _delimiter(data)
    header: list[str] = []
    rows: list[list[float]] = []
    doubt = ""
    try:
        for number, cells in enumerate(split_rows(lines, delimiter), 1):
            cells = _trim(cells)
            if cells and _SPREADSHEET_ERROR.fullmatch(cells[0]):
                raise InputError(f"{path}, line {number}: {cells[0]!r} is not a number")
            if not cells or cells[0].startswith(("#", "%")):
                if cells and not rows:
                    header, doubt = _trim([cells[0].lstrip("#% "), *cells[1:]]), ""
                continue
            try:
                rows.append([parse_number(cell) for cell in cells])
            except ValueError as error:
                if rows or (len(cells) > 1 and _NUMBER.fullmatch(cells[0])):
                    raise InputError(f"{path}, line {number}: {error}") from None
                header, doubt = cells, f"{path}, line {number}: {error}"
            if rows and len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} columns, but {len(rows[0])} above"
                )
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}") from error
    if not rows:
        raise InputError(f"{path}: found no rows of numbers")
    if doubt and len(header) == len(rows[0]) and any(map(_NUMBER.fullmatch, header)):
        raise InputError(doubt)  # what was taken for a header is a row with a bad cell
    return (header if len(header) == len(rows[0]) else []), np.array(rows)


def _trim(cells: list[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves on either side of a table."""
    if cells and cells[0] and cells[-1]:
        return cells
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _delimiter(lines: list[str]) -> str:
    """A comma counts only if nothing else divides the cells, since it may be a decimal mark."""
    for delimiter in ";\t|":
        if lines and all(delimiter in line for line in lines):
            return delimiter
    spaced = any(re.search(r"[\d\"] +[-+.\d\"]", line) for line in lines)
    return " " if spaced else ","
