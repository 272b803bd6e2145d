"""From a band to its STFT: by frames of its short series, or by columns of its bins.

Either is a sum over a window, whose terms mirror about its centre: see `Frames`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import fused, kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    Complex,
    complex_zeros,
    load,
    scatter,
    store,
    times_i,
)
from gwtopo.spectral.grid import REACH, Frames, Grid, window


def samples_needed(grid: Grid) -> int:
    """How much of the series the frames cover. The last of them may wrap around its end."""
    return (grid.shape[0] - 1) * grid.hop + len(grid.matrix)


@kernel
def transform_frames(series: np.ndarray, frames: Frames, values: np.ndarray, plane: int) -> None:
    """From ``(packs, samples)``, to one `plane` of ``(events, planes, times, frequencies)``."""
    hop, turns, cosines, sines = frames
    sums = unset_array(len(turns), PACKED)
    differences = unset_array(len(turns), PACKED)
    _, planes, times, frequencies = values.shape
    stride = planes * times * frequencies  # from one event to the next
    pairs = len(cosines)
    for number in range(len(series)):
        for i in range(times):
            _fold_frame(series[number, i * hop :], turns, sums, differences)
            row = values[LANES * number, plane, i]
            for first in range(0, pairs, 2):
                j = min(first, pairs - 2)  # the last two may overlap those before
                above, below = frequencies - pairs + j, pairs - 1 - j
                high, higher, low, lower = _two_pairs(sums, differences, cosines, sines, j)
                scatter(row, above, stride, high)
                scatter(row, above + 1, stride, higher)
                scatter(row, below, stride, low)
                scatter(row, below - 1, stride, lower)


@fused
def _two_pairs(
    sums: np.ndarray, differences: np.ndarray, cosines: np.ndarray, sines: np.ndarray, j: int
) -> tuple[Complex, Complex, Complex, Complex]:
    """The results `j` and ``j + 1`` places above the middle, and then those below it.

    Two pairs at once keep the vector unit's pipeline full. A grid has at least two either way.
    """
    even = odd = next_even = next_odd = complex_zeros()
    for k in range(len(sums)):
        total, difference = load(sums, k), load(differences, k)
        even += total * cosines[unsigned64(j), k]
        odd += difference * sines[unsigned64(j), k]
        next_even += total * cosines[unsigned64(j + 1), k]
        next_odd += difference * sines[unsigned64(j + 1), k]
    odd, next_odd = times_i(odd), times_i(next_odd)
    return even - odd, next_even - next_odd, even + odd, next_even + next_odd


@vectorised
def _fold_frame(
    frame: np.ndarray, turns: np.ndarray, sums: np.ndarray, differences: np.ndarray
) -> None:
    """Of the samples that mirror about the centre, each windowed and turned."""
    centre = len(turns) - 1
    for k in range(len(turns)):
        early = load(frame, centre - k) * turns[k].conjugate()
        late = load(frame, centre + k) * turns[k]
        store(sums, k, late + early)
        store(differences, k, late - early)


class Columns(NamedTuple):
    """`Frames` with time and frequency exchanged: a column sums the bins around its own."""

    bins: np.ndarray  #: (places in the window, columns): of the band
    weights: np.ndarray  #: likewise, complex64: the window, with the middle time turned to zero
    cosines: np.ndarray  #: (times from the middle on, bins from a column's own up)
    sines: np.ndarray  #: likewise
    phases: np.ndarray  #: (times, columns), complex64: of each column's own bin


def suits_columns(grid: Grid) -> bool:
    """Whether a window has fewer bins than samples, as a long one has in a short, wide band."""
    return grid.shape[1] >= LANES and 2 * REACH / _bin_spacing(grid) < len(grid.matrix)


def _bin_spacing(grid: Grid) -> float:
    """In v."""
    return grid.hop / (grid.step * grid.band.length)


@lru_cache(maxsize=8)
def plan_columns(grid: Grid) -> Columns:
    times, columns = grid.shape
    spacing = _bin_spacing(grid)
    lowest = (grid.corner[1] - grid.lowest_frequency) * grid.width
    centres = (lowest + (np.arange(columns) + 0.5) * grid.step) / spacing
    own = np.rint(centres).astype(np.int64)
    reach = math.ceil(REACH / spacing)
    offsets = np.arange(-reach, reach + 1)[:, None]
    # The radians from one bin to the next, at each time.
    turns = 2 * np.pi * (np.arange(times) * grid.hop + len(grid.matrix) // 2) / grid.band.length
    weights = window((own + offsets - centres) * spacing) * np.exp(1j * turns.mean() * offsets)
    weights[reach] /= 2  # a column's own bin is its own mirror image
    angles = np.outer(turns[times // 2 :] - turns.mean(), np.arange(reach + 1))
    return Columns(
        bins=((own + offsets) % grid.band.length).astype(np.uint32),
        weights=(weights * grid.hop / grid.step).astype(np.complex64),
        cosines=np.cos(angles).astype(np.float32),
        sines=-np.sin(angles).astype(np.float32),
        phases=np.exp(1j * np.outer(turns, own)).astype(np.complex64),
    )


@kernel
def transform_columns(band: np.ndarray, plan: Columns, values: np.ndarray) -> None:
    """From one complex64 `band` to its ``(times, columns)`` `values`. Each column has a lane."""
    bins, weights, cosines, sines, phases = plan
    times, columns = values.shape
    pairs, terms = cosines.shape
    taken = unset_array((len(bins), LANES), np.complex64)
    sums = unset_array(terms, PACKED)
    differences = unset_array(terms, PACKED)
    for start in range(0, columns, LANES):
        column = min(start, columns - LANES)  # the last eight may overlap those before
        for k in range(len(bins)):
            for lane in range(LANES):
                taken[k, lane] = band[bins[k, unsigned64(column + lane)]]
        for k in range(terms):
            up, down = terms - 1 + k, terms - 1 - k
            above = load(taken, LANES * up) * load(weights, up * columns + column)
            below = load(taken, LANES * down) * load(weights, down * columns + column)
            store(sums, k, above + below)
            store(differences, k, above - below)
        for first in range(0, pairs, 2):
            j = min(first, pairs - 2)
            results = _two_pairs(sums, differences, cosines, sines, j)
            late, early = times - pairs + j, pairs - 1 - j
            for k, time in enumerate((late, late + 1, early, early - 1)):
                place = time * columns + column
                store(values, place, results[k] * load(phases, place))
