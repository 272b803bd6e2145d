"""A table of triggers or injections as CSV, HDF5 or Parquet, with UTC beside its GPS times."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.common.files import atomic
from gwtopo.common.utc import utc
from gwtopo.io.hdf5 import create_hdf5
from gwtopo.io.text import write_csv

TABLE_ENDINGS = (".csv", ".h5", ".hdf5", ".hdf", ".parquet")

#: Of a second, in UTC. A GPS time in double precision holds no more.
_DIGITS = 6


def write_table(path: Path, name: str, table: pd.DataFrame, about: Mapping[str, object]) -> None:
    """`name` is that of an HDF5 file's dataset. `about` is for the formats that have attributes."""
    dated = with_utc(table)
    match path.suffix.lower():
        case ".csv":
            cells = dated.astype(object).where(dated.notna(), None)
            write_csv(path, list(dated.columns), cells.itertuples(index=False))
        case ".parquet":
            dated.attrs = dated.attrs | dict(about)
            with atomic(path) as draft:
                dated.to_parquet(draft, index=False)
        case _:
            with create_hdf5(path) as file:
                file.create_dataset(name, data=as_records(dated)).attrs.update(about)


def with_utc(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with the column ``utc`` after ``time``. It replaces any that a user's table had."""
    dated = table.drop(columns="utc", errors="ignore")
    dates = pd.array(utc(dated["time"].to_numpy(), _DIGITS), dtype="string")
    dated.insert(list(dated.columns).index("time") + 1, "utc", dates)
    return dated


def as_records(table: pd.DataFrame) -> np.ndarray:
    """A structured array. A missing number is NaN there, and missing text is empty."""
    columns = {str(name): _plain(column) for name, column in table.items()}
    records = np.empty(len(table), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records


def _plain(column: pd.Series) -> np.ndarray:
    """Text has a fixed width, in UTF-8, since Astropy reads no other kind."""
    if not pd.api.types.is_numeric_dtype(column):
        return np.array([text.encode() for text in column.astype("string").fillna("")], "S")
    return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
