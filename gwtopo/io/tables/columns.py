"""One column of a text table, and what kind of values it holds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.tables.cells import clock_seconds, is_clock, is_missing, is_number, to_number
from gwtopo.io.tables.headings import name_of, names_index

_JUDGED_CELLS = 50
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}

#: A counter may wrap or skip, but at least this share of its steps are 1.
_COUNTING_STEPS = 0.9


class Kind(StrEnum):
    """What the cells of a column hold."""

    NUMBERS = "numbers"
    CLOCK = "clock"
    TEXT = "text"
    EMPTY = "empty"


def kind_of(cells: Sequence[str]) -> Kind:
    """What most cells are, so that one bad cell does not turn a column of numbers into text."""
    judged: Sequence[str] = [cell for cell in spread(cells) if not is_missing(cell)]
    judged = judged or spread([cell for cell in cells if not is_missing(cell)])
    if not judged:
        return Kind.EMPTY
    if 2 * sum(map(is_number, judged)) >= len(judged):
        return Kind.NUMBERS
    if 2 * sum(map(is_clock, judged)) >= len(judged):
        return Kind.CLOCK
    return Kind.TEXT


def spread(cells: Sequence[str]) -> Sequence[str]:
    """A few cells from all along a column."""
    return cells[:: max(1, len(cells) // _JUDGED_CELLS)]


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column as text, which are parsed when their values are first needed."""

    path: Path
    position: int  #: in its table, from 0
    heading: str  #: as the file spells it, with any unit; empty if there is none
    cells: Sequence[str]
    lines: Sequence[int]  #: of each cell in the file, from 1
    decimal_mark: str | None = None

    @property
    def name(self) -> str:
        return name_of(self.heading)

    @property
    def title(self) -> str:
        """What messages call it."""
        return repr(self.heading) if self.heading else f"column {self.position + 1}"

    def where(self, row: int) -> str:
        """The file and line of a cell, for messages."""
        return f"{self.path}, line {self.lines[row]}"

    def take(self, rows: Sequence[int]) -> Self:
        cells = [self.cells[row] for row in rows]
        return replace(self, cells=cells, lines=[self.lines[row] for row in rows])

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.cells)

    @property
    def holds_truth_values(self) -> bool:
        return all(is_missing(c) or c.lower() in _TRUTH_VALUES for c in spread(self.cells))

    def numbers(self) -> np.ndarray:
        """Its values, with NaN for missing ones. A cell that is no number is refused."""
        values, problem = self._parsed
        if problem:
            raise problem
        return values

    @property
    def values(self) -> np.ndarray:
        """Its values, with NaN for any cell that is no number. A clock's are in seconds."""
        return self._parsed[0]

    @cached_property
    def _parsed(self) -> tuple[np.ndarray, InputError | None]:
        """The values, and an error about the first cell that is no number, if any is."""
        if self.kind == Kind.CLOCK:
            seconds = clock_seconds(self.cells)
            return seconds, InputError(f"{self.where(0)}: {self.title} holds times, not numbers")
        with suppress(ValueError):  # nearly every column is plain, and needs no closer look
            if self.decimal_mark != ",":
                return np.array([cell or "nan" for cell in self.cells], dtype=float), None
            if not any("." in cell for cell in self.cells):
                return np.array([cell.replace(",", ".") for cell in self.cells], dtype=float), None
        values = np.full(len(self.cells), np.nan)
        problem: InputError | None = None
        for row, cell in enumerate(self.cells):
            try:
                truth = _TRUTH_VALUES.get(cell.lower())
                values[row] = to_number(cell, self.decimal_mark) if truth is None else truth
            except InputError as error:
                problem = problem or type(error)(f"{self.where(row)}: in {self.title}, {error}")
        return values, problem

    @cached_property
    def steps(self) -> np.ndarray:
        """The difference from each value to the next; NaN where either is not finite."""
        with np.errstate(all="ignore"):
            return np.diff(np.where(np.isfinite(self.values), self.values, np.nan))

    @property
    def holds_whole_numbers(self) -> bool:
        return self.kind == Kind.NUMBERS and bool((self.values == np.round(self.values)).all())

    @cached_property
    def is_index(self) -> bool:
        """Whether it numbers the rows: it counts them, or rises and is headed as an index is."""
        if len(self.cells) < 2 or not self.holds_whole_numbers:
            return False
        counting = np.mean(self.steps == 1)
        if names_index(self.heading):
            return bool(counting >= 0.5 or np.mean(self.steps > 0) >= _COUNTING_STEPS)
        return bool(counting >= _COUNTING_STEPS)
