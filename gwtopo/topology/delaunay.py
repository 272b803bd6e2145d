"""Delaunay triangulation by Bowyer-Watson insertion, exact on any input.

Triangle ``t`` owns the half-edges ``4t``, ``4t + 1`` and ``4t + 2``, anticlockwise. Half-edge ``e``
leaves the vertex ``origin[e]``, and ``twin[e]`` runs the other way. Every hull edge is closed by a
triangle to a ghost vertex at infinity, numbered ``len(points)``, so that each has a twin.
"""

import numpy as np

from gwtopo.compiled import inline, kernel
from gwtopo.topology.predicates import Point, in_circle, orientation

_KNOWN = 3  # no half-edge has this number


@inline
def following(edge: int) -> int:
    return edge ^ ((0b10_11_01 >> 2 * (edge & 3)) & 3)  # 0 -> 1 -> 2 -> 0


@inline
def preceding(edge: int) -> int:
    return edge ^ ((0b11_01_10 >> 2 * (edge & 3)) & 3)  # 0 -> 2 -> 1 -> 0


@inline
def at(points: np.ndarray, vertex: int) -> Point:
    return points[vertex, 0], points[vertex, 1]


@inline
def _beyond(a: Point, b: Point, p: Point) -> bool:
    """Whether `p` lies in the circle through a hull edge and infinity: an open half-plane."""
    side = orientation(a, b, p)
    if side != 0.0:
        return side > 0.0
    return (a < p) == (p < b)


@inline
def _conflicts(points: np.ndarray, a: int, b: int, c: int, p: Point) -> bool:
    """Whether `p` lies strictly inside the circumcircle of a real or ghost triangle."""
    ghost = len(points)
    if max(a, b, c) < ghost:
        return in_circle(at(points, a), at(points, b), at(points, c), p) > 0.0
    start, end = (b, c) if a == ghost else (c, a) if b == ghost else (a, b)
    return _beyond(at(points, start), at(points, end), p)


@inline
def _locate(points: np.ndarray, origin: np.ndarray, twin: np.ndarray, edge: int, p: Point) -> int:
    """Walk from a real triangle to one in conflict with `p`. `_KNOWN` if `p` is a vertex."""
    if orientation(at(points, origin[edge]), at(points, origin[following(edge)]), p) < 0.0:
        edge = twin[edge]
    while True:  # p is on the inner side of `edge`
        second, third = following(edge), preceding(edge)
        if origin[third] == len(points):
            return edge
        a, b, c = at(points, origin[edge]), at(points, origin[second]), at(points, origin[third])
        if orientation(b, c, p) < 0.0:
            edge = twin[second]
        elif orientation(c, a, p) < 0.0:
            edge = twin[third]
        else:
            return _KNOWN if p == a or p == b or p == c else edge  # noqa: SIM109


@kernel
def _first_triangle(points: np.ndarray) -> tuple[int, int]:
    """Two vertices that turn anticlockwise with vertex 0, or (0, 0) if all lie on a line."""
    second = 1
    while second < len(points) and at(points, second) == at(points, 0):
        second += 1
    for third in range(second + 1, len(points)):
        side = orientation(at(points, 0), at(points, second), at(points, third))
        if side != 0.0:
            return (second, third) if side > 0.0 else (third, second)
    return 0, 0


@kernel
def triangulate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arrays `origin` and `twin` for normalised points, inserted in the order given.

    Both are empty if the points lie on a line. Of equal points, the first is used.
    """
    n = len(points)
    origin, twin = np.empty(8 * n + 8, np.uint32), np.empty(8 * n + 8, np.uint32)
    b, c = _first_triangle(points)
    if b == 0:
        return origin[:0], twin[:0]
    seed_origin = (0, b, c, 0, b, 0, n, 0, c, b, n, 0, 0, c, n, 0)
    seed_twin = (4, 8, 12, 0, 0, 14, 9, 0, 1, 6, 13, 0, 2, 10, 5, 0)
    for edge in range(16):
        origin[edge], twin[edge] = seed_origin[edge], seed_twin[edge]
    used, recent = 16, 0

    queue, cavity = np.empty(2 * n + 8, np.uint32), np.empty(n + 3, np.uint32)
    rim, fan_from = np.empty(n + 3, np.uint32), np.empty(n + 1, np.uint32)
    for vertex in range(1, n):
        p = at(points, vertex)
        edge = _locate(points, origin, twin, recent, p)
        if edge == _KNOWN:
            continue

        # The triangles in conflict form a tree, so none is met twice. Each neighbour is written
        # to both lists and counted in one: a branch here would be mispredicted half the time.
        cavity[0] = edge & ~3
        for i in range(3):
            queue[i] = twin[cavity[0] + i]
        tested = removed = kept = 0
        while tested < 3 + 2 * removed:
            outer = queue[np.uint32(tested)]
            second, third = following(outer), preceding(outer)
            conflict = _conflicts(points, origin[outer], origin[second], origin[third], p)
            end = np.uint32(3 + 2 * removed)
            queue[end], queue[end + 1] = twin[second], twin[third]
            cavity[np.uint32(removed + 1)], rim[np.uint32(kept)] = outer & ~3, outer
            tested, removed, kept = tested + 1, removed + conflict, kept + 1 - conflict

        # Fan the rim out from the new vertex, in the freed slots and two new ones.
        cavity[removed + 1], cavity[removed + 2] = used, used + 4
        used += 8
        for i in range(kept):
            base, outer = cavity[i], rim[i]
            start, end = origin[following(outer)], origin[outer]
            origin[base], origin[base + 1], origin[base + 2] = start, end, vertex
            twin[base], twin[outer] = outer, base
            fan_from[start] = base
            recent = base if max(start, end) < n else recent
        for i in range(kept):
            base = cavity[i]
            neighbour = fan_from[origin[base + 1]]
            twin[base + 1], twin[neighbour + 2] = neighbour + 2, base + 1
    return origin[:used], twin[:used]
