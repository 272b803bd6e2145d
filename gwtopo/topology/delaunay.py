"""Delaunay triangulation by Bowyer-Watson insertion, exact on any input.

Triangle ``t`` owns the half-edges ``4t``, ``4t + 1`` and ``4t + 2``, anticlockwise; ``4t`` is its
*base*. Half-edge ``e`` leaves the vertex ``origin[e]``, and ``twin[e]`` runs the other way. Every
hull edge is closed by a triangle to a ghost vertex at infinity, numbered ``len(points)``.

A triangle is in *conflict* with a point that lies strictly inside its circumcircle. The loops count
the outcomes of tests and do not branch on them, which the processor would mispredict half the time.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import borrowing, inline
from gwtopo.topology.arena import take
from gwtopo.topology.circles import (
    Vector,
    at,
    depth,
    encircles,
    lift,
    raise_ghost,
    store_plane,
    turn,
)
from gwtopo.topology.predicates import Box, orientation

_NOWHERE = 3  # no half-edge has this number

#: The cavity's rim is a ring of entries: the half-edge just outside, the base of the triangle that
#: will join it to the new vertex, and the next entry. The same rows hold the queue of those whose
#: outer triangle is in conflict: each one's place and outer half-edge.
_RIM = np.dtype(
    [(name, np.uint32) for name in ("outer", "base", "next", "place", "edge")], align=True
)


class _Mesh(NamedTuple):
    points: np.ndarray
    lifted: np.ndarray
    origin: np.ndarray
    twin: np.ndarray
    planes: np.ndarray
    error: float


@inline
def _following(edge: int) -> int:
    return edge ^ ((0b10_11_01 >> 2 * (edge & 3)) & 3)  # 0 -> 1 -> 2 -> 0


@inline
def _preceding(edge: int) -> int:
    return edge ^ ((0b11_01_10 >> 2 * (edge & 3)) & 3)  # 0 -> 2 -> 1 -> 0


@inline
def _conflicts(mesh: _Mesh, edge: int, vertex: int, p: Vector) -> bool:
    base, origin = edge & 0xFFFFFFFC, mesh.origin
    value = depth(mesh.planes, base, p)
    if abs(value) > mesh.error:
        return value > 0.0
    return encircles(mesh.points, origin[base], origin[base + 1], origin[base + 2], vertex)


@inline
def _find_conflict(mesh: _Mesh, edge: int, vertex: int, p: Vector) -> int:
    """Walk from a real triangle to the base of one in conflict. `_NOWHERE` for a repeated point."""
    points, lifted, origin = mesh.points, mesh.lifted, mesh.origin
    while not _conflicts(mesh, edge, vertex, p):
        base = edge & 0xFFFFFFFC
        i, j, k = origin[base], origin[base + 1], origin[base + 2]
        a, b, c = at(lifted, i), at(lifted, j), at(lifted, k)
        first, second, third = turn(a, b, p), turn(b, c, p), turn(c, a, p)
        if min(first, second, third) >= -mesh.error:
            first = orientation(points[i], points[j], points[vertex])
            second = orientation(points[j], points[k], points[vertex])
            third = orientation(points[k], points[i], points[vertex])
            if min(first, second, third) >= 0.0:
                return _NOWHERE
        edge = mesh.twin[base + max(int(second < first), 2 * (third < min(first, second)))]
    return edge & 0xFFFFFFFC


@inline
def _enqueue(rim: np.ndarray, end: int, place: int, edge: int) -> None:
    rim[np.uint32(end)].place, rim[np.uint32(end)].edge = place, edge


@inline
def _side(mesh: _Mesh, edge: int, vertex: int, p: Vector, exactly: bool) -> float:
    """Positive for a conflict. Unless taken `exactly`, it may be wrong by `mesh.error`."""
    if exactly:
        return np.inf if _conflicts(mesh, edge, vertex, p) else -np.inf
    return depth(mesh.planes, edge & 0xFFFFFFFC, p)


@inline
def _dig(mesh: _Mesh, rim: np.ndarray, base: int, used: int, vertex: int, exactly: bool) -> int:
    """Grow the rim from one triangle to all that are in conflict, and return its length.

    Those triangles form a tree, so none is met twice. Opening one replaces an edge of the rim with
    two, and frees a slot for the new entry. The first three take `base` and two unused slots.
    The mesh is not changed, so a close call just returns 0, to be dug again `exactly`.
    """
    twin, p, queued, closest = mesh.twin, at(mesh.lifted, vertex), 0, np.inf
    for side in range(3):
        entry, outer = rim[side], twin[base + side]
        entry.outer, entry.next = outer, (side + 1) % 3
        entry.base = used + 4 * side if side < 2 else base
        _enqueue(rim, queued, side, outer)
        value = _side(mesh, outer, vertex, p, exactly)
        queued, closest = queued + (value > 0.0), min(closest, abs(value))
    opened = 0
    while closest > mesh.error:
        if opened == queued:
            return opened + 3
        old, edge, new = rim[opened].place, rim[opened].edge, opened + 3
        first, second = twin[_following(edge)], twin[_preceding(edge)]
        rim[new].outer, rim[new].base, rim[new].next = second, edge & ~3, rim[old].next
        rim[old].outer, rim[old].next = first, new
        one, other = _side(mesh, first, vertex, p, exactly), _side(mesh, second, vertex, p, exactly)
        _enqueue(rim, queued, old, first)
        _enqueue(rim, queued + (one > 0.0), new, second)
        opened, queued = opened + 1, queued + (one > 0.0) + (other > 0.0)
        closest = min(closest, min(abs(one), abs(other)))
    return 0


@inline
def _fan(mesh: _Mesh, rim: np.ndarray, length: int, vertex: int, p: Vector) -> int:
    """Join each edge of the rim to the new vertex. Returns a real triangle to walk on from.

    That is the one whose circle holds the next point deepest, which mostly spares the walk.
    """
    origin, twin, ghost = mesh.origin, mesh.twin, len(mesh.points)
    raise_ghost(mesh.lifted, p)
    start, before, place = origin[rim[0].outer], rim[0].base, rim[0].next
    a, coming = at(mesh.lifted, start), at(mesh.lifted, vertex + 1)
    real, deepest = before, -np.inf
    for _ in range(length):
        outer, base, place = rim[place].outer, rim[place].base, rim[place].next
        end = origin[outer]
        b = at(mesh.lifted, end)
        origin[base], origin[base + 1], origin[base + 2] = start, end, vertex
        twin[base], twin[outer] = outer, base
        twin[base + 2], twin[before + 1] = before + 1, base + 2
        store_plane(mesh.planes, base, p, a, b)
        inside = depth(mesh.planes, base, coming)
        better = (inside > deepest) & (max(start, end) < ghost)
        real, deepest = base if better else real, inside if better else deepest
        start, before, a = end, base, b
    return real


@inline
def _seed(mesh: _Mesh) -> bool:
    """Make one real triangle from vertex 0, and three ghosts. False if all points lie on a line."""
    points, lifted, origin, ghost = mesh.points, mesh.lifted, mesh.origin, len(mesh.points)
    b = c = 1
    while b < ghost and points[b] == points[0]:
        b = c = b + 1
    while c < ghost and orientation(points[0], points[b], points[c]) == 0.0:
        c += 1
    if c >= ghost:
        return False
    if orientation(points[0], points[b], points[c]) < 0.0:
        b, c = c, b
    origins = (0, b, c, 0, b, 0, ghost, 0, c, b, ghost, 0, 0, c, ghost, 0)
    twins = (4, 8, 12, 0, 0, 14, 9, 0, 1, 6, 13, 0, 2, 10, 5, 0)
    for edge in range(16):
        origin[edge], mesh.twin[edge] = origins[edge], twins[edge]
    for base in range(0, 16, 4):
        p = at(lifted, origin[base])
        raise_ghost(lifted, p)
        store_plane(
            mesh.planes, base, p, at(lifted, origin[base + 1]), at(lifted, origin[base + 2])
        )
    return True


@borrowing
def triangulate(
    points: np.ndarray, box: Box, origin: np.ndarray, twin: np.ndarray, memory: np.ndarray
) -> int:
    """Insert normalised points in the order given. Returns the number of triangles and ghosts.

    `origin` and `twin` need room for eight half-edges a point. Of equal points, only one is used.
    """
    lifted, memory = take(memory, 3 * len(points) + 3, np.float64)
    planes, memory = take(memory, len(origin), np.float64)
    rim, memory = take(memory, len(points) + 4, _RIM)
    mesh = _Mesh(points, lifted, origin, twin, planes, lift(points, box, lifted))
    if not _seed(mesh):
        return 0
    used, recent, seeded = 16, 0, (origin[1], origin[2])
    for vertex in range(1, len(points)):
        if vertex in seeded:  # only exact arithmetic could tell that they are there already
            continue
        p = at(lifted, vertex)
        base = _find_conflict(mesh, recent & 0xFFFFFFFF, vertex, p)
        if base != _NOWHERE:
            length = _dig(mesh, rim, base, used, vertex, False)
            if not length:
                length = _dig(mesh, rim, base, used, vertex, True)
            recent = _fan(mesh, rim, length, vertex, p)
            used += 8
    return used // 4
