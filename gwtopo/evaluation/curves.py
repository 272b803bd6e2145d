"""All the ROC curves of an evaluation: one at a time for plots, or as one long table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.evaluation.measures import Record

if TYPE_CHECKING:
    import pandas as pd

#: The points of one curve, as `Roc.curve` gives them.
Curve = dict[str, np.ndarray]

#: The keys of a record that tell which curve is its own.
_PLACE = ("statistic", "stratum", "reading")


class Curves:
    """A curve for each record that has an AUC."""

    def __init__(self) -> None:
        self._by_place: dict[tuple[str, ...], Curve] = {}

    def add(self, record: Record, curve: Curve) -> None:
        self._by_place[_place_of(record)] = curve

    def of(self, record: Record) -> Curve:
        return self._by_place[_place_of(record)]

    def frame(self) -> pd.DataFrame:
        """A row for each point of each curve, which starts with the curve's place."""
        table = self._table()
        texts = {name: str for name in table.column_names if name in _PLACE}
        return table.to_pandas().astype(texts)

    def write(self, path: Path) -> None:
        """The table of `frame`, as Parquet."""
        # Without Arrow's own schema, readers get the places as text, not as categories.
        pq.write_table(self._table(), path, store_schema=False)

    def _table(self) -> pa.Table:
        curves = list(self._by_place.values())
        if not curves:
            return pa.Table.from_pydict({})
        lengths = [len(curve["fpr"]) for curve in curves]
        columns = {}
        for key, names in zip(_PLACE, zip(*self._by_place, strict=True), strict=True):
            distinct, numbers = np.unique(np.array(names, object), return_inverse=True)
            of_points = np.repeat(numbers, lengths)
            columns[key] = pa.DictionaryArray.from_arrays(
                of_points, pa.array(list(distinct), pa.string())
            )
        for key in curves[0]:
            columns[key] = pa.array(np.concatenate([curve[key] for curve in curves]))
        return pa.Table.from_pydict(columns)


def _place_of(record: Record) -> tuple[str, ...]:
    return tuple(record[key] for key in _PLACE)
