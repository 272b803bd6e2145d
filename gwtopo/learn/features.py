"""Which columns of a run are features, the matrix of them, and writing it to a file."""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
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
from gwtopo.io.events.named import GPS_COLUMNS
from gwtopo.io.hdf5 import NewHdf5, create_hdf5
from gwtopo.io.text import write_csv
from gwtopo.statistics.columns import STRATA
from gwtopo.statistics.paper import OF_THE_TESTS

#: A batch of features has about so many values.
_BATCH_VALUES = 2**21


def feature_names(results: Results, **asked: bool) -> list[str]:
    """The default features of a finished run, and those of the statistics that are `asked` for."""
    results.require_finished()
    stored = set(results.column_names())
    requested = requested_statistics(results.config, results.name, **asked)
    declared = Analysis(results.config, results.noise).features(requested)
    return [name for name in declared if name in stored]


def requested_statistics(config: Config, name: str, **asked: bool) -> list[str]:
    """Their names. Refuses the run or the settings `name`, if they lack one."""
    requested = [statistic for statistic, is_asked in asked.items() if is_asked]
    for statistic in requested:
        if statistic in config.wanted:
            continue
        if statistic == "paper":
            raise InputError(
                f"{name}: has none of the paper's statistics. A new run of the preset 'g2net' or "
                "'paper' has them"
            )
        raise InputError(
            f"{name}: has no log_{statistic} from templates. A new run of the preset 'g2net' "
            "has it, for events in two or more detectors"
        )
    return requested


def annotation_names(
    results: Results, paper: bool, strata: bool, true_parameters: bool, gps: bool
) -> list[str]:
    """The columns that an export may hold beside the features, but which are none."""
    stored = results.column_names()
    names = []
    if true_parameters:
        names += [name for name in stored if name.startswith("true_")]
        if not names:
            raise InputError(
                f"{results.name}: has no true parameters. They are the true_* columns of its labels"
            )
    if gps:
        if not (times := [name for name in GPS_COLUMNS if name in stored]):
            raise InputError(
                f"{results.name}: has no GPS times. A corpus from 'gwtopo cut' has them"
            )
        names += times
    if strata:
        names += [f"Z_{level}" for level in STRATA]
        names += [f"nsm_{detector}" for detector in results.config.data.detectors]
    if paper:  # a p-value may be withheld, or come from labelled noise
        names += [name for name in stored if name.startswith(OF_THE_TESTS)]
    return names


@dataclass(frozen=True)
class Features:
    """A float32 matrix of ``(events, names)``, which is read in batches whenever it is needed.

    It has NaN for what a dead detector would give.
    """

    ids: pa.Array
    labels: np.ndarray  #: int8, with -1 for none
    names: list[str]
    read: Callable[[], Iterable[np.ndarray]]
    #: Further columns for an export. They are never in the matrix.
    annotations: dict[str, pa.Array] = field(default_factory=dict)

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


def read_features(results: Results, names: list[str], annotations: Sequence[str] = ()) -> Features:
    known = results.table(["id", "label", *annotations])
    labels = known["label"].fill_null(-1).to_numpy()
    beside = {name: known[name].combine_chunks() for name in annotations}
    read = partial(_read, results, names)
    return Features(known["id"].combine_chunks(), labels, names, read, beside)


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
    columns = [(name, values.type) for name, values in features.annotations.items()]
    columns += [(name, pa.float32()) for name in features.names]
    schema = pa.schema([("id", pa.string()), ("label", pa.int8()), *columns])
    with (
        atomic(path) as draft,
        pq.ParquetWriter(draft, schema, use_dictionary=False, write_page_checksum=True) as writer,
    ):
        for rows, batch in features.batches():
            labels = pa.array(features.labels[rows], mask=features.labels[rows] < 0)
            values = (pa.array(column, from_pandas=True) for column in batch.T)  # NaN is null
            beside = (column[rows] for column in features.annotations.values())
            arrays = [features.ids[rows], labels, *beside, *values]
            writer.write_table(pa.table(arrays, schema=schema))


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
        names = {"feature_names": np.array(features.names)}
        for name, small in (_by_event(features) | names).items():
            add(name, small.shape, small.dtype, [small])


def _by_event(features: Features) -> dict[str, np.ndarray]:
    """The labels and the annotations, which are NaN where null. A name must not be a path."""
    arrays = {"label": features.labels}
    for name, values in features.annotations.items():
        if not name.isprintable() or "/" in name or "\\" in name:
            raise InputError(f"{name!r} cannot name an array: export to .parquet or .csv")
        arrays[name] = values.to_numpy(zero_copy_only=False)
    return arrays


def _slices(features: Features, size: int = 2**14) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, len(features.labels), size))


def _hdf5(path: Path, features: Features) -> None:
    with create_hdf5(path) as file:
        add_features(file, features)


def add_features(file: NewHdf5, features: Features) -> None:
    file.update(_by_event(features))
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
            annotations = (column[rows].to_pylist() for column in features.annotations.values())
            for name, label, *beside, values in zip(*known, *annotations, batch, strict=True):
                yield [name, label if label >= 0 else None, *beside, *values]

    write_csv(path, ["id", "label", *features.annotations, *features.names], lines())


_WRITERS = {".parquet": _parquet, ".npz": _npz, ".h5": _hdf5, ".hdf5": _hdf5, ".csv": _csv}


def writer_for(path: Path) -> Callable[[Path, Features], None]:
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: the ending must name a format. {suggest(suffix, _WRITERS)}")
    return _WRITERS[suffix]
