"""Zeros of an STFT, from the local minima of its modulus on a coarse grid.

Each minimum proposes two zeros: the nearest root of its polynomial and, since close zeros can share
a minimum, the next one. A root that lies outside its own cell is found again from the cell that it
lies in. Only roots on which Newton's method converges are kept, each once.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel, largest, unsigned, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.lanes import LANES
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.spectral.grid import Grid
from gwtopo.spectral.polynomials import abs_squared, deflate, fit, newton

#: Below this fraction of a plane's peak power, single precision holds only rounding noise.
NOISE_FLOOR = 1e-11

# Distances in cells.
SEARCH_RANGE = 3.5  #: roots up to this far from a minimum are followed up
TRUSTED_RANGE = 1.0  #: a polynomial is accurate this far from its cell
CONVERGED = 0.01  #: the last Newton step is shorter; the error left is near its square
SAME_ZERO = 0.05  #: two roots this close are one zero, found twice

NEWTON_STEPS = 5

#: Byte ``7 - b`` of this number is ``b``, so multiplying it by ``256^b`` brings ``b`` to the top.
_BYTE_NUMBERS = 0x0001020304050607


class _Roots(NamedTuple):
    """Roots, each as an offset from the cell whose polynomial it belongs to."""

    cells: np.ndarray  #: (roots, 2): indices of time and frequency
    offsets: np.ndarray  #: complex64: along time, and along frequency; with space for whole packs
    last_steps: np.ndarray  #: as from `newton`


def locate_zeros(values: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The zeros within the grid's region, for complex64 STFTs ``(planes, times, frequencies)``.

    Returns `zeros`, `offsets` and `power`. Plane ``i`` has the zeros
    ``zeros[offsets[i]:offsets[i + 1]]``, in (u, v) from the corner. `power` is ``|values|^2``.
    """
    power = np.empty(values.shape, np.float32)
    zeros, offsets = _locate_batch(values, power, grid.unwind, grid.step, grid.box, grid.max_zeros)
    return zeros, offsets, power


@kernel
def _locate_batch(
    batch: np.ndarray,
    power: np.ndarray,
    unwind: np.ndarray,
    step: float,
    box: tuple,
    max_zeros: int,
) -> tuple[np.ndarray, np.ndarray]:
    planes, times, columns = batch.shape
    zeros = unset_array((planes * max_zeros, 2), np.float64)
    offsets = zeroed_array(planes + 1, np.int64)
    marks = zeroed_array(
        times * columns // 8 * 8, np.uint8
    )  # whole words; the last cells get no mark
    minima = unset_array((max_zeros, 2), np.uint32)
    origins = unset_array(2 * max_zeros, np.uint32)
    for plane in range(planes):
        flat = flat_view(power[plane], np.float32)
        _fill_power(flat_view(batch[plane], np.complex64), flat)
        floor = NOISE_FLOOR * largest(flat)
        _mark_minima(flat, columns, np.float32(floor), marks)
        cells = minima[: _list_marks(flat_view(marks, np.uint64), columns, minima)]
        proposed = _propose(batch[plane], unwind, cells)
        inside = proposed[: _keep_inside(proposed, cells, step, box, origins)]
        own = zeros[offsets[plane] : offsets[plane] + max_zeros]
        count = _keep_distinct(inside, origins, step, (times, columns), own)
        offsets[plane + 1] = offsets[plane] + count
    return zeros[: offsets[-1]], offsets


@vectorised
def _fill_power(values: np.ndarray, power: np.ndarray) -> None:
    for k in range(len(values)):
        power[k] = abs_squared(values[k])


