"""The names of columns that other code relies on, and ways to arrange columns."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

Columns = dict[str, np.ndarray]

SCORE = "score"  #: the run's headline statistic
P_VALUE = "p_value"
LOG_BAYES = "log_bayes"
P_BAYES = "p_bayes"
LOG_ODDS = "log_odds"
P_ODDS = "p_odds"
ESTIMATES = "bayes_"  #: the prefix of the columns that come with `LOG_BAYES`

#: The stratum ``Z_i`` holds the events whose NSM in the first detector is at least ``i``.
STRATA = range(2, 8)


def p_value_of(column: str) -> str:
    """The name of a tested column's p-value."""
    return {SCORE: P_VALUE, LOG_BAYES: P_BAYES, LOG_ODDS: P_ODDS}.get(column, f"p_{column}")


def best_evidence(names: Collection[str]) -> str | None:
    """Of those columns that are the logarithm of a signal's odds, the one that allows for most."""
    return next((name for name in (LOG_ODDS, LOG_BAYES) if name in names), None)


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


def rows_of(columns: Columns, rows: np.ndarray) -> Columns:
    """Of some events, by their numbers or a mask."""
    return {name: values[rows] for name, values in columns.items()}


def stack(columns: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """The named columns, as ``(events, len(names))``."""
    return np.array([columns[name] for name in names]).T


def nested(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Values for a column that holds a list of rows of numbers for each event."""
    return np.fromiter((table.tolist() for table in tables), object, len(tables))
