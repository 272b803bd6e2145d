"""Read PyCBC's injection files, text tables and DataFrames, all into one kind of table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from gwtopo.common import limits
from gwtopo.common.messages import note
from gwtopo.errors import InputError, refusing
from gwtopo.io.hdf5 import as_text, open_hdf5, readable
from gwtopo.io.sources.names import IN_THE_HEADER, factor_of, our_names
from gwtopo.io.strain.gps import gps_times
from gwtopo.io.tables.cells import is_missing
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import with_unit
from gwtopo.io.tables.layout import is_comment
from gwtopo.io.tables.reader import read_table
from gwtopo.io.text import from_text

#: These hold text, however it looks.
TEXT = ("shape", "waveform", "approximant", "mode_array", "id", "name")


@dataclass(frozen=True, eq=False)
class GivenTable:
    """With our names and units. A missing number is NaN, and missing text is empty."""

    origin: Path | str  #: what messages call it
    frame: pd.DataFrame
    lines: np.ndarray | None = None  #: of each row, in a text file

    def where(self, row: int) -> str:
        if self.lines is None:
            return f"{self.origin}, row {row}"
        return f"{self.origin}, line {self.lines[row]}"

    @property
    def is_waveform(self) -> bool:
        """Whether its rows are the samples of one wave, and not sources."""
        return "hplus" in self.frame


def read_given(given: Any, name: str) -> GivenTable:
    """From a path, or from a DataFrame or a mapping of columns that messages call by `name`."""
    if not isinstance(given, Path):
        with refusing(f"{name} must be a path or a table", TypeError, ValueError):
            table = _from_memory(pd.DataFrame(given), name)
    elif h5py.is_hdf5(given):
        table = _from_memory(_from_hdf5(given), given)
    elif given.name.lower().endswith((".xml", ".xml.gz")):
        raise InputError(f"{given}: is LIGO_LW; convert it with pycbc_convertinjfiletohdf")
    else:
        table = _from_text(given)
    if table.frame.empty:
        raise InputError(f"{table.origin}: has no rows")
    if {"time", "time_ns"} <= set(table.frame):  # whole seconds, with their nanoseconds beside them
        nanoseconds = pd.to_numeric(table.frame.pop("time_ns"), errors="coerce")
        table.frame["time"] = (
            pd.to_numeric(table.frame["time"], errors="coerce") + nanoseconds / 1e9
        )
    return table


def _from_hdf5(path: Path) -> pd.DataFrame:
    """PyCBC has a dataset for each parameter, and an attribute for each that all sources share."""
    with open_hdf5(path) as file:
        kind = as_text(file.attrs.get("injtype", "cbc"))
        if kind != "cbc":
            raise InputError(f"{path}: holds injections of the type {kind!r}, and not 'cbc'")
        datasets = {name: own for name, own in file.items() if isinstance(own, h5py.Dataset)}
        if not datasets and "static_args" not in file.attrs:
            raise InputError(f"{path}: is no injection file, which has datasets such as 'tc'")
        count = max((dataset.size or 0 for dataset in datasets.values()), default=1)
        if any(dataset.shape != (count,) for dataset in datasets.values()):
            raise InputError(f"{path}: is no table, for its datasets are not lists of one length")
        if count > limits.INJECTED_ROWS:
            raise InputError(f"{path}: has more than {limits.INJECTED_ROWS:,} rows")
        columns = {name: _decoded(readable(dataset)[()]) for name, dataset in datasets.items()}
        for name in map(as_text, file.attrs.get("static_args", ())):
            columns[name] = _shared(name, file.attrs[name])
        if "injtype" in file.attrs:
            columns = {"inclination": 0.0, "coa_phase": 0.0} | columns  # as in PyCBC
    return pd.DataFrame(columns, index=range(count))


def _decoded(values: np.ndarray) -> Any:
    if values.dtype.kind in "SO":
        return [as_text(value) for value in values]
    return values.astype(values.dtype.newbyteorder("="))


def _shared(name: str, value: Any) -> Any:
    """Modes may be listed as ``22 21``, or as a list of such words or of pairs."""
    if np.ndim(value):
        return " ".join("".join(map(as_text, np.atleast_1d(each))) for each in value)
    return as_text(value) if isinstance(value, bytes) or name in TEXT else value


def _from_memory(frame: pd.DataFrame, origin: Path | str) -> GivenTable:
    frame = frame.reset_index(drop=frame.index.name is None)
    headings = list(map(str, frame.columns))
    names = our_names(headings, origin)
    columns = {}
    for heading, name, (_, column) in zip(headings, names, frame.items(), strict=True):
        if name == "time" and column.dtype == np.float32 and column.abs().max() > 1e4:
            raise InputError(f"{origin}: GPS seconds need float64, and {heading!r} is float32")
        if name == "time" and column.dtype.kind in "mM":
            raise InputError(f"{origin}: {heading!r} must hold seconds, and not dates")
        if name == "waveform":
            columns[name] = column.map(_path_or_table)
        elif name not in TEXT and (numbers := _as_numbers(column)) is not None:
            columns[name] = numbers * factor_of(heading, name, origin)
        else:
            columns[name] = column.astype("string").fillna("").astype(object)
    return GivenTable(origin, pd.DataFrame(columns))


def _path_or_table(cell: Any) -> Any:
    if isinstance(cell, pd.DataFrame | Mapping):
        return cell
    return "" if pd.isna(cell) is True else str(cell)


def _as_numbers(column: pd.Series) -> np.ndarray | None:
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        return None


def _from_text(path: Path) -> GivenTable:
    table = read_table(path, key_names=IN_THE_HEADER)
    if not table.has_header and _is_wave(table.columns):
        note(f"{path}: has no header, so its columns are taken for time, hplus and any hcross")
        headings = zip(table.columns, ("time", "hplus", "hcross"), strict=False)
        table = replace(table, columns=[replace(own, heading=name) for own, name in headings])
    elif not table.has_header:
        raise InputError(
            f"{path}: needs a header that names its columns, such as time,mass1,mass2,distance "
            "or time,shape,hrss; or for a waveform, time,hplus,hcross"
        )
    rows = [row for row, cell in enumerate(table.columns[0].cells) if not is_comment(cell)]
    columns = _with_units([column.take(rows) for column in table.columns])
    names = our_names([column.heading for column in columns], path)
    values = {
        name: _values(column, name, are_gps="hplus" not in names)
        for name, column in zip(names, columns, strict=True)
        if name
    }
    return GivenTable(path, pd.DataFrame(values), np.array(columns[0].lines))


def _is_wave(columns: list[Column]) -> bool:
    """Two or three columns, of which the first rises in steps far shorter than those of sources."""
    steps = columns[0].steps
    return len(columns) in (2, 3) and len(steps) > 2 and bool(np.all((steps > 0) & (steps < 0.01)))


def _with_units(columns: list[Column]) -> list[Column]:
    """A row of units, in which no cell is a number, becomes part of the headings."""
    numeric = [column for column in columns if column.kind == Kind.NUMBERS]
    if not numeric or not all(np.isnan(column.values[0]) for column in numeric):
        return columns
    rest = range(1, len(columns[0].cells))
    return [replace(c.take(rest), heading=with_unit(c.heading, c.cells[0])) for c in columns]


def _values(column: Column, name: str, are_gps: bool) -> Any:
    if name == "time" and are_gps:
        return gps_times(column)
    if name not in TEXT and column.kind in (Kind.NUMBERS, Kind.EMPTY):
        return column.numbers() * factor_of(column.heading, name, column.path)
    text = ["" if is_missing(cell) else from_text(cell) for cell in column.cells]
    if name == "waveform":  # beside the table
        text = [cell and str(column.path.parent / cell) for cell in text]
    return pd.Series(text, dtype=object)


def samples_of(table: GivenTable) -> tuple[np.ndarray, np.ndarray]:
    """The times of a waveform, and ``(2, n)``: its plus and cross. Two columns have no cross."""
    frame = table.frame.assign(hcross=0.0) if table.frame.shape[1] == 2 else table.frame
    if not {"time", "hplus", "hcross"} <= set(frame) or len(frame) < 4:
        raise InputError(
            f"{table.origin}: a waveform needs the columns time, hplus and hcross, and four rows"
        )
    columns = frame[["time", "hplus", "hcross"]].apply(pd.to_numeric, errors="coerce")
    time, *wave = values = columns.to_numpy(float).T
    faults = {
        "a value is missing, or is no finite number": ~np.isfinite(values).all(axis=0),
        "the times must rise. Have they been rounded?": np.diff(time, prepend=-np.inf) <= 0,
    }
    for fault, has_it in faults.items():
        if has_it.any():
            raise InputError(f"{table.where(has_it.argmax())}: {fault}")
    if not np.any(wave):
        raise InputError(f"{table.origin}: is zero throughout. Have its values been rounded?")
    return time, np.array(wave)
