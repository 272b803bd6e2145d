"""The two sorts of the topology stage: edges by radius, and points for insertion."""

import numpy as np

from gwtopo.compiled import inline, kernel

_SHORT_RUN = 12
_BUCKETS = 8192


@kernel
def sort_in_place(keys: np.ndarray) -> np.ndarray:
    """Sort non-negative int64 keys stably, in about linear time, and return their former places.

    Keys are dealt into buckets by their leading bits. Crowded buckets are dealt again, each time
    on later bits, and one insertion pass orders what is left.
    """
    n = len(keys)
    order = np.empty(n, np.uint32)
    for i in range(n):
        order[i] = i
    spare = np.empty(n, np.int64), np.empty(n, np.uint32)
    cursor = np.empty(min(4 * n, _BUCKETS) + 1, np.uint32)
    crowded = np.empty((n // _SHORT_RUN + 1, 2), np.int64)
    crowded[0, 0], crowded[0, 1] = 0, n
    pending = 1 if n > _SHORT_RUN else 0
    while pending:
        pending -= 1
        start, stop = crowded[pending, 0], crowded[pending, 1]
        first = start
        for bucket in range(_deal(keys[start:stop], order[start:stop], spare, cursor)):
            last = start + cursor[bucket]
            if last - first > _SHORT_RUN:
                crowded[pending, 0], crowded[pending, 1] = first, last
                pending += 1
            first = last
    for i in range(1, n):
        key, item, place = keys[i], order[i], i
        while place > 0 and keys[place - 1] > key:
            keys[place], order[place] = keys[place - 1], order[place - 1]
            place -= 1
        keys[place], order[place] = key, item
    return order


@inline
def _deal(keys: np.ndarray, items: np.ndarray, spare: tuple, cursor: np.ndarray) -> int:
    """Counting-sort by leading bits, leaving each bucket's end in `cursor`. Returns how many."""
    spare_keys, spare_items = spare
    low = high = keys[0]
    for i in range(len(keys)):
        spare_keys[i], spare_items[i] = keys[i], items[i]
        low, high = min(low, keys[i]), max(high, keys[i])
    if low == high:
        return 0
    shift = 0
    while (high - low) >> shift > min(4 * len(keys), _BUCKETS):
        shift += 1
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets):
        cursor[bucket] = 0
    for i in range(len(keys)):
        cursor[np.uint32((spare_keys[i] - low) >> shift)] += 1
    total = 0
    for bucket in range(buckets):
        cursor[bucket], total = total, total + cursor[bucket]
    for i in range(len(keys)):
        slot = np.uint32((spare_keys[i] - low) >> shift)
        place = cursor[slot]
        keys[place], items[place], cursor[slot] = spare_keys[i], spare_items[i], place + 1
    return buckets


@inline
def _hilbert_index(x: int, y: int, bits: int) -> int:
    index = 0
    for bit in range(bits - 1, -1, -1):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        index = 4 * index + ((3 * right) ^ up)
        mirror = -(right & (up ^ 1))
        swap = (x ^ y) & (up - 1)
        x, y = x ^ mirror ^ swap, y ^ mirror ^ swap
    return index


@kernel
def insertion_order(points: np.ndarray) -> np.ndarray:
    """Pseudo-random rounds, each eight times the last, and each along a Hilbert curve.

    The rounds keep the expected cost at n log n for any input, and the curve keeps walks short.
    """
    n = len(points)
    left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
    for i in range(n):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        bottom, top = min(bottom, points[i, 1]), max(top, points[i, 1])
    bits = 6 if n <= 512 else 12 if n <= 8192 else 24
    scale = (2**bits - 1) / max(right - left, top - bottom, 1e-100)
    keys = np.empty(n, np.int64)
    for i in range(n):
        x, y = int((points[i, 0] - left) * scale), int((points[i, 1] - bottom) * scale)
        draw = ((i * 0x9E3779B1) & 0xFFFFFFFF) * n >> 32
        later_rounds, size = 0, n >> 3
        while size >= 8 and draw < size:
            later_rounds, size = later_rounds + 1, size >> 3
        keys[i] = ((15 - later_rounds) << 2 * bits) | _hilbert_index(x, y, bits)
    return sort_in_place(keys)
