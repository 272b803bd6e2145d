"""Tables keyed by event id: labels, true parameters and outside scores."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.text import from_text, parse_number, read_text, split_rows

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(_MISSING, math.nan)
_NUMERIC_ID = re.compile(r"\d+([.,]\d*)?(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class IdTable:
    """A text table whose header has an ``id`` column. Other names are folded to lower case."""

    path: Path
    ids: list[str]
    lines: list[int]
    cells: dict[str, list[str]]

    def numbers(self, name: str) -> np.ndarray:
        """One column, with NaN for missing values."""
        known: dict[str, float] = {}
        values = np.empty(len(self.ids))
        for row, cell in enumerate(self.cells[name]):
            if cell not in known:
                word = from_text(cell).lower()
                try:
                    known[cell] = _WORDS[word] if word in _WORDS else parse_number(word)
                except ValueError as error:
                    raise InputError(f"{self.where(row)}: in {name}, {error}") from None
            values[row] = known[cell]
        return values

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def rows_of(self, ids: Sequence[str]) -> np.ndarray:
        """The row of each of `ids`, or -1. Rows for other ids are ignored."""
        index = {name: row for row, name in enumerate(self.ids)}
        rows = np.array([index.get(name, -1) for name in ids], dtype=np.int64)
        self._refuse_damage([name for name in ids if name not in index], index.keys() - set(ids))
        if len(index) < len(self.ids):
            repeated = [name for name, count in Counter(self.ids).items() if count > 1]
            raise InputError(f"{self.path}: these ids have more than one row: {some(repeated)}")
        return rows

    def _refuse_damage(self, without_row: list[str], without_event: set[str]) -> None:
        def rounded(name: str) -> str:  # a spreadsheet shows large numbers to three digits
            value = float(name.replace(",", "."))
            return f"{value:.2e}" if "e" in name.lower() or value >= 1e11 else f"{value:.0f}"

        candidates = [name for name in without_row if _NUMERIC_ID.fullmatch(name)]
        originals = {rounded(name): name for name in candidates}
        originals |= {f"{float(name.replace(',', '.')):.0f}": name for name in candidates}
        for name in sorted(filter(_NUMERIC_ID.fullmatch, without_event)):
            original = originals.get(rounded(name))
            is_rewritten = original and (len(name) != len(original) or not name.isalnum())
            if is_rewritten:
                raise InputError(
                    f"{self.where(self.ids.index(name))}: the id {name!r} looks like the event "
                    f"{original!r} after a spreadsheet turned it into a number. Use the original "
                    "file, or import the id column as text."
                )


def read_table(
    path: Path, wanted: Callable[[str], bool], default_name: str | None = None
) -> IdTable:
    """Read the ids and the `wanted` columns. Titles above the header and blank rows are skipped.

    A file of two columns and no header is read as ``id`` and `default_name`, if that is given.
    """
    lines = read_text(path).split("\n")
    try:
        start, delimiter, header = _find_header(path, lines, default_name)
        kept = {name: i for i, name in enumerate(header) if wanted(name)}
        if repeated := [name for name in (*kept, "id") if header.count(name) > 1]:
            raise InputError(f"{path}: more than one column is named {some(repeated)}")
        table = IdTable(path, [], [], {name: [] for name in kept})
        key = header.index("id")
        for line, row in enumerate(split_rows(lines[start:], delimiter), start + 1):
            if not any(row) or (row[0].startswith("#") and not any(row[1:])):
                continue
            if any(row[len(header) :]):
                raise InputError(f"{path}, line {line}: more cells than the header has names")
            row += [""] * (len(header) - len(row))
            if row[key].lower() == "id":  # the header again, where files were joined
                continue
            table.ids.append(from_text(row[key]))
            table.lines.append(line)
            for name, column in kept.items():
                table.cells[name].append(row[column])
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}") from error
    return table


def _find_header(
    path: Path, lines: list[str], default_name: str | None
) -> tuple[int, str, list[str]]:
    """The number of lines before the data, the delimiter, and the columns' names."""
    attempts = [
        (number, delimiter, next(split_rows([line.lstrip("# ")], delimiter), []))
        for delimiter in _DELIMITERS
        for number, line in enumerate(lines[:_TITLE_LINES])
    ]
    for number, delimiter, cells in attempts:
        names = ["_".join(cell.lower().split()) for cell in cells]
        if "id" in names and sum(map(bool, names)) > 1:
            return number + 1, delimiter, names
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    for number, delimiter, cells in attempts:
        if default_name and number == first and len(cells) == 2 and cells[1][:1].isdigit():
            return number, delimiter, ["id", default_name]
    raise InputError(
        f"{path}: found no header with an 'id' column; it starts {lines[first][:60]!r}"
    )
