"""Which columns of a run are features, the matrix of them, and writing it to a file."""

import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gwtopo.common.files import atomic
from gwtopo.errors import InputError, RunError, suggest
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.events.settings.config import Config
from gwtopo.io.hdf5 import create_hdf5
from gwtopo.io.text import write_csv

#: A batch of features has about so many values.
_BATCH_VALUES = 2**21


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
    """A float32 matrix of ``(events, names)``, which is read in batches whenever it is needed.

    It has NaN for what a dead detector would give.
    """

    ids: pa.Array
    labels: np.ndarray  #: int8, with -1 for none
    names: list[str]
    read: Callable[[], Iterable[np.ndarray]]

    @classmethod
    def of(cls, ids: Iterable, labels: np.ndarray, names: list[str], matrix: np.ndarray) -> Self:
        """Of a `matrix` that is in memory."""
        return cls(pa.array(map(str, ids), pa.string()), labels, names, lambda: [matrix])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.labels), len(self.names)

    def batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each with the rows that it holds."""
        start = 0
        for batch in self.read():
            yield slice(start, start + len(batch)), batch
            start += len(batch)

    def matrix(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The whole of it, or only some rising `rows`."""
        rows = np.arange(len(self.labels)) if rows is None else rows
        matrix = np.empty((len(rows), len(self.names)), np.float32)
        for held, batch in self.batches():
            first, last = np.searchsorted(rows, [held.start, held.stop])
            matrix[first:last] = batch[rows[first:last] - held.start]
            if last == len(rows):
                break
        return matrix


def read_features(results: Results, names: list[str]) -> Features:
    known = results.table(["id", "label"])
    labels = known["label"].fill_null(-1).to_numpy()
    return Features(known["id"].combine_chunks(), labels, names, partial(_read, results, names))


def _read(results: Results, names: list[str]) -> Iterator[np.ndarray]:
    """Parts are joined into batches, since a model's trees are slow to walk for a few events."""
    pending: list[np.ndarray] = []
    for part in results.parts(names):
        columns = np.array([column.to_numpy() for column in part.columns], np.float32)
        if (is_infinite := np.isinf(columns).any(axis=1)).any():
            name = names[is_infinite.argmax()]
            raise RunError(f"{results.name}: the column {name} is not finite")
        if sum(matrix.size for matrix in pending) >= _BATCH_VALUES:
            yield np.concatenate(pending)
            pending = []
        pending.append(columns.T)
    yield np.concatenate(pending)


def _parquet(path: Path, features: Features) -> None:
    columns = [(name, pa.float32()) for name in features.names]
    schema = pa.schema([("id", pa.string()), ("label", pa.int8()), *columns])
    with (
        atomic(path) as draft,
        pq.ParquetWriter(draft, schema, use_dictionary=False, write_page_checksum=True) as writer,
    ):
        for rows, batch in features.batches():
            labels = pa.array(features.labels[rows], mask=features.labels[rows] < 0)
            values = (pa.array(column, from_pandas=True) for column in batch.T)  # NaN is null
            writer.write_table(pa.table([features.ids[rows], labels, *values], schema=schema))


def _npz(path: Path, features: Features) -> None:
    """As `numpy.savez` would write it, but without a whole array in memory."""
    text = np.dtype(f"U{pc.max(pc.utf8_length(features.ids)).as_py()}")
    ids = (np.array(features.ids[rows].to_pylist(), text) for rows in _slices(features))
    with atomic(path) as draft, zipfile.ZipFile(draft, "w") as archive:

        def add(name: str, shape: tuple, dtype: np.dtype, batches: Iterable[np.ndarray]) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                file.writelines(batch.tobytes() for batch in batches)

        add("features", features.shape, np.dtype(np.float32), features.read())
        add("id", features.shape[:1], text, ids)
        for name, small in ("label", features.labels), ("feature_names", np.array(features.names)):
            add(name, small.shape, small.dtype, [small])


def _slices(features: Features, size: int = 2**14) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, len(features.labels), size))


def _hdf5(path: Path, features: Features) -> None:
    with create_hdf5(path) as file:
        file["label"] = features.labels
        file.create_dataset("feature_names", data=features.names, dtype=h5py.string_dtype())
        ids = file.create_dataset("id", features.shape[:1], h5py.string_dtype())
        matrix = file.create_dataset("features", features.shape, np.float32)
        for rows, batch in features.batches():
            ids[rows] = features.ids[rows].to_pylist()
            matrix[rows] = batch
            file.require_written()


def _csv(path: Path, features: Features) -> None:
    def lines() -> Iterator[list]:
        for rows, batch in features.batches():
            known = features.ids[rows].to_pylist(), features.labels[rows].tolist()
            for name, label, values in zip(*known, batch, strict=True):
                yield [name, label if label >= 0 else None, *values]

    write_csv(path, ["id", "label", *features.names], lines())


_WRITERS = {".parquet": _parquet, ".npz": _npz, ".h5": _hdf5, ".hdf5": _hdf5, ".csv": _csv}


def writer_for(path: Path) -> Callable[[Path, Features], None]:
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: the ending must name a format. {suggest(suffix, _WRITERS)}")
    return _WRITERS[suffix]
