"""The plan: one row per event of the corpus, in a fixed order, cut into chunks."""

import numpy as np
import pyarrow as pa

from gwtopo.common.sharing import shared
from gwtopo.errors import some
from gwtopo.io.events.source import Listing

#: Columns that only serve to find an event. The others go into the results as they are.
#: Only a subset has ``row``, the event's position in the whole corpus.
LOCATORS = ("location", "stamp", "row")

_WITHOUT_A_RUN = " ('gwtopo evaluate --labels' takes other labels, with no new analysis)"


@shared
def make_plan(listing: Listing) -> pa.Table:
    truth = {name: truth_column(name, values) for name, values in listing.truth.items()}
    locators = {
        "location": pa.array(listing.locations, pa.string()),
        "stamp": pa.array(listing.stamps),
    }
    if listing.rows is not None:
        locators["row"] = pa.array(listing.rows)
    return pa.Table.from_pydict({"id": pa.array(listing.ids, pa.string())} | truth | locators)


def truth_column(name: str, values: np.ndarray) -> pa.Array:
    """Labels or a true parameter, which are null where they are not known."""
    stored = np.nan_to_num(values).astype(np.int8) if name == "label" else values
    return pa.array(stored, mask=np.isnan(values))


def in_order_of(plan: pa.Table, listing: Listing) -> Listing:
    """`listing` in the order of a stored `plan`, if that has the same events by name."""
    planned = plan["id"].to_pylist()
    if planned == listing.ids or set(planned) != set(listing.ids):
        return listing
    rows = {name: row for row, name in enumerate(listing.ids)}
    return listing.take(np.array([rows[name] for name in planned]))


def difference(stored: pa.Table, current: pa.Table) -> str | None:
    """Words for how the events, labels or true parameters differ, or None if they do not."""
    if not stored["id"].equals(current["id"]):
        before = set(stored["id"].to_pylist())
        now = set(current["id"].to_pylist())
        changes = {"added": sorted(now - before), "removed": sorted(before - now)}
        told = [f"events were {how}: {some(ids)}" for how, ids in changes.items() if ids]
        return "; ".join(told) or "the events are in another order"
    for name in sorted({*stored.column_names, *current.column_names} - {"id", *LOCATORS}):
        if name not in stored.column_names or name not in current.column_names:
            return f"the column {name} was added or removed{_WITHOUT_A_RUN}"
        if not stored[name].equals(current[name]):
            columns = stored["id"], stored[name], current[name]
            rows = zip(*(column.to_pylist() for column in columns), strict=True)
            changed = some([event for event, a, b in rows if a != b])
            return f"{name} differs for {changed}{_WITHOUT_A_RUN}"
    return None
