"""The alpha filtration of points in the plane. All values are radii, never squared radii."""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import borrowing, inline
from gwtopo.topology.arena import take
from gwtopo.topology.delaunay import triangulate
from gwtopo.topology.ordering import insertion_order
from gwtopo.topology.predicates import dot, doubled_area, normalise

#: The points at an edge's ends, and the triangles on either side of it.
EDGE = np.dtype([(name, np.uint32) for name in ("start", "end", "left", "right")], align=True)

_GHOST = 0xFFFFFFFF


class Filtration(NamedTuple):
    """Delaunay triangles and edges, with the radius at which each appears.

    The outside counts as the triangle numbered ``len(triangles)``, of infinite radius.
    """

    triangles: np.ndarray  #: (m, 3) indices of points, anticlockwise
    triangle_radius: np.ndarray  #: (m + 1,)
    edges: np.ndarray  #: (e,) of `EDGE`
    edge_radius: np.ndarray  #: (e,)


class _Mesh(NamedTuple):
    """A triangulation, and what the pass over its triangles leaves for that over its edges."""

    points: np.ndarray  #: normalised, in the order of insertion
    names: np.ndarray  #: the caller's index of each
    origin: np.ndarray
    twin: np.ndarray
    number: np.ndarray  #: of the triangle in each slot, or `_GHOST`
    unaided: np.ndarray  #: each half-edge's squared half length; infinite if it faces obtusely
    halves: np.ndarray  #: of each edge, the lower half-edge


@borrowing
def fill_filtration(points: np.ndarray, out: Filtration, memory: np.ndarray) -> tuple[int, int]:
    """Write the filtration of finite points, and return its numbers of triangles and edges.

    `out` needs room for two triangles and three edges a point. Points on a line give neither.
    """
    n = len(points)
    order, memory = take(memory, n, np.uint32)
    ordered, memory = take(memory, n, np.complex128)
    origin, memory = take(memory, 8 * n, np.uint32)
    twin, memory = take(memory, 8 * n, np.uint32)
    scaled, rest = take(memory, n, np.complex128)
    unit, box = normalise(points, scaled)
    insertion_order(scaled, box, order, rest)
    for i in range(n):
        ordered[i] = scaled[order[i]]
    slots = triangulate(ordered, box, origin, twin, memory)

    number, memory = take(memory, slots, np.uint32)
    unaided, memory = take(memory, 4 * slots, np.float64)
    halves, memory = take(memory, 2 * slots, np.uint32)
    mesh = _Mesh(ordered, order, origin, twin, number, unaided, halves)
    triangles, edges = _write_triangles(mesh, out)
    _write_edges(mesh, edges, triangles, out)
    for squares in (out.triangle_radius[: triangles + 1], out.edge_radius[:edges]):
        for i in range(len(squares)):
            squares[i] = unit * math.sqrt(squares[i])
    return triangles, edges


@inline
def _write_triangles(mesh: _Mesh, out: Filtration) -> tuple[int, int]:
    """Write the real triangles with their squared radii. Returns their count and the edges'."""
    points, names, origin, twin, number, unaided, halves = mesh
    ghost, count, edges = len(points), np.uint32(0), np.uint32(0)
    for slot in range(len(number)):
        base = 4 * np.uint32(slot)
        i, j, k = origin[base], origin[base + 1], origin[base + 2]
        if max(i, j, k) == ghost:
            hull = base + (1 if i == ghost else 2 if j == ghost else 0)
            number[slot], unaided[hull], halves[edges] = _GHOST, 0.0, hull
            edges = np.uint32(edges + (hull < twin[hull]))
            continue
        a, b, c = points[i], points[j], points[k]
        sides, product = (b - a, c - b, a - c), 1.0
        for side in range(3):
            half, square = base + side, dot(sides[side], sides[side])
            obtuse = dot(sides[side - 1], sides[side - 2]) > 0.0
            unaided[half], product = np.inf if obtuse else 0.25 * square, product * square
            halves[edges], edges = half, np.uint32(edges + (half < twin[half]))
        out.triangle_radius[count] = product / (2 * doubled_area(a, b, c)) ** 2
        corners = out.triangles[count]
        corners[0], corners[1], corners[2] = names[i], names[j], names[k]
        number[slot], count = count, np.uint32(count + 1)
    out.triangle_radius[count] = np.inf
    return int(count), int(edges)


@inline
def _write_edges(mesh: _Mesh, count: int, outside: int, out: Filtration) -> None:
    """An edge that faces an obtuse angle is not Gabriel, and appears with its smaller triangle."""
    _, names, origin, twin, number, unaided, halves = mesh
    radius, highest = out.triangle_radius, np.uint32(outside)
    for i in range(count):
        half, other, edge = halves[i], twin[halves[i]], out.edges[i]
        left, right = min(number[half >> 2], highest), min(number[other >> 2], highest)
        out.edge_radius[i] = min(max(unaided[half], unaided[other]), radius[left], radius[right])
        edge.start, edge.end = names[origin[half]], names[origin[other]]
        edge.left, edge.right = left, right
