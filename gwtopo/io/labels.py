"""Labels and true source parameters, matched to a corpus's events by id."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.tables import read_table

LABELS_FILE = "training_labels.csv"
PARAMETERS_FILE = "true_parameters.csv"

_LABEL_NAMES = ("target", "label")

#: ``label`` and any ``true_*`` columns, in the order of the events, with NaN where unknown.
Truth = dict[str, np.ndarray]


def read_truth(path: Path, ids: Sequence[str], *, need_label: bool = True) -> Truth:
    table = read_table(
        path, lambda name: name in _LABEL_NAMES or name.startswith("true_"), "target"
    )
    rows = table.rows_of(ids)
    columns = {_spell(name): table.numbers(name) for name in table.cells if "true_" in name}
    label_name = next((name for name in _LABEL_NAMES if name in table.cells), None)
    if label_name:
        columns["label"] = labels = table.numbers(label_name)
        for row in np.flatnonzero(~np.isnan(labels) & (labels != 0) & (labels != 1))[:1]:
            cell = table.cells[label_name][row]
            raise InputError(f"{table.where(row)}: a label must be 0 or 1, not {cell!r}")
    elif need_label:
        raise InputError(f"{path}: there is no column named 'target' or 'label'")
    return {name: np.append(values, np.nan)[rows] for name, values in columns.items()}


def _spell(name: str) -> str:
    """Give a detector at the end of a lower-cased name its capital back: ``true_snr_H1``."""
    stem, _, last = name.rpartition("_")
    return f"{stem}_{last.upper()}" if last in ("h1", "l1", "v1", "k1", "g1") else name
