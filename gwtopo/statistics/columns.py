"""The columns of statistics that the methods make from planes, and ways to arrange them."""

from collections.abc import Mapping, Sequence

import numpy as np

Columns = dict[str, np.ndarray]

#: The stratum ``Z_i`` holds the events whose NSM in the first detector is at least ``i``.
STRATA = range(2, 8)


def side_by_side(blocks: Sequence[np.ndarray], events: int) -> np.ndarray:
    """``(events, columns)`` from blocks that each have as many values for every event.

    It is laid out by column, as a table is, so that `by_name` copies nothing.
    """
    columns = [block.reshape(events, -1).T for block in blocks]
    return np.concatenate(columns, out=np.empty((sum(map(len, columns)), events))).T


def by_name(rows: np.ndarray, names: Sequence[str]) -> Columns:
    """The columns of ``(events, len(names))`` values."""
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def concatenated(batches: Sequence[Columns]) -> Columns:
    """The events of one or more batches, in turn."""
    if len(batches) == 1:
        return batches[0]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def stack(columns: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """The named columns, as ``(events, len(names))``."""
    return np.array([columns[name] for name in names]).T
