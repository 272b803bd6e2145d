"""Labels and scores that are in memory: arrays, mappings, and pandas objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.errors import InputError, some
from gwtopo.io.events.labels import Truth
from gwtopo.io.events.source import labels_from_array


def by_event(values: Any, ids: Sequence[str], what: str) -> pd.DataFrame:
    """`values` with a row for each of `ids`, and NaN where they have none.

    A pandas object is matched by its column ``id``, or by an index of ids. Without either, it is
    taken in the order of the events, as an array is. `what` names the values in messages.
    """
    try:
        frame = pd.DataFrame(pd.Series(values) if isinstance(values, Mapping) else values)
    except (ValueError, TypeError) as error:
        raise InputError(f"the {what} form no table: {error}") from error
    frame.columns = frame.columns.astype(str)
    key = next((name for name in frame.columns if name.lower() == "id"), None)
    if key:
        frame = frame.set_index(key)
    elif pd.api.types.is_integer_dtype(frame.index) and not isinstance(values, Mapping):
        if len(frame) != len(ids):
            raise InputError(f"there are {len(frame):,} {what} for {len(ids):,} events")
        if not frame.index.is_monotonic_increasing:
            raise InputError(
                f"the {what} have a shuffled index, which may or may not name rows of the events: "
                "pass .to_numpy() if they are in the events' order, or give them a column 'id'"
            )
        return frame.set_axis(list(ids))
    frame.index = frame.index.astype(str)
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].tolist()
        raise InputError(f"the {what} have these ids more than once: {some(repeated)}")
    if not frame.index.isin(ids).any():
        raise InputError(f"the {what} match none of the events' ids, such as {ids[0]!r}")
    return frame.reindex(list(ids))


def numbers(column: pd.Series) -> np.ndarray:
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"the column {column.name!r} does not hold numbers: {error}") from error


def truth_in_memory(labels: Any, ids: Sequence[str]) -> Truth:
    """The only column, or ``label`` or ``target``; and any ``true_*`` columns."""
    frame = by_event(labels, ids, "labels")
    named = [name for name in frame.columns if name.lower() in ("label", "target")]
    if not named and len(frame.columns) != 1:
        raise InputError("the labels have no column named 'target' or 'label'")
    label = frame[(named or frame.columns)[0]]
    truth = {name: numbers(frame[name]) for name in frame.columns if name.startswith("true_")}
    return truth | {"label": labels_from_array(numbers(label), "labels")}
