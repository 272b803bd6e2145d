"""The columns of a run that an evaluation reads, as plain arrays."""

from collections.abc import Sequence

import numpy as np

from gwtopo.events.results import Results

#: By column, a float64 for each event. A flag is 0 or 1, and NaN stands for a missing value.
Events = dict[str, np.ndarray]


def read_events(results: Results, columns: Sequence[str]) -> Events:
    table = results.table(columns)
    return {name: table[name].to_numpy().astype(float, copy=False) for name in columns}


def labelled(events: Events) -> Events:
    """Those events that have a label."""
    has_label = ~np.isnan(events["label"])
    if has_label.all():
        return events
    return {name: values[has_label] for name, values in events.items()}
