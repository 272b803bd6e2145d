"""The order in which points are inserted into a triangulation.

Points are dealt into pseudo-random rounds, each eight times as large as the one before, and each
round follows a Hilbert curve. The rounds keep the expected cost at n log n for any input, and the
curve keeps each point near the last one. This is known as a biased randomised insertion order.
"""

import numpy as np

from gwtopo.common.compiled import inline
from gwtopo.topology.arena import take
from gwtopo.topology.ordering import sort_order
from gwtopo.topology.predicates import Box

_ROUND_GROWTH = 8
_SMALLEST_ROUND = 8

#: A prime near 2^32 over the golden ratio. Its multiples spread evenly over the 32-bit numbers.
_GOLDEN = 0x9E3779B1


@inline
def insertion_order(points: np.ndarray, box: Box, order: np.ndarray, memory: np.ndarray) -> None:
    """Write to `order` the indices of the complex `points`, which lie in `box`.

    A point's key is its round, followed by two bits for each level of the curve. Every inner loop
    runs over the points and has no branch, so that it is vectorised.
    """
    n = len(points)
    low, high = box
    levels = 5 if n <= 512 else 8 if n <= 8192 else 24  # many points may hide tight clusters
    scale = (2**levels - 1) / max((high - low).real, (high - low).imag, 1e-100)
    keys, memory = take(memory, n, np.int64)
    xs, rest = take(memory, n, np.int64)  # the space of `xs` and `ys` is reused by the sort
    ys, rest = take(rest, n, np.int64)
    for i in range(n):
        offset = points[i] - low
        xs[i], ys[i] = offset.real * scale, offset.imag * scale
        keys[i] = 0

    earlier = n // _ROUND_GROWTH  # about how many points come before the last round
    while earlier >= _SMALLEST_ROUND:
        threshold = (earlier << 32) // n
        for i in range(n):
            keys[i] += _hash32(i) >= threshold
        earlier //= _ROUND_GROWTH

    for bit in range(levels - 1, -1, -1):
        for i in range(n):
            quadrant, x, y = _hilbert_step(xs[i], ys[i], bit)
            keys[i] = 4 * keys[i] + quadrant
            xs[i], ys[i] = x, y
    sort_order(keys, order, memory)


@inline
def _hash32(index: int) -> int:
    """A pseudo-random number below 2^32, by Fibonacci hashing."""
    return (index * _GOLDEN) & 0xFFFFFFFF


@inline
def _hilbert_step(x: int, y: int, bit: int) -> tuple[int, int, int]:
    """The quadrant that `bit` of (x, y) selects, and the point in that quadrant's own frame.

    The curve visits the south-west (0), north-west (1), north-east (2) and south-east (3). In the
    south it runs with x and y swapped, and in the south-east it is also mirrored. Both changes are
    made by exclusive or: with all ones to mirror, and with ``x ^ y`` to swap.
    """
    east = (x >> bit) & 1
    north = (y >> bit) & 1
    quadrant = (3 * east) ^ north
    mirror = -(east & (north ^ 1))  # all ones in the south-east, else zero
    swap = (x ^ y) & (north - 1)  # x ^ y in the south, else zero
    change = mirror ^ swap
    return quadrant, x ^ change, y ^ change
