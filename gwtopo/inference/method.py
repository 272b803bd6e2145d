"""What the pipeline asks of a way to turn planes into statistics and p-values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from gwtopo.spectral.backend import Planes

Columns = dict[str, np.ndarray]

#: The stratum ``Z_i`` holds the events whose NSM in the first detector is at least ``i``.
STRATA = range(2, 8)


class Method(Protocol):
    """A way to measure planes, and to turn the measurements into p-values against a null."""

    @property
    def names(self) -> Sequence[str]:
        """The statistics that `measure` returns. Those that start with ``n_`` are counts."""

    @property
    def tested(self) -> Sequence[str]:
        """The statistics whose null is needed."""

    def measure(self, batch: Sequence[Planes]) -> np.ndarray:
        """``(events, len(names))`` finite statistics."""

    def calibrate(self, null: Mapping[str, np.ndarray]) -> Callable[[Columns], Columns]:
        """A function from statistics to `score`, `p_value` and any further p-values."""


def side_by_side(blocks: Sequence[np.ndarray], events: int) -> np.ndarray:
    """``(events, columns)`` from blocks that each have as many values for every event.

    It is laid out by column, as a table is, so that `by_name` copies nothing.
    """
    columns = [block.reshape(events, -1).T for block in blocks]
    return np.concatenate(columns, out=np.empty((sum(map(len, columns)), events))).T


def by_name(rows: np.ndarray, names: Sequence[str]) -> Columns:
    """The columns of ``(events, len(names))`` values."""
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def stack(columns: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """The named columns, as ``(events, len(names))``."""
    return np.array([columns[name] for name in names]).T
