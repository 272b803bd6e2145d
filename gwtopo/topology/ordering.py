"""The two sorts of the topology stage: edges by radius, and points for insertion."""

import math

import numpy as np

from gwtopo.common.compiled import borrowing, inline
from gwtopo.topology.arena import take
from gwtopo.topology.predicates import Box

_SHORT_RUN = 16
_WIDEST_DIGIT = 11


@borrowing
def sort_order(keys: np.ndarray, order: np.ndarray, memory: np.ndarray) -> None:
    """Write to `order` the stable order of non-negative int64 keys, in about linear time.

    A radix sort orders the keys by their two leading digits. Long runs that share both are sorted
    again, on later digits, and one insertion pass orders what is left.
    """
    n = len(keys)
    for i in range(n):
        order[i] = i
    runs, memory = take(memory, 2 * (n // _SHORT_RUN + 1), np.uint32)
    digits, memory = take(memory, n, np.uint32)
    gathered, memory = take(memory, n, np.int64)
    runs[0], runs[1], pending = 0, n, int(n > _SHORT_RUN)
    while pending:
        pending -= 1
        first, stop = int(runs[2 * pending]), int(runs[2 * pending + 1])
        for i in range(stop - first if stop - first < n else 0):
            gathered[i] = keys[order[first + i]]
        own = gathered if stop - first < n else keys
        settled = _sort_by_digits(own, order[first:stop], digits[first:stop], memory)
        while not settled and first + _SHORT_RUN < stop:
            last = first + _SHORT_RUN
            if digits[last] != digits[first]:
                first += _SHORT_RUN // 2
                continue
            while last < stop and digits[last] == digits[first]:
                last += 1
            runs[2 * pending], runs[2 * pending + 1] = first, last
            first, pending = last, pending + 1
    highest = 0
    for i in range(n):
        item, place = order[i], i
        if keys[item] >= highest:
            highest = keys[item]
            continue
        while place > 0 and keys[order[place - 1]] > keys[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item


@inline
def _sort_by_digits(
    keys: np.ndarray, items: np.ndarray, digits: np.ndarray, memory: np.ndarray
) -> bool:
    """Sort `items` by the leading `digits` of their `keys`. Returns whether there are no others."""
    n = len(items)
    low = high = keys[0]
    for i in range(n):
        low, high = min(low, keys[i]), max(high, keys[i])
    bits = min(math.frexp(n)[1] - 1, _WIDEST_DIGIT)
    shift, mask = max(math.frexp(high - low)[1] - 2 * bits, 0), (1 << bits) - 1
    lower, memory = take(memory, mask + 1, np.uint32)
    upper, memory = take(memory, mask + 1, np.uint32)
    spare, memory = take(memory, n, np.int64)
    for digit in range(mask + 1):
        lower[digit] = upper[digit] = 0
    for i in range(n):
        digits[i] = (keys[i] - low) >> shift
    for i in range(n):
        minor, major = np.uint32(digits[i] & mask), np.uint32(digits[i] >> bits)
        lower[minor] += 1
        upper[major] += 1
    below = above = 0
    for digit in range(mask + 1):
        lower[digit], below = below, below + lower[digit]
        upper[digit], above = above, above + upper[digit]
    for i in range(n):
        both, minor = int(digits[i]), np.uint32(digits[i] & mask)
        place = lower[minor]
        spare[place], lower[minor] = both << 32 | int(items[i]), place + 1
    for i in range(n):
        both, item, major = spare[i] >> 32, spare[i] & 0xFFFFFFFF, np.uint32(spare[i] >> 32 + bits)
        place = upper[major]
        digits[place], items[place], upper[major] = both, item, place + 1
    return shift == 0


@inline
def insertion_order(points: np.ndarray, box: Box, order: np.ndarray, memory: np.ndarray) -> None:
    """Pseudo-random rounds, each eight times the last, and each along a Hilbert curve.

    The rounds keep the expected cost at n log n for any input, and the curve keeps walks short.
    Every inner loop is over the points, so that it runs on the vector units.
    """
    n, (low, high) = len(points), box
    bits = 5 if n <= 512 else 8 if n <= 8192 else 24  # many points may hide tight clusters
    scale = (2**bits - 1) / max((high - low).real, (high - low).imag, 1e-100)
    keys, memory = take(memory, n, np.int64)
    xs, rest = take(memory, n, np.int64)
    ys, rest = take(rest, n, np.int64)
    for i in range(n):
        keys[i], xs[i], ys[i] = 0, (points[i] - low).real * scale, (points[i] - low).imag * scale
    size = n >> 3
    while size >= 8:
        share = (size << 32) // n
        for i in range(n):
            keys[i] += (i * 0x9E3779B1) & 0xFFFFFFFF >= share
        size >>= 3
    for bit in range(bits - 1, -1, -1):
        for i in range(n):
            x, y = xs[i], ys[i]
            east, north = (x >> bit) & 1, (y >> bit) & 1
            keys[i] = 4 * keys[i] + ((3 * east) ^ north)
            change = -(east & (north ^ 1)) ^ ((x ^ y) & (north - 1))  # mirror, then swap
            xs[i], ys[i] = x ^ change, y ^ change
    sort_order(keys, order, memory)
