"""The rows of a run's table, from the plan's columns and the measured ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from gwtopo.events.plan import LOCATORS
from gwtopo.statistics.columns import Columns


@dataclass(frozen=True)
class Rows:
    """What became of some events of the plan."""

    table: pa.Table  #: of those that were analysed, in the order of the plan
    digests: list[str]  #: likewise
    reasons: dict[int, str]  #: of the others, by position
    has_null: dict[int, bool] = field(default_factory=dict)  #: of each with a dead detector

    def joined(
        self, positions: Sequence[int], table: pa.Table, digests: Sequence[str], has_null: bool
    ) -> "Rows":
        """With rows for the events that were left out at `positions`. What these lack is null."""
        count = len(self.table) + len(self.reasons)
        analysed = [position for position in range(count) if position not in self.reasons]
        order = np.argsort([*analysed, *positions])
        both = pa.concat_tables([self.table, table], promote_options="default")
        columns = both.select(self.table.column_names).take(order).columns
        columns = [c.fill_null(False) if c.type == pa.bool_() else c for c in columns]
        all_digests = [*self.digests, *digests]
        added = dict.fromkeys(positions, has_null)
        return Rows(
            pa.Table.from_arrays(columns, schema=self.table.schema),
            [all_digests[row] for row in order],
            {position: why for position, why in self.reasons.items() if position not in added},
            self.has_null | added,
        )


def table_of(plan: pa.Table, left_out: list[int], columns: Columns) -> pa.Table:
    """Labels meet the statistics only here, as columns side by side."""
    known = plan.select([name for name in plan.column_names if name not in LOCATORS])
    if left_out:
        known = known.take(np.delete(np.arange(len(plan)), left_out))
    arrays = (_column(name, values) for name, values in columns.items())
    return pa.Table.from_arrays([*known.columns, *arrays], [*known.column_names, *columns])


def _column(name: str, values: np.ndarray) -> pa.Array:
    """A column's type never depends on its values, so that all parts have one schema."""
    if values.dtype == object:
        return pa.array(values, pa.list_(pa.list_(pa.float64())))
    kind = bool if values.dtype == bool else np.int32 if name.startswith("n_") else np.float64
    return pa.array(values.astype(kind, copy=False), from_pandas=name.startswith("p_"))
