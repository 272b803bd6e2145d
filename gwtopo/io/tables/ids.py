"""Tables with a row for each event, matched to a corpus by id."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.tables.columns import Column
from gwtopo.io.tables.reader import TextTable, read_table
from gwtopo.io.text import from_text

#: In a table of several runs, this column names each row's.
RUN = "run"

_ID_NAMES = ("id", "event_id", "filename", "file_name", "file")
_NUMERIC_ID = re.compile(r"\d+([.,]\d*)?(e[+-]?\d+)?", re.IGNORECASE)
_ENDING = re.compile(r"\.(npy|wav|flac|mat|edf|bdf|txt|csv|tsv|dat)$", re.IGNORECASE)


def _file_stem(cell: str) -> str:
    return _ENDING.sub("", re.split(r"[/\\]", cell)[-1])


#: The ways in which a cell may spell an id.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    from_text,
    str,
    _file_stem,
    lambda cell: _file_stem(from_text(cell)),
    lambda cell: re.sub(r"^b'(.*)'$", r"\1", cell),  # bytes from HDF5, as pandas prints them
    lambda cell: unicodedata.normalize("NFC", cell),  # macOS stores an accent apart from its letter
    lambda cell: unicodedata.normalize("NFD", cell),
)


@dataclass(frozen=True)
class EventTable:
    """The rows of a table that belong to some events. Rows for other ids are left out."""

    key: Column  #: the ids
    columns: dict[str, Column]  #: the others, by their names in lower case
    events: np.ndarray  #: for each row, the place of its event in the corpus
    event_count: int

    def numbers(self, name: str) -> np.ndarray:
        """One column in the order of the events, with NaN where an event has no value."""
        values = np.full(self.event_count, np.nan)
        values[self.events] = self.columns[name].numbers()
        return values


def read_event_table(
    path: Path, ids: Sequence[str], wanted: Callable[[str], bool], run: Sequence[str] = ()
) -> EventTable:
    """Read the `wanted` columns for the events `ids`, whose `run` has one of some names.

    A table of two columns and no header is read as ``id`` and ``target``.
    """
    key, named = _name_columns(read_table(path, key_names=_ID_NAMES))
    if runs := dict(named).get(RUN):
        own = rows_of_run(key.cells, list(map(from_text, runs.cells)), run)
        key, named = key.take(own), [(name, column.take(own)) for name, column in named]
    named = [(name, column) for name, column in named if name == key.name or wanted(name)]
    counts = Counter([key.name, *(name for name, _ in named)])
    if repeated := [name for name in counts if counts[name] > 1 and name]:
        raise InputError(f"{path}: more than one column is named {some(repeated)}")

    places = {name: place for place, name in enumerate(ids)}
    spelled = _spell(key.cells, places)
    if not places.keys() >= set(spelled):
        originals = {_as_read(name): name for name in places.keys() - spelled}
        spelled = [name if name in places else originals.get(name, name) for name in spelled]
    _refuse_damage(key, spelled, ids)
    if len(set(spelled)) < len(spelled):
        repeated = [name for name, count in Counter(spelled).items() if count > 1 and name]
        if repeated:
            raise InputError(f"{path}: these ids have more than one row: {some(repeated)}")
    rows = [row for row, name in enumerate(spelled) if name in places]
    events = np.array([places[spelled[row]] for row in rows], dtype=np.int64)
    return EventTable(key, {name: column.take(rows) for name, column in named}, events, len(ids))


def rows_of_run(ids: Sequence[object], runs: Sequence[str], names: Sequence[str]) -> list[int]:
    """Those of a table of several `runs` that belong to the one with the first of some `names`.

    They are all of its rows if the `ids` alone tell the events apart, or if no name is known.
    """
    name = next(filter(set(runs).__contains__, names), None)
    takes_all = name is None or len(set(ids)) == len(ids)
    return [row for row, run in enumerate(runs) if takes_all or run == name]


def _name_columns(table: TextTable) -> tuple[Column, list[tuple[str, Column]]]:
    """The column of ids, and the others with their names."""
    columns = table.columns
    if not table.has_header and len(columns) == 2:
        return columns[0], [("target", columns[1])]
    keys = [column for name in _ID_NAMES for column in columns if column.name == name]
    if not keys and table.has_header and columns and not columns[0].heading:
        # pandas leaves its index without a name. It holds the ids, unless it counts the rows.
        keys = [] if columns[0].is_index else columns[:1]
    if not keys:
        start = table.preamble[-1] if table.preamble else columns[0].cells[0]
        raise InputError(
            f"{table.path}: found no header with an 'id' column; it starts {start[:60]!r}"
        )
    return keys[0], [(column.name, column) for column in columns if column is not keys[0]]


def _spell(cells: Sequence[str], events: dict[str, int]) -> list[str]:
    """The id of each row. Where a cell could mean two events, the file's usual spelling decides."""
    plain = list(map(from_text, cells))
    if len(events.keys() & plain) == min(len(cells), len(events)):
        return plain
    readings = [list(map(spelling, cells)) for spelling in _SPELLINGS]
    readings.sort(key=lambda names: -len(events.keys() & names))
    return [
        next((name for name in names if name in events), fallback)
        for fallback, *names in zip(plain, *readings, strict=True)
    ]


def _as_read(name: str) -> str:
    """An id as the table reader gives its cell: without line breaks, or blanks around them."""
    return "".join(line.strip(" ") for line in re.split(r"[\r\n]", name)).strip()


def _refuse_damage(key: Column, spelled: list[str], ids: Sequence[str]) -> None:
    """Refuse ids that a spreadsheet has turned into numbers, such as ``0012`` into ``12``.

    Such an id matches no event, but has the value of one that has no row.
    """

    def rounded(name: str) -> str:  # a spreadsheet shows large numbers to three digits
        value = float(name.replace(",", "."))
        return f"{value:.2e}" if "e" in name.lower() or value >= 1e11 else f"{value:.0f}"

    candidates = sorted(filter(_NUMERIC_ID.fullmatch, set(ids) - set(spelled)))
    originals = {rounded(name): name for name in candidates}
    originals |= {f"{float(name.replace(',', '.')):.0f}": name for name in candidates}
    for name in sorted(filter(_NUMERIC_ID.fullmatch, set(spelled) - set(ids))):
        original = originals.get(rounded(name))
        is_rewritten = original and (len(name) != len(original) or not name.isalnum())
        if is_rewritten:
            raise InputError(
                f"{key.where(spelled.index(name))}: the id {name!r} looks like the event "
                f"{original!r} after a spreadsheet turned it into a number. Use the original "
                "file, or import the id column as text."
            )
