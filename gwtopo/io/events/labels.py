"""Labels and true source parameters, matched to a corpus's events by id."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwtopo.common.messages import note
from gwtopo.errors import InputError, some
from gwtopo.io.tables.columns import Column
from gwtopo.io.tables.ids import read_event_table

LABELS_FILE = "training_labels.csv"
PARAMETERS_FILE = "true_parameters.csv"


LABEL_NAMES = ("target", "label")

#: ``label`` and any ``true_*`` columns, in the order of the events, with NaN where unknown.
Truth = dict[str, np.ndarray]


def read_truth(
    path: Path, ids: Sequence[str], *, need_label: bool = True, origin: str | None = None
) -> Truth:
    """Read the labels and ``true_*`` columns of the events `ids` from a table.

    If `path` is only a temporary copy, `origin` is what the log calls the table.
    """
    table = read_event_table(
        path, ids, lambda name: name in LABEL_NAMES or name.startswith("true_")
    )
    taken = [name for name in table.columns if name.startswith("true_")]
    truth = {spell_truth(name): table.numbers(name) for name in taken}
    label_name = next((name for name in LABEL_NAMES if name in table.columns), None)
    if label_name:
        require_binary(table.columns[label_name])
        truth["label"] = table.numbers(label_name)
        taken.insert(0, label_name)
    elif need_label:
        raise InputError(f"{path}: there is no column named 'target' or 'label'")
    matched = f"{len(table.events):,} of {len(ids):,} events"
    note(f"{origin or path}: took {some(taken) or 'nothing'} for {matched}, by {table.key.title}")
    return truth


def require_binary(column: Column) -> None:
    labels = column.numbers()
    bad_rows = np.flatnonzero(~np.isnan(labels) & (labels != 0) & (labels != 1))
    if len(bad_rows):
        row = bad_rows[0]
        raise InputError(f"{column.where(row)}: a label must be 0 or 1, not {column.cells[row]!r}")


def spell_truth(name: str) -> str:
    """Give a detector at the end of a lower-cased name its capital back: ``true_snr_H1``."""
    stem, _, last = name.rpartition("_")
    return f"{stem}_{last.upper()}" if last in ("h1", "l1", "v1", "k1", "g1") else name
