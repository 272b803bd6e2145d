"""Which columns of a run are features, the matrix of them, and writing it to a file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.files import atomic
from gwtopo.errors import InputError, RunError, suggest
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.events.settings.config import Config
from gwtopo.io.hdf5 import create_hdf5
from gwtopo.io.text import write_csv


def feature_names(results: Results, bayes: bool = False, odds: bool = False) -> list[str]:
    """The default features of a finished run, and if asked, those of these two statistics."""
    results.require_finished()
    stored = set(results.column_names())
    requested = requested_statistics(results.config, results.name, bayes, odds)
    declared = Analysis(results.config, results.noise).features(requested)
    return [name for name in declared if name in stored]


def requested_statistics(config: Config, name: str, bayes: bool, odds: bool) -> list[str]:
    """Their names. Refuses the run or the settings `name`, if they lack one."""
    requested = [statistic for statistic, is_on in {"bayes": bayes, "odds": odds}.items() if is_on]
    for statistic in requested:
        if statistic not in config.wanted:
            raise InputError(
                f"{name}: has no log_{statistic} from templates. A new run of the preset 'g2net' "
                "has it, for events in two or more detectors"
            )
    return requested


@dataclass(frozen=True)
class Features:
    ids: list[str]
    labels: np.ndarray  #: int8, with -1 for none
    names: list[str]
    matrix: np.ndarray  #: (events, features), float32; NaN for what a dead detector would give


def read_features(results: Results, names: list[str]) -> Features:
    matrix = np.empty((results.analysed, len(names)), np.float32)
    keys = []
    row = 0
    for part in results.parts(["id", "label", *names]):
        matrix[row : row + len(part)] = np.array([part[name].to_numpy() for name in names]).T
        keys.append(part.select(["id", "label"]).take(np.arange(len(part))))
        row += len(part)
    if np.isinf(matrix).any():
        name = names[np.argmax(np.isinf(matrix).any(axis=0))]
        raise RunError(f"{results.name}: the column {name} is not finite")
    known = pa.concat_tables(keys)
    return Features(known["id"].to_pylist(), known["label"].fill_null(-1).to_numpy(), names, matrix)


def _parquet(path: Path, features: Features) -> None:
    labels = pa.array(features.labels, mask=features.labels < 0)
    arrays = (pa.array(values, from_pandas=True) for values in features.matrix.T)  # NaN is null
    columns = dict(zip(features.names, arrays, strict=True))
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
    with create_hdf5(path) as file:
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