@vectorised
def _mark_minima(flat: np.ndarray, columns: int, floor: np.float32, marks: np.ndarray) -> None:
    """Mark the cells of a flattened plane of power that are lower than their four neighbours.

    ``marks[k]`` stands for the centre of the 3 x 3 block that starts at ``flat[k]``. Of two equal
    neighbours, the earlier is marked. Ignoring the corners gives two zeros on a diagonal a minimum
    each. One corner must pass `floor`, which rules out minima of mere rounding noise.
    """
    above = flat
    level = flat[columns:]
    below = flat[2 * columns :]
    for k in range(len(flat) - 2 * columns - 2):
        here = level[k + 1]
        earlier = (here < above[k + 1]) & (here < level[k])
        later = (here <= below[k + 1]) & (here <= level[k + 2])
        marks[k] = earlier & later & (below[k + 2] > floor)


@inline
def _lowest_bit(word: np.int64) -> np.int64:
    """`word` with only its lowest set bit. Negation keeps that bit and flips all above it."""
    return word & -word


@inline
def _byte_number(bit: np.int64) -> int:
    """``b``, given ``256^b``."""
    return int((bit * _BYTE_NUMBERS) >> 56)


@inline
def _list_marks(words: np.ndarray, columns: int, cells: np.ndarray) -> int:
    """Write the marked minima to `cells` in order, and return how many there are.

    Marks are rare, so they are read as `words` of eight bytes, each of which is 0 or 1.
    """
    count = 0
    for index in range(len(words)):
        word = np.int64(words[index])
        while word and count < len(cells):
            mark = _lowest_bit(word)
            i, j = divmod(unsigned(8 * index + _byte_number(mark)), unsigned(columns))
            cells[count, 0], cells[count, 1] = i + 1, j + 1
            count += int(j < columns - 2)  # a block that wraps around a row's end is overwritten
            word ^= mark
    return count


