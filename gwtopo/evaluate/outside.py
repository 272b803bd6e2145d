"""Scores from elsewhere, such as a user's own classifier, matched to a run's events by id."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.io.tables import read_table


def read_scores(path: Path, ids: Sequence[str]) -> dict[str, np.ndarray]:
    """Each numeric column of a text table, with NaN for the events that it leaves out."""
    table = read_table(path, lambda name: name not in ("", "id", "label"), "target")
    rows = table.rows_of(ids)
    if not table.cells or (rows < 0).all():
        raise InputError(f"{path}: has no score for any labelled event, such as {some(ids, 1)}")
    names = {name: path.stem + f".{name}" * (len(table.cells) > 1) for name in table.cells}
    return {names[name]: np.append(table.numbers(name), np.nan)[rows] for name in table.cells}
