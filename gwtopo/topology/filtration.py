"""The alpha filtration of points in the plane. All values are radii, never squared radii."""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.compiled import inline, kernel
from gwtopo.topology.delaunay import at, following, preceding, triangulate
from gwtopo.topology.ordering import insertion_order
from gwtopo.topology.predicates import Point, doubled_area, normalise


class Filtration(NamedTuple):
    """Delaunay triangles and edges, with the radius at which each appears.

    The outside counts as the triangle numbered ``len(triangles)``, of infinite radius.
    """

    triangles: np.ndarray  #: (m, 3) indices of points, anticlockwise
    triangle_radius: np.ndarray  #: (m + 1,)
    edges: np.ndarray  #: (e, 4): from point, to point, triangle on the left, on the right
    edge_radius: np.ndarray  #: (e,)


@inline
def _squared_distance(a: Point, b: Point) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2


@inline
def _circumradius(a: Point, b: Point, c: Point) -> float:
    sides = _squared_distance(a, b) * _squared_distance(b, c) * _squared_distance(c, a)
    return math.sqrt(sides) / (2.0 * doubled_area(a, b, c))


@inline
def _obtuse(a: Point, b: Point, apex: Point) -> bool:
    return (a[0] - apex[0]) * (b[0] - apex[0]) + (a[1] - apex[1]) * (b[1] - apex[1]) < 0.0


@kernel
def alpha_filtration(points: np.ndarray) -> Filtration:
    """The filtration of finite points. It is empty if they lie on a line."""
    scaled, unit = normalise(points)
    order = insertion_order(scaled)
    ghost = len(points)
    local = np.empty((ghost, 2))
    for i in range(ghost):
        local[i, 0], local[i, 1] = scaled[order[i], 0], scaled[order[i], 1]
    origin, twin = triangulate(local)

    slots = len(origin) // 4
    triangles, radius = np.empty((slots, 3), np.uint32), np.empty(slots + 1)
    number = np.empty(slots, np.uint32)  # of the triangle in each slot; `slots` for a ghost
    m = 0
    for slot in range(slots):
        a, b, c = origin[4 * slot], origin[4 * slot + 1], origin[4 * slot + 2]
        number[slot] = slots
        if max(a, b, c) < ghost:
            triangles[m, 0], triangles[m, 1], triangles[m, 2] = order[a], order[b], order[c]
            radius[m] = unit * _circumradius(at(local, a), at(local, b), at(local, c))
            number[slot] = m
            m += 1
    radius[m] = np.inf

    halves = np.empty(3 * slots + 1, np.uint32)  # of each edge, the half with the lower triangle
    count = 0
    for slot in range(slots):
        for half in range(4 * slot, 4 * slot + 3):
            halves[count] = half
            count += number[slot] < number[twin[half] >> 2]

    edges, edge_radius = np.empty((count, 4), np.uint32), np.empty(count)
    for i in range(count):
        half = halves[i]
        a, b = origin[half], origin[following(half)]
        left, right = number[half >> 2], min(number[twin[half] >> 2], m)
        start, end = at(local, a), at(local, b)
        left_apex = origin[preceding(half)]
        right_apex = origin[preceding(twin[half])] if right < m else left_apex
        attached = _obtuse(start, end, at(local, left_apex))
        attached |= _obtuse(start, end, at(local, right_apex))
        half_length = 0.5 * unit * math.sqrt(_squared_distance(start, end))
        # An edge that is not Gabriel appears with the smaller of its triangles.
        edge_radius[i] = min(np.inf if attached else half_length, radius[left], radius[right])
        edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3] = order[a], order[b], left, right
    return Filtration(triangles[:m], radius[: m + 1], edges, edge_radius)