@kernel
def _propose(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Rows ``2m`` and ``2m + 1`` are the zeros that minimum ``m`` proposes, in cells, or NaN."""
    n = len(cells)
    coefficients = fit(values, unwind, cells)
    nearest = _roots_at(cells)
    newton(coefficients, nearest.offsets, nearest.last_steps, NEWTON_STEPS)
    deflate(coefficients, nearest.offsets)
    partner = _roots_at(cells)
    for m in range(len(partner.offsets)):
        partner.offsets[m] = nearest.offsets[m]
    newton(coefficients, partner.offsets, partner.last_steps, NEWTON_STEPS)

    # Every partner, and each nearest root that has not settled, is sought again from its own cell.
    proposed = unset_array((2 * n, 2), np.float64)
    retried = _roots_at(unset_array((2 * n, 2), np.uint32))
    rows = unset_array(2 * n, np.int64)  # of `proposed`, for each retried root
    count = 0
    for m in range(n):
        _write_position(nearest, m, proposed, 2 * m)
        if not _settled(nearest, m):
            rows[count] = 2 * m
            count += _recentre(nearest, m, values.shape, retried, count)
        proposed[2 * m + 1, 0] = proposed[2 * m + 1, 1] = np.nan
        rows[count] = 2 * m + 1
        count += _recentre(partner, m, values.shape, retried, count)
    coefficients = fit(values, unwind, retried.cells[:count])
    newton(coefficients, retried.offsets, retried.last_steps, NEWTON_STEPS)
    for m in range(count):
        _write_position(retried, m, proposed, rows[m])
    return proposed


@kernel
def _roots_at(cells: np.ndarray) -> _Roots:
    """At the centres of `cells`."""
    offsets = unset_array(len(cells) + LANES, np.complex64)
    for m in range(len(offsets)):
        offsets[m] = 0
    return _Roots(cells, offsets, unset_array(len(offsets), np.float32))


@inline
def _settled(roots: _Roots, m: int) -> bool:
    """Whether Newton's method has converged, and where the polynomial is accurate."""
    is_near = abs_squared(roots.offsets[m]) <= TRUSTED_RANGE**2
    return is_near & (roots.last_steps[m] < CONVERGED**2)


@inline
def _write_position(roots: _Roots, m: int, proposed: np.ndarray, row: int) -> None:
    """In cells from the grid's corner, or NaN if unsettled. A cell's sample lies at its centre."""
    centre = 0.5 if _settled(roots, m) else np.nan
    proposed[row, 0] = roots.cells[m, 0] + centre + roots.offsets[m].real
    proposed[row, 1] = roots.cells[m, 1] + centre + roots.offsets[m].imag


@inline
def _recentre(roots: _Roots, m: int, shape: tuple, out: _Roots, place: int) -> bool:
    """Copy a root to `out`, as an offset from the cell that it lies in. False if it is too far.

    To spare a branch it is always written. If it is not counted, the next one overwrites it.
    """
    offset = roots.offsets[m]
    old_i, old_j = roots.cells[m, 0], roots.cells[m, 1]
    i = _within(old_i + np.rint(offset.real), shape[0])
    j = _within(old_j + np.rint(offset.imag), shape[1])
    out.cells[place, 0], out.cells[place, 1] = i, j
    out.offsets[place] = complex(offset.real - (i - old_i), offset.imag - (j - old_j))
    return abs_squared(offset) < SEARCH_RANGE**2  # so written that NaN is too far


@inline
def _within(index: float, size: int) -> float:
    """The nearest index whose stencil fits on the grid, even for NaN."""
    index = index if index > 1.0 else 1.0
    return index if index < size - 2.0 else size - 2.0


@inline
def _keep_inside(
    proposed: np.ndarray, cells: np.ndarray, step: float, box: tuple, origins: np.ndarray
) -> int:
    """Move the proposals inside the box to the front, in (u, v). Returns how many there are.

    `origins` gets the time of the minimum that made each.
    """
    u0, u1, v0, v1 = box
    inside = 0
    for row in range(len(proposed)):  # without a branch
        u, v = proposed[row, 0] * step, proposed[row, 1] * step
        proposed[inside, 0], proposed[inside, 1] = u, v
        origins[inside] = cells[row // 2, 0]
        inside += (u0 <= u) & (u < u1) & (v0 <= v) & (v < v1)
    return inside


@kernel
def _keep_distinct(
    proposed: np.ndarray, origins: np.ndarray, step: float, shape: tuple, zeros: np.ndarray
) -> int:
    """Write to `zeros` each proposal that is no repeat. Returns how many there are.

    Any cell in which a zero could be repeated has a *claim*: one more than the number of some zero
    nearby. So a search is needed only where two zeros are close enough to claim the same cell.
    """
    claims = zeroed_array(shape, np.int32)
    scale = 1 / step
    count = 0
    first = 0  # no zero before this one can be repeated any more
    for row in range(len(proposed)):
        if count == len(zeros):
            break
        u, v = proposed[row, 0], proposed[row, 1]
        i, j = u * scale, v * scale
        claim = claims[unsigned(i), unsigned(j)]
        is_claimed = claim > 0
        repeat = is_claimed & _is_same(zeros, claim - is_claimed, u, v, step)
        if is_claimed != repeat:
            # Minima come in order of time, so no later proposal lies before this horizon.
            horizon = (origins[row] - SEARCH_RANGE - 2 * TRUSTED_RANGE) * step
            while first < count and zeros[first, 0] < horizon:
                first += 1
            for k in range(first, count):
                repeat |= _is_same(zeros, k, u, v, step)
        zeros[unsigned(count), 0], zeros[unsigned(count), 1] = u, v
        count += not repeat  # a repeat is overwritten by the next proposal
        claim = claim if repeat else count
        early, late = unsigned(i - SAME_ZERO), unsigned(i + SAME_ZERO)
        low, high = unsigned(j - SAME_ZERO), unsigned(j + SAME_ZERO)
        claims[early, low] = claims[early, high] = claims[late, low] = claims[late, high] = claim
    return count


@inline
def _is_same(zeros: np.ndarray, k: int, u: float, v: float, step: float) -> bool:
    row = unsigned(k)
    return (zeros[row, 0] - u) ** 2 + (zeros[row, 1] - v) ** 2 < (SAME_ZERO * step) ** 2
