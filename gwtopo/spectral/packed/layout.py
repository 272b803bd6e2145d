"""Move events into the lanes of packs, and out again."""

import numpy as np

from gwtopo.common.compiled import kernel, nonallocating, unsigned64
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES, PACKED, load, scatter, store


def filling_lanes(count: int) -> np.ndarray:
    """Rows for `pack`: so many in order, and the last again in the lanes that are left over."""
    return np.minimum(np.arange(count + -count % LANES), count - 1)


@kernel
def pack(table: np.ndarray, rows: np.ndarray, length: int) -> np.ndarray:
    """``(packs, length)`` from the first `length` values in some `rows` of a complex64 `table`.

    The number of `rows` is a multiple of eight.
    """
    packed = unset_array((len(rows) // LANES, length), PACKED)
    column = unset_array((length, LANES), np.complex64)
    for number in range(len(packed)):
        for lane in range(LANES):
            row = table[rows[LANES * number + lane]]
            for k in range(length):
                column[k, lane] = row[k]
        for k in range(length):
            store(packed, number * length + k, load(column, LANES * k))
    return packed


@kernel
def pack_parts(series: np.ndarray, spacing: int, length: int) -> np.ndarray:
    """``(1, length)`` from eight parts of a periodic complex64 `series`, `spacing` apart."""
    packed = unset_array((1, length), PACKED)
    column = unset_array((length, LANES), np.complex64)
    for lane in range(LANES):
        place = lane * spacing % len(series)
        for k in range(length):
            column[k, lane] = series[unsigned64(place)]
            place = place + 1 if place + 1 < len(series) else 0
    for k in range(length):
        store(packed, k, load(column, LANES * k))
    return packed


@nonallocating
def unpack(packed: np.ndarray, events: np.ndarray, plane: int) -> None:
    """Write ``(packs, length)`` to one `plane` of complex64 ``(events, planes, length)``."""
    _, planes, length = events.shape
    for number in range(len(packed)):
        source = packed[number]
        target = events[LANES * number, plane]
        for k in range(length):
            scatter(target, k, planes * length, load(source, k))
