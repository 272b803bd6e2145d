"""The user's folds or groups for cross-validation, matched to a run's events by id."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.events.frames import PARQUET, by_event, read_parquet
from gwtopo.io.tables.cells import is_missing
from gwtopo.io.tables.headings import words_of
from gwtopo.io.tables.ids import RUN, read_event_table
from gwtopo.io.text import from_text

_WORDS = {"fold": {"fold", "folds", "kfold"}, "group": {"group", "groups"}}


def read_groups(given: Any, what: str, ids: Sequence[str], run: Sequence[str]) -> np.ndarray:
    """The ``"fold"`` or ``"group"`` of each of `ids`, which is None or NaN where there is none.

    `given` is a table's path, a pandas object or a mapping. `run` is as for `read_event_table`.
    """
    origin = str(given) if isinstance(given, Path) else f"{what}s"
    if isinstance(given, Path) and given.suffix.lower() not in PARQUET:
        table = read_event_table(given, ids, lambda name: True, run)
        cells = table.columns[_column(table.columns, what, origin)].cells
        values = np.full(len(ids), None)
        values[table.events] = [None if is_missing(cell) else from_text(cell) for cell in cells]
        return values
    if isinstance(given, Path):
        frame = by_event(read_parquet(given), ids, f"{what}s in {given}", "it is a file", run)
    else:
        frame = by_event(given, ids, origin, "their index does not name the events", run)
    return frame[_column(frame.columns.tolist(), what, origin)].to_numpy(object)


def _column(names: Collection[str], what: str, origin: str) -> str:
    """The one that is named for `what`, or else the only one."""
    named = [name for name in names if _WORDS[what] & set(words_of(name))]
    candidates = named or [name for name in names if name not in (RUN, "label", "")]
    if what in candidates:
        return what
    if len(candidates) != 1:
        found = f", only {some(list(names))}" if names else ""
        raise InputError(f"{origin}: has no column named {what!r}{found}")
    return candidates[0]
