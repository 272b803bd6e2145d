"""A part of format 1 has no digest, so only its volumes can tell whether its strain changed."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.io.stored.store import PartRecord
from gwtopo.strain.coincident.chunks import CoincidentChunk

#: Rounding on another machine may change this share of a chunk's volumes, but no loud one.
_ROUNDED_SHARE = 0.02
_LOUD = 12.0


def scan_again(chunk: CoincidentChunk, record: PartRecord) -> tuple[bool, PartRecord | None]:
    """Whether the strain is the same, and the part's new record, or None if it must be redone."""
    now = PartRecord(chunk.fingerprint, chunk.number, record.device)
    volumes = chunk.volumes(chunk.engines.cpu, now)
    before = pq.ParquetFile(chunk.store.part_path(chunk.number)).read()
    if _agree(before, volumes):
        return True, now
    # Strain that needs correcting was treated otherwise then, so its part is made anew.
    whites = map(chunk.span.whiten, chunk.span.network)
    return any(w.traces or any(segment.empty for segment in w.segments) for w in whites), None


def _agree(one: pa.Table, other: pa.Table) -> bool:
    """Whether each table's volumes are found in the other, by their times and excesses."""
    for table, counterpart in ((one, other), (other, one)):
        ours, theirs = (
            np.column_stack([t["time"].to_numpy(), t["excess"].to_numpy()])
            for t in (table, counterpart)
        )
        is_lost = np.array(
            [not np.any(np.abs(theirs - row).max(axis=1) < 0.01) for row in ours], bool
        )
        if is_lost.sum() > 1 + _ROUNDED_SHARE * len(ours) or np.any(ours[is_lost, 1] > _LOUD):
            return False
    return True
