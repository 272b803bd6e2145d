"""Write a feature matrix with its ids and labels, in the format that the file's name says."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.files import atomic
from gwtopo.errors import InputError, suggest
from gwtopo.io.text import write_csv
from gwtopo.learn.features import Features


def _parquet(path: Path, features: Features) -> None:
    labels = pa.array(features.labels, mask=features.labels < 0)
    columns = dict(zip(features.names, features.matrix.T, strict=True))
    with atomic(path) as draft:
        pq.write_table(pa.table({"id": features.ids, "label": labels} | columns), draft)


def _npz(path: Path, features: Features) -> None:
    with atomic(path) as draft, draft.open("wb") as file:
        text: dict[str, Any] = {
            "id": np.array(features.ids),
            "feature_names": np.array(features.names),
        }
        np.savez(file, features=features.matrix, label=features.labels, **text)


def _hdf5(path: Path, features: Features) -> None:
    with atomic(path) as draft, h5py.File(draft, "w", locking=False) as file:
        file["features"] = features.matrix
        file["label"] = features.labels
        file.create_dataset("id", data=features.ids, dtype=h5py.string_dtype())
        file.create_dataset("feature_names", data=features.names, dtype=h5py.string_dtype())


def _csv(path: Path, features: Features) -> None:
    events = zip(features.ids, features.labels.tolist(), features.matrix, strict=True)
    rows = ([name, label if label >= 0 else None, *values] for name, label, values in events)
    write_csv(path, ["id", "label", *features.names], rows)


_WRITERS = {".parquet": _parquet, ".npz": _npz, ".h5": _hdf5, ".hdf5": _hdf5, ".csv": _csv}


def writer_for(path: Path) -> Callable[[Path, Features], None]:
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: the ending must name a format. {suggest(suffix, _WRITERS)}")
    return _WRITERS[suffix]
