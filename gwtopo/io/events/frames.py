"""Labels and scores that are in memory: arrays, mappings, and pandas objects."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.errors import InputError, refusing, some
from gwtopo.io.events.labels import Truth
from gwtopo.io.events.source import id_text, labels_from_array
from gwtopo.io.tables.ids import RUN, rows_of_run

PARQUET = (".parquet", ".pq")

_WHOLE_NUMBER = re.compile(r"([+-]?\d+)(\.0*)?")


def read_parquet(path: Path) -> pd.DataFrame:
    if not path.exists():
        raise InputError(f"{path}: No such file or directory")
    with refusing(f"{path}: cannot be read as Parquet"):
        return pd.read_parquet(path)


def by_event(
    values: Any,
    ids: Sequence[str],
    what: str,
    why_unordered: str | None = None,
    run: Sequence[str] = (),
) -> pd.DataFrame:
    """`values` with a row for each of `ids`, and NaN where they have none.

    A pandas object is matched by its column ``id``, or by an index of ids. Without either, it is
    taken in the order of the events, as an array is, unless there is a reason `why_unordered`.
    `what` names the values in messages, and `run` is as for `read_event_table`.
    """
    try:
        frame = pd.DataFrame(pd.Series(values) if isinstance(values, Mapping) else values)
    except (ValueError, TypeError) as error:
        raise InputError(f"the {what} form no table: {error}") from error
    frame.columns = frame.columns.astype(str)
    if RUN in frame.index.names and RUN not in frame:
        frame = frame.reset_index(RUN)
    if key := next(filter(_is_id, frame.columns), None):
        frame = frame.set_index(key)
    elif level := next(filter(_is_id, frame.index.names), None):
        frame = frame.set_axis(frame.index.get_level_values(level))
    if RUN in frame:
        frame = frame.iloc[rows_of_run(frame.index.tolist(), list(map(str, frame[RUN])), run)]

    is_keyed = isinstance(values, Mapping) or _is_id(frame.index.name)
    is_array = not isinstance(values, Mapping | pd.Series | pd.DataFrame)
    if not is_array:
        names = _as_ids(frame.index, ids)
        if is_keyed or _names_events(frame.index, names, ids, what):
            return _matched(frame.set_axis(names), ids, what)
    if len(frame) != len(ids):
        raise InputError(f"there are {len(frame):,} {what} for {len(ids):,} events")
    if why_unordered:
        raise InputError(f"the {what} have no ids, and {why_unordered}. Give them a column 'id'")
    return frame.set_axis(list(ids))


def is_unnamed(values: Any) -> bool:
    """Whether they are an array, or a pandas object that only numbers its rows."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return isinstance(values, list | tuple) or np.ndim(values) > 0
    names = [*values.index.names, *getattr(values, "columns", ())]
    return isinstance(values.index, pd.RangeIndex) and not any(map(_is_id, names))


def _is_id(name: object) -> bool:
    return str(name).lower() in ("id", "event_id")


def _as_ids(index: pd.Index, ids: Sequence[str]) -> pd.Index:
    """Each entry as the events spell it: the number 12 is also the event ``0012``, or ``12.0``."""
    names = pd.Index(map(id_text, index), dtype=object)
    if not pd.api.types.is_numeric_dtype(index) or names.isin(ids).all():
        return names
    spellings: dict[int, list[str]] = defaultdict(list)
    for name in ids:
        if whole := _WHOLE_NUMBER.fullmatch(name):
            spellings[int(whole[1])].append(name)
    only = {value: found[0] for value, found in spellings.items() if len(found) == 1}
    return pd.Index(map(only.get, index, names), dtype=object)


def _names_events(index: pd.Index, names: pd.Index, ids: Sequence[str], what: str) -> bool:
    """Whether an `index` holds ids. One of integers may only count the rows of some table."""
    if not pd.api.types.is_integer_dtype(index):
        return True
    shared = int(names.isin(ids).sum())
    if not shared or all(name == str(row) for row, name in enumerate(ids)):
        is_by_id, is_clear = False, index.is_monotonic_increasing
    elif index.equals(pd.RangeIndex(len(index))):  # as pandas numbers any table
        is_by_id, is_clear = shared == len(ids), True
    else:
        is_by_id, is_clear = True, shared == len(ids) or len(index) != len(ids)
    if not is_clear:
        raise InputError(
            f"the {what} have an index that may or may not name the events: pass .to_numpy() if "
            "they are in the events' order, or .rename_axis('id') if it holds the events' ids"
        )
    return is_by_id


def _matched(frame: pd.DataFrame, ids: Sequence[str], what: str) -> pd.DataFrame:
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].tolist()
        advice = f". Keep the rows of one {RUN!r}" if RUN in frame else ""
        raise InputError(f"the {what} have these ids more than once: {some(repeated)}{advice}")
    if not frame.index.isin(ids).any():
        raise InputError(f"the {what} match none of the events' ids, such as {ids[0]!r}")
    return frame.reindex(list(ids))


def beside_ids(labels: Any, ids: object) -> Any:
    """`labels`, indexed by the `ids` if the two are columns of one pandas table."""
    if not (isinstance(ids, pd.Series) and isinstance(labels, pd.Series | pd.DataFrame)):
        return labels
    if labels.index.equals(ids.index) and not _is_id(labels.index.name):
        return labels.set_axis(pd.Index(ids, name="id"))
    return labels


def numbers(column: pd.Series) -> np.ndarray:
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"the column {column.name!r} does not hold numbers: {error}") from error


def truth_in_memory(labels: Any, ids: Sequence[str], why_unordered: str | None = None) -> Truth:
    """The only column, or ``label`` or ``target``; and any ``true_*`` columns."""
    frame = by_event(labels, ids, "labels", why_unordered)
    named = [name for name in frame.columns if name.lower() in ("label", "target")]
    if not named and len(frame.columns) != 1:
        raise InputError("the labels have no column named 'target' or 'label'")
    label = frame[(named or frame.columns)[0]]
    truth = {name: numbers(frame[name]) for name in frame.columns if name.startswith("true_")}
    return truth | {"label": labels_from_array(numbers(label), "labels")}
