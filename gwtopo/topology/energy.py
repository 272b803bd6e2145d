"""The energy of a sampled spectrogram inside triangles, by Green's theorem.

Sample ``[i, j]`` fills the square ``[i, i + 1) x [j, j + 1)`` in units of cells. With ``C`` the
integral of the power along time, the energy in a polygon is the integral of ``C dv`` around it.
Each edge is integrated once for both of its triangles. Cells count by the part of them that is
covered, so an energy changes smoothly when a zero moves.
"""

import math

import numpy as np

from gwtopo.common.compiled import fused, inline, kernel, unsigned, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.topology.filtration import Filtration

#: Edges that cross more bands than this are not told apart by their height.
_TALLEST = 15

#: The edges of so many successive points are integrated together. Zeros come in order of time, so
#: their cells stay in the processor's cache, however long the plane is.
_BLOCK = 2048


@kernel
def cumulate(power: np.ndarray) -> np.ndarray:
    """``C``, the running sum along time of ``(planes, times, frequencies)`` of power.

    It is sampled at the edges of the cells, so its shape is ``(planes, times + 1, frequencies)``.
    """
    planes, times, frequencies = power.shape
    cumulative = unset_array((planes, times + 1, frequencies), np.float64)
    cumulate_into(power, cumulative)
    return cumulative


@kernel
def cumulate_into(power: np.ndarray, cumulative: np.ndarray) -> None:
    planes, _, frequencies = power.shape
    for plane in range(planes):
        sums = flat_view(cumulative[plane], np.float64)
        for j in range(frequencies):
            sums[j] = 0.0
        _add_rows(sums, flat_view(power[plane], power.dtype), sums[frequencies:])


@vectorised
def _add_rows(before: np.ndarray, power: np.ndarray, after: np.ndarray) -> None:
    """All rows in one loop, which is vectorised where a short row's would not be."""
    for k in range(len(power)):
        after[k] = before[k] + power[k]


@fused
def _line_integral(cumulative: np.ndarray, u0: float, v0: float, u1: float, v1: float) -> float:
    """The integral of ``C dv`` from (u0, v0) to (u1, v1), which are in cells and inside the grid.

    The segment is cut into bands one cell high, and ``C`` is interpolated at the middle of each.
    """
    if v0 == v1:
        return 0.0
    slope = (u1 - u0) / (v1 - v0)
    low, high = min(v0, v1), max(v0, v1)
    first, last = unsigned(low), unsigned(high)
    top = min(high, first + 1.0)
    total = (top - low) * _interpolate(cumulative, u0 + slope * (0.5 * (low + top) - v0), first)
    if last > first:
        u = u0 + slope * (first + 0.5 - v0)
        for band in range(unsigned(first + 1), last):  # those that it crosses whole
            u += slope
            total += _interpolate(cumulative, u, band)
        u = u0 + slope * (0.5 * (last + high) - v0)
        total += (high - last) * _interpolate(cumulative, u, last)
    return math.copysign(1.0, v1 - v0) * total


@fused
def _interpolate(cumulative: np.ndarray, u: float, band: int) -> float:
    row = unsigned(u)
    before = cumulative[row, unsigned(band)]
    after = cumulative[unsigned(row + 1), unsigned(band)]
    return before + (u - row) * (after - before)


@kernel
def triangle_energies(
    filtration: Filtration, points: np.ndarray, cumulative: np.ndarray, step: float
) -> np.ndarray:
    """The integral of the power over each triangle, in cells whose side is `step`.

    If some edges are left out of the `filtration`, the sums over what the others enclose hold.
    """
    edges = filtration.edges
    energy = zeroed_array(len(filtration.triangle_radius), np.float64)
    scale = 1.0 / step
    for i in _by_height(edges, points, scale):
        a, b = edges[i].start, edges[i].end
        u0, v0 = points[a, 0], points[a, 1]
        u1, v1 = points[b, 0], points[b, 1]
        flux = step**2 * _line_integral(cumulative, u0 * scale, v0 * scale, u1 * scale, v1 * scale)
        energy[edges[i].left] += flux
        energy[edges[i].right] -= flux
    return energy


@kernel
def _by_height(edges: np.ndarray, points: np.ndarray, scale: float) -> np.ndarray:
    """The numbers of the edges that need an integral, by blocks, and by the bands that they cross.

    In that order the processor foresees where each integral's loop ends, which saves more than the
    sort costs.
    """
    keys = unset_array(len(edges), np.uint32)  # zero for an edge that is left out
    highest = (len(points) // _BLOCK + 1) * _TALLEST
    places = zeroed_array(highest + 2, np.uint32)
    for i in range(len(edges)):
        v0 = points[edges[i].start, 1] * scale
        v1 = points[edges[i].end, 1] * scale
        bands = abs(int(v1) - int(v0)) + 1
        keys[i] = (edges[i].start // _BLOCK * _TALLEST + min(bands, _TALLEST)) * (v0 != v1)
        places[keys[i] + 1] += 1
    for key in range(highest):
        places[key + 1] += places[key]
    left_out = places[1]
    order = unset_array(len(edges), np.uint32)
    for i in range(len(edges)):
        order[places[keys[i]]] = i
        places[keys[i]] += 1
    return order[left_out:]


@kernel
def energy_within(
    volume: np.ndarray,
    triangles: np.ndarray,
    points: np.ndarray,
    cumulative: np.ndarray,
    step: float,
) -> float:
    """The integral of the power over the triangles whose numbers are in `volume`."""
    total = 0.0
    for i in range(len(volume)):
        for corner in range(3):
            a, b = triangles[volume[i], corner], triangles[volume[i], (corner + 1) % 3]
            u0, v0 = points[a, 0], points[a, 1]
            u1, v1 = points[b, 0], points[b, 1]
            total += _line_integral(cumulative, u0 / step, v0 / step, u1 / step, v1 / step)
    return step**2 * total


@kernel
def box_energy(cumulative: np.ndarray, box: tuple[float, ...], step: float) -> float:
    """The integral of the power over the rectangle ``(u0, u1, v0, v1)``."""
    u0, u1 = box[0] / step, box[1] / step
    v0, v1 = box[2] / step, box[3] / step
    left = _line_integral(cumulative, u0, v0, u0, v1)
    right = _line_integral(cumulative, u1, v0, u1, v1)
    return step**2 * (right - left)


@inline
def triangle_area(points: np.ndarray, a: int, b: int, c: int) -> float:
    """The area of the anticlockwise triangle between three of `points`."""
    return 0.5 * (
        (points[b, 0] - points[a, 0]) * (points[c, 1] - points[a, 1])
        - (points[b, 1] - points[a, 1]) * (points[c, 0] - points[a, 0])
    )


@inline
def extent(
    volume: np.ndarray, triangles: np.ndarray, points: np.ndarray, axis: int
) -> tuple[float, float]:
    """The lowest and the highest coordinate of a volume along `axis`."""
    low, high = np.inf, -np.inf
    for i in range(len(volume)):
        for corner in range(3):
            value = points[triangles[volume[i], corner], axis]
            low, high = min(low, value), max(high, value)
    return low, high
