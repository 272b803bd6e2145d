"""The file of a corpus that was cut from strain. It is read as any HDF5 corpus is."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

import gwtopo
from gwtopo.errors import InputError
from gwtopo.io.events.hdf5 import OFF_SOURCE, SIGNAL_TIMES, describe_corpus
from gwtopo.io.events.named import GPS_COLUMNS
from gwtopo.io.events.source import Shape
from gwtopo.io.hdf5 import create_hdf5, open_hdf5
from gwtopo.io.strain.stretch import Stretch

_SKIPPED = ("id", "gps_time", "reason")

#: The values of a column that are stored together.
_CHUNK = 512


@dataclass(frozen=True)
class CutEvents:
    """A few events, in order of time. Those with a ``reason`` could not be cut."""

    #: ``id``, ``label``, the GPS times, ``left_out``, ``reason``, ``off_source`` and ``true_*``
    table: pd.DataFrame
    strain: np.ndarray  #: (events, detectors, samples)
    asd: np.ndarray  #: (events, detectors, frequencies)


@dataclass(frozen=True)
class Provenance:
    settings: dict[str, Any]  #: among them ``detectors`` and ``rate``
    stretches: Sequence[Stretch]
    signal_times: tuple[float, float]  #: as in a `Preview`
    fingerprint: str  #: which the shards of one corpus have in common
    shard: tuple[int, int]  #: its index, and how many there are


def write_cuts(
    path: Path,
    shape: Shape,
    frequency: np.ndarray,
    provenance: Provenance,
    blocks: Iterable[CutEvents],
) -> None:
    """Only a shard may be left without any event."""
    require_replaceable(path, provenance.shard)
    path.parent.mkdir(parents=True, exist_ok=True)
    with create_hdf5(path) as file:
        _describe(file, provenance)
        file["frequency"] = frequency
        strain = _growing(file, "strain", np.float32, shape)
        asd = _growing(file, "asd", np.float64, (shape[0], len(frequency)))
        skipped = file.create_group("skipped")
        off_source = _growing(file, OFF_SOURCE, np.float32, shape)
        off_starts = _growing(off_source.parent, "gps_start", np.float64)
        for block in blocks:
            is_sound = (block.table["reason"] == "").to_numpy()
            is_event = ~block.table["off_source"].to_numpy()
            is_cut, is_noise = is_sound & is_event, is_sound & ~is_event
            _append_table(skipped, block.table.loc[is_event & ~is_sound, list(_SKIPPED)])
            _append(off_starts, len(off_starts), block.table["gps_start"].to_numpy()[is_noise])
            _append(off_source, len(off_source), block.strain[is_noise])
            table = block.table[is_cut].drop(columns=["reason", "off_source"])
            _append_table(file, table.assign(label=table["label"].fillna(-1).astype(np.int8)))
            _append(strain, len(strain), block.strain[is_cut])
            _append(asd, len(asd), block.asd[is_cut])
            file.require_written()
        if not len(strain) and provenance.shard[1] == 1:
            first = _read_table(skipped, _SKIPPED).iloc[0]
            raise InputError(
                f"none of the {len(skipped['id']):,} times could be cut. At the first, "
                f"GPS {first['gps_time']:.3f}: {first['reason']}"
            )
        require_replaceable(path, provenance.shard)  # another shard may have finished meanwhile


def _describe(file: h5py.File, provenance: Provenance) -> None:
    settings = provenance.settings
    describe_corpus(file, float(settings["rate"]), settings["detectors"], whitened=True)
    file.attrs["gwtopo"] = gwtopo.__version__
    file.attrs["settings"] = json.dumps(settings)
    file.attrs[SIGNAL_TIMES] = provenance.signal_times
    file.attrs["fingerprint"] = provenance.fingerprint
    file.attrs["shard"] = provenance.shard
    sources = [
        (_as_unicode(s.path), s.key, s.detector, s.start, s.end, s.sample_rate)
        for s in provenance.stretches
    ]
    names = ["file", "channel", "detector", "start", "end", "rate"]
    _append_table(file.create_group("sources"), pd.DataFrame(sources, columns=names))


def _as_unicode(path: Path) -> str:
    return str(path).encode(errors="backslashreplace").decode()


def _growing(group: h5py.Group, name: str, dtype: Any, shape: tuple[int, ...] = ()) -> h5py.Dataset:
    """An array with no rows yet. Numbers that are never written read as NaN."""
    chunks = (1, *shape) if shape else (_CHUNK,)
    fill = np.nan if np.dtype(dtype).kind == "f" and not shape else None
    return group.create_dataset(
        name, (0, *shape), dtype, maxshape=(None, *shape), chunks=chunks, fillvalue=fill
    )


def _append(dataset: h5py.Dataset, start: int, rows: np.ndarray) -> None:
    dataset.resize(start + len(rows), axis=0)
    if len(rows):
        dataset[start:] = rows


def _append_table(group: h5py.Group, table: pd.DataFrame) -> None:
    """A true parameter may first appear in any rows, and be absent from later ones."""
    start = len(group.get("id", ()))
    for name in table.columns:
        values = table[name].to_numpy()
        if name not in group:
            _growing(group, name, h5py.string_dtype() if values.dtype == object else values.dtype)
        _append(group[name], start, values)
    for name in group:
        if name.startswith("true_"):
            group[name].resize(start + len(table), axis=0)


def _read_table(group: h5py.Group, names: Iterable[str]) -> pd.DataFrame:
    def values(dataset: h5py.Dataset) -> np.ndarray:
        return (dataset.asstr() if dataset.dtype == object else dataset)[()]

    return pd.DataFrame({name: values(group[name]) if name in group else [] for name in names})


def read_tables(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events of such a file, and the times that could not be cut."""
    with open_hdf5(path) as file:
        truth = sorted(name for name in file if name.startswith("true_"))
        events = _read_table(file, ["id", "label", *GPS_COLUMNS, "left_out", *truth])
        return events, _read_table(file["skipped"], _SKIPPED)


def shard_of(path: Path) -> tuple[str, int, int] | None:
    """The fingerprint, the index and the number of shards, if `write_cuts` wrote this file."""
    if not h5py.is_hdf5(path):
        return None
    with open_hdf5(path) as file:
        if not file.attrs.keys() >= {"gwtopo", "fingerprint", "shard"}:
            return None
        index, count = file.attrs["shard"].tolist()
        return file.attrs["fingerprint"], index, count


def require_replaceable(path: Path, shard: tuple[int, int]) -> None:
    """Only an earlier cut of the same `shard` is."""
    if not path.resolve().exists():
        return
    earlier = shard_of(path.resolve())
    if not earlier:
        raise InputError(f"{path}: already exists, and is not from 'gwtopo cut'; choose a new name")
    if earlier[1:] != shard:
        raise InputError(
            f"{path}: holds the shard {earlier[1]}/{earlier[2]}. Give each shard a file of its "
            "own, or all of them one folder"
        )
