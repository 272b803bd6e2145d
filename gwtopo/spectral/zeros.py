"""Zeros of an STFT, from the local minima of its modulus on a coarse grid.

Each minimum proposes two zeros: the nearest root of its polynomial and, since close zeros can share
a minimum, the next one. A root that lies outside its own cell is found again from the cell that it
lies in. Only roots on which Newton's method converges are kept, each once.
"""

import numpy as np

from gwtopo.common.compiled import inline, kernel, vectorised
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.polynomials import TERMS, deflate, fit, newton, norm

#: Below this fraction of a plane's peak power, single precision holds only rounding noise.
NOISE_FLOOR = 1e-11

# Distances in cells.
SEARCH_RANGE = 3.5  #: roots up to this far from a minimum are followed up
TRUSTED_RANGE = 1.0  #: a polynomial is accurate this far from its cell
CONVERGED = 0.01  #: the last Newton step is shorter; the error left is near its square
SAME_ZERO = 0.05

NEWTON_STEPS = 5


def locate_zeros(values: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The zeros within the region for a batch of STFTs, as `zeros`, `offsets` and `power`.

    Plane ``i`` has the zeros ``zeros[offsets[i]:offsets[i + 1]]``, in (u, v) from the corner.
    """
    power = np.empty(values.shape, np.float32)
    zeros, offsets = _locate_batch(values, power, grid.unwind, grid.step, grid.box, grid.room)
    return zeros, offsets, power


@kernel
def _locate_batch(
    batch: np.ndarray, power: np.ndarray, unwind: np.ndarray, step: float, box: tuple, room: int
) -> tuple[np.ndarray, np.ndarray]:
    zeros, offsets = np.empty((len(batch) * room, 2)), np.zeros(len(batch) + 1, np.int64)
    marks = np.zeros(power[0].size // 8 * 8, np.uint8)
    minima = np.empty((room, 2), np.uint32)
    for plane in range(len(batch)):
        flat = power[plane].reshape(-1)
        _fill_power(batch[plane].reshape(-1), flat)
        floor = NOISE_FLOOR * largest(flat)
        _mark_minima(flat, batch.shape[2], np.float32(floor), marks)
        cells = minima[: _list_marks(marks.view(np.uint64), batch.shape[2], minima)]
        proposed = _propose(batch[plane], unwind, cells)
        count = _keep_distinct(proposed, cells, step, box, zeros[offsets[plane] :][:room])
        offsets[plane + 1] = offsets[plane] + count
    return zeros[: offsets[-1]], offsets


@vectorised
def _fill_power(values: np.ndarray, power: np.ndarray) -> None:
    for k in range(len(values)):
        power[k] = norm(values[k])


@inline
def largest(power: np.ndarray) -> np.float32:
    """Of float32. Positive floats order as their bits do, and a maximum of integers vectorises."""
    bits = power.view(np.int32)
    peak = bits[0]
    for k in range(len(bits)):
        peak = max(peak, bits[k])
    return np.int32(peak).view(np.float32)


@vectorised
def _mark_minima(flat: np.ndarray, width: int, floor: np.float32, marks: np.ndarray) -> None:
    """Mark each cell that is lower than its four neighbours, at the start of its 3 x 3 block.

    Leaving out the corners gives two zeros on a diagonal a minimum each.
    """
    above, level, below = flat, flat[width:], flat[2 * width :]
    for k in range(len(flat) - 2 * width - 2):
        here = level[k + 1]
        earlier = (here < above[k + 1]) & (here < level[k])
        later = (here <= below[k + 1]) & (here <= level[k + 2])
        marks[k] = earlier & later & (below[k + 2] > floor)


@inline
def _list_marks(words: np.ndarray, width: int, cells: np.ndarray) -> int:
    """Write the marked minima to `cells` in order, reading the marks eight at a time."""
    count = 0
    for index in range(len(words)):
        word = np.int64(words[index])
        while word and count < len(cells):
            lowest = word & -word
            byte = (lowest * 0x0001020304050607) >> 56  # 256^b shifts the digit b to the top
            i, j = divmod(np.uint32(8 * index + byte), np.uint32(width))
            cells[count, 0], cells[count, 1] = i + 1, j + 1
            count += int(j < width - 2)  # other blocks wrap around the end of a row
            word ^= lowest
    return count


@inline
def _settled(root: np.ndarray, m: int) -> bool:
    return root[0, m] ** 2 + root[1, m] ** 2 <= TRUSTED_RANGE**2 and root[2, m] < CONVERGED**2


@kernel
def _propose(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Rows ``2m`` and ``2m + 1`` are the zeros of minimum ``m``, in cells, or NaN."""
    n = len(cells)
    c = np.empty((TERMS, 2, 2 * n), np.float32)
    nearest = np.zeros((3, n), np.float32)
    fit(values, unwind, cells, c)
    newton(c, nearest, n, NEWTON_STEPS)
    deflate(c, nearest, n)
    partner = nearest.copy()
    newton(c, partner, n, NEWTON_STEPS)

    proposed = np.full((2 * n, 2), np.nan)
    moved, slots = np.empty((2 * n, 2), np.uint32), np.empty(2 * n, np.uint32)
    again = np.empty((3, 2 * n), np.float32)
    count = 0
    for m in range(n):
        if _settled(nearest, m):
            _place(proposed, 2 * m, cells, nearest, m)
        elif _recentre(cells, nearest, m, values.shape, moved, again, count):
            slots[count] = 2 * m
            count += 1
        if _recentre(cells, partner, m, values.shape, moved, again, count):
            slots[count] = 2 * m + 1
            count += 1
    fit(values, unwind, moved[:count], c)
    newton(c, again, count, NEWTON_STEPS)
    for m in range(count):
        if _settled(again, m):
            _place(proposed, slots[m], moved, again, m)
    return proposed


@inline
def _place(proposed: np.ndarray, row: int, cells: np.ndarray, root: np.ndarray, m: int) -> None:
    for axis in range(2):
        proposed[row, axis] = cells[m, axis] + 0.5 + root[axis, m]


@inline
def _recentre(
    cells: np.ndarray,
    root: np.ndarray,
    m: int,
    shape: tuple,
    moved: np.ndarray,
    again: np.ndarray,
    row: int,
) -> bool:
    """Restate a root from the cell that it lies in, if it is in range."""
    if not root[0, m] ** 2 + root[1, m] ** 2 < SEARCH_RANGE**2:
        return False
    for axis in range(2):
        cell = min(max(cells[m, axis] + np.rint(root[axis, m]), 1), shape[axis] - 2)
        moved[row, axis], again[axis, row] = cell, root[axis, m] - (cell - cells[m, axis])
    return True


@inline
def _keep_distinct(
    proposed: np.ndarray, cells: np.ndarray, step: float, box: tuple, zeros: np.ndarray
) -> int:
    """Write to `zeros` each proposal that is inside the box and is no repeat. Returns how many."""
    first = count = 0
    for row in range(len(proposed)):
        u, v = proposed[row, 0] * step, proposed[row, 1] * step
        if not (box[0] <= u < box[1] and box[2] <= v < box[3] and count < len(zeros)):
            continue
        # Minima come in order of time, so no later proposal lies before this horizon.
        horizon = (cells[row // 2, 0] - SEARCH_RANGE - 2 * TRUSTED_RANGE) * step
        while first < count and zeros[first, 0] < horizon:
            first += 1
        repeat = False
        for k in range(np.uint32(first), np.uint32(count)):
            repeat |= (zeros[k, 0] - u) ** 2 + (zeros[k, 1] - v) ** 2 < (SAME_ZERO * step) ** 2
        zeros[count, 0], zeros[count, 1] = u, v
        count += not repeat
    return count
