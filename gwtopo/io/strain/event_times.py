"""The times at which events are to be cut from strain, with any ids, labels and true parameters."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common.messages import note, warn
from gwtopo.errors import InputError, refusing, some
from gwtopo.io.events.frames import numbers
from gwtopo.io.events.labels import LABEL_NAMES, require_binary, spell_truth
from gwtopo.io.events.source import (
    id_text,
    labels_from_array,
    require_distinct,
    require_within_limit,
)
from gwtopo.io.strain.gps import LATEST, gps_times
from gwtopo.io.tables.columns import Column
from gwtopo.io.tables.headings import is_unit, name_of, names_time
from gwtopo.io.tables.layout import is_comment
from gwtopo.io.tables.reader import read_table
from gwtopo.io.text import from_text

#: What each column may be called, by order of preference.
_TIME_NAMES = ("gps_time", "gps", "gpstime", "time_gps", "time", "geocent_time", "tc")
_ID_NAMES = ("id", "event_id", "event", "name")

#: A line with one of these is the header. The last may be just a word of a title or a heading.
_IN_THE_HEADER = (*LABEL_NAMES, "id", "gps_time", "time", "gps")

#: An id that a spreadsheet has taken for a large number.
_DAMAGED_ID = re.compile(r"\d([.,]\d+)?E\+\d+")


def read_event_times(given: Any) -> pd.DataFrame:
    """From the path of a text table, from a DataFrame or a mapping, or from the times alone.

    The columns are ``time``; ``id``, which is empty where there is none; ``label``, which is NaN
    there; and any ``true_*``.
    """
    origin = given if isinstance(given, Path) else Path("times")
    table = _from_text(given) if isinstance(given, Path) else _from_memory(given)
    if table.empty:
        raise InputError(f"{origin}: lists no times")
    require_within_limit(len(table), origin)
    table = table.assign(id=table.get("id", ""), label=table.get("label", np.nan))
    require_distinct([name for name in table["id"] if name], origin)
    signals = table["time"][table["label"] == 1]
    if len(signals) and (signals == signals.round()).all():
        warn(
            f"{origin}: the times of its signals are whole seconds. If a spreadsheet has dropped "
            "their decimals, the signals are up to half a second from where the presets look"
        )
    return table


def _chosen(names: Sequence[str], origin: object) -> dict[str, int]:
    """The position of each column that is taken, by what it is called from here on."""
    roles = {"time": _TIME_NAMES, "id": _ID_NAMES, "label": LABEL_NAMES}
    wanted = {
        role: next((name for name in own if name in names), "") for role, own in roles.items()
    }
    wanted |= {spell_truth(name): name for name in names if name.startswith("true_")}
    if not wanted["time"] and len(timed := list(filter(names_time, names))) == 1:
        wanted["time"] = timed[0]
    if not wanted["time"]:
        raise InputError(f"{origin}: has no column named 'time' or 'gps'. Found: {some(names, 12)}")
    counts = Counter(names)
    if repeated := [name for name in wanted.values() if name and counts[name] > 1]:
        raise InputError(f"{origin}: more than one column is named {some(repeated)}")
    return {role: names.index(name) for role, name in wanted.items() if name}


def _from_text(path: Path) -> pd.DataFrame:
    table = read_table(path, key_names=_IN_THE_HEADER)
    if not table.has_header and len(table.columns) > 1:
        raise InputError(f"{path}: needs a header that names its columns, such as time,label")
    is_alone = len(table.columns) == 1
    names = ["time"] if is_alone else [column.name for column in table.columns]
    columns = {role: table.columns[place] for role, place in _chosen(names, path).items()}
    rows = _rows_of_data(list(columns.values()))
    columns = {role: column.take(rows) for role, column in columns.items()}
    note(f"{path}: took {', '.join(column.title for column in columns.values())}")
    if "label" in columns:
        require_binary(columns["label"])
    readers = {"time": gps_times, "id": _ids}
    return pd.DataFrame(
        {role: readers.get(role, Column.numbers)(column) for role, column in columns.items()}
    )


def _rows_of_data(columns: Sequence[Column]) -> list[int]:
    """All but a row of units, and those whose time, in the first column, is commented out."""
    return [
        row
        for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True))
        if not (is_comment(cells[0]) or (row == 0 and all(map(is_unit, cells))))
    ]


def _ids(column: Column) -> list[str]:
    for row, cell in enumerate(column.cells):
        if _DAMAGED_ID.fullmatch(cell):
            raise InputError(
                f"{column.where(row)}: the id {cell!r} looks as if a spreadsheet had turned it "
                "into a number. Use the original file, or import the id column as text"
            )
    return list(map(from_text, column.cells))


def _from_memory(given: Any) -> pd.DataFrame:
    with refusing("times must be a table, or a list of GPS seconds", TypeError, ValueError):
        is_table = isinstance(given, pd.DataFrame | Mapping)
        frame = pd.DataFrame(given if is_table else {"time": np.atleast_1d(given)})
    frame = frame.reset_index(drop=name_of(str(frame.index.name)) not in _ID_NAMES)
    names = [name_of(str(name)) for name in frame.columns]
    columns = {role: frame.iloc[:, place] for role, place in _chosen(names, "times").items()}
    kind = columns["time"].dtype
    if kind.kind not in "fiuO" or (kind.kind == "f" and kind.itemsize < 8):
        raise InputError(f"times: GPS seconds need float64, not {kind}")
    table = pd.DataFrame({role: numbers(own) for role, own in columns.items() if role != "id"})
    if len(wrong := table["time"][~table["time"].between(0, LATEST)]):
        raise InputError(f"times: {wrong.iloc[0]} is no GPS time")
    if "label" in table:
        table["label"] = labels_from_array(table["label"].to_numpy(), "times")
    if "id" in columns:
        table["id"] = ["" if pd.isna(name) else id_text(name) for name in columns["id"]]
    return table
