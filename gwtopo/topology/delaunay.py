"""Delaunay triangulation by Bowyer-Watson insertion, exact on any input.

Points are inserted one at a time. A triangle is in *conflict* with a new point that lies strictly
inside its circumcircle. Those triangles are removed, which leaves a *cavity*, and each edge of the
cavity's *rim* is joined to the new point.

The triangle in slot ``t`` owns the half-edges ``4t``, ``4t + 1`` and ``4t + 2``, anticlockwise, and
``4t`` is its *base*. Half-edge ``e`` leaves the vertex ``origin[e]``, and ``twin[e]`` runs the
other way. Every hull edge is closed by a triangle to a *ghost* vertex at infinity, numbered
``len(points)``, so that a point outside the hull is no special case.

The inner loops add the outcomes of tests to counters instead of branching on them, since the
processor would mispredict such a branch half of the time.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, nonallocating, unsigned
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

#: Half-edge numbers for each triangle. One is unused, so that a half-edge's lowest two bits are
#: its side, and the others are its triangle's slot.
STRIDE = 4
_SIDE_BITS = 0b11
_BASE_BITS = 0xFFFFFFFF ^ _SIDE_BITS

# Tables of two bits for each side, lowest first. Flipping those bits turns a side into another.
_TO_FOLLOWING = 0b10_11_01  # 0 -> 1 -> 2 -> 0
_TO_PRECEDING = 0b11_01_10  # 0 -> 2 -> 1 -> 0

_NOWHERE = 3  # no half-edge has this number
_UNDECIDED = 0  # no rim has this length

#: The rim is a linked ring, with an entry for each of its edges. The same rows also hold a queue,
#: of the entries whose outer triangle is in conflict and has yet to be added to the cavity.
_RIM = np.dtype(
    [
        ("outer", np.uint32),  # the half-edge just outside the cavity
        ("base", np.uint32),  # of the triangle that will join this edge to the new vertex
        ("next", np.uint32),  # the next entry, anticlockwise
        ("queued_entry", np.uint32),
        ("queued_outer", np.uint32),  # that entry's `outer`
    ],
    align=True,
)


class _Mesh(NamedTuple):
    points: np.ndarray  #: complex, normalised
    lifted: np.ndarray  #: the points on the paraboloid; see `gwtopo.topology.circles`
    origin: np.ndarray
    twin: np.ndarray
    planes: np.ndarray  #: each triangle's lifted plane, at its base
    error: float  #: a bound on the rounding error of `depth` and `turn`


class Triangulation(NamedTuple):
    """The Delaunay triangulation of `points`. The other arrays have `STRIDE` items a slot."""

    points: np.ndarray  #: complex, normalised, in the order of insertion
    origin: np.ndarray
    twin: np.ndarray


@nonallocating
def triangulate(out: Triangulation, box: Box, start: Triangulation, memory: np.ndarray) -> int:
    """Insert the points of `out` in order. Returns the number of triangles and ghosts.

    Its other arrays need space for two triangles a point. Of equal points, only one is used.
    `start` is either empty, or the finished triangulation of the first few points.
    """
    points, origin, twin = out
    lifted, memory = take(memory, 3 * (len(points) + 1), np.float64)
    planes, memory = take(memory, len(origin), np.float64)
    rim, memory = take(memory, len(points) + 4, _RIM)
    error = lift(points, box, lifted)
    mesh = _Mesh(points, lifted, origin, twin, planes, error)
    if len(start.origin):
        _resume(mesh, start)
        unused = len(start.origin)  # the base of the first free slot
        first = len(start.points)
    elif _seed(mesh):
        unused = 4 * STRIDE
        first = 1
    else:
        return 0
    seeded = (origin[1], origin[2])
    recent = _store_planes(mesh, unused)  # the base of a real triangle near the last vertex
    for vertex in range(first, len(points)):
        if first == 1 and vertex in seeded:  # only exact arithmetic could tell them as repeats
            continue
        p = at(lifted, vertex)
        base = _find_conflict(mesh, _base(recent), vertex, p)
        if base == _NOWHERE:
            continue
        length = _trace_rim(mesh, rim, base, unused, vertex, False)
        if length == _UNDECIDED:
            length = _trace_rim(mesh, rim, base, unused, vertex, True)
        recent = _fill_cavity(mesh, rim, length, vertex, p)
        unused += 2 * STRIDE  # each vertex adds two triangles
    return unused // STRIDE


@inline
def slot_of(edge: int) -> int:
    """The slot of the triangle that owns a half-edge."""
    return edge >> 2


@inline
def _base(edge: int) -> int:
    """The base of a half-edge's triangle. The mask also proves to Numba that it is not negative."""
    return edge & _BASE_BITS


@inline
def _following(edge: int) -> int:
    """The next half-edge around the same triangle."""
    side = edge & _SIDE_BITS
    return edge ^ ((_TO_FOLLOWING >> 2 * side) & _SIDE_BITS)


@inline
def _preceding(edge: int) -> int:
    """The previous half-edge around the same triangle."""
    side = edge & _SIDE_BITS
    return edge ^ ((_TO_PRECEDING >> 2 * side) & _SIDE_BITS)


@inline
def _argmin(first: float, second: float, third: float) -> int:
    """0, 1 or 2 for the smallest of three values, without a branch."""
    return max(int(second < first), 2 * (third < min(first, second)))


@inline
def _seed(mesh: _Mesh) -> bool:
    """Make one real triangle from vertex 0, and three ghosts. False if all points lie on a line."""
    points = mesh.points
    origin = mesh.origin
    ghost = len(points)
    b = 1
    while b < ghost and points[b] == points[0]:
        b += 1
    c = b
    while c < ghost and orientation(points[0], points[b], points[c]) == 0.0:
        c += 1
    if c >= ghost:
        return False
    if orientation(points[0], points[b], points[c]) < 0.0:
        b, c = c, b
    # fmt: off
    origins = (
        0, b, c, 0,  # the real triangle; the last column is unused
        b, 0, ghost, 0,
        c, b, ghost, 0,
        0, c, ghost, 0,
    )
    twins = (
        4, 8, 12, 0,
        0, 14, 9, 0,
        1, 6, 13, 0,
        2, 10, 5, 0,
    )
    # fmt: on
    for edge in range(4 * STRIDE):
        origin[edge] = origins[edge]
        mesh.twin[edge] = twins[edge]
    return True


@inline
def _resume(mesh: _Mesh, start: Triangulation) -> None:
    """Copy the triangles of `start`, whose ghost has a lower number than ours."""
    for edge in range(len(start.origin)):
        vertex = start.origin[edge]
        mesh.origin[edge] = len(mesh.points) if vertex == len(start.points) else vertex
        mesh.twin[edge] = start.twin[edge]


@inline
def _store_planes(mesh: _Mesh, unused: int) -> int:
    """Store the plane of each triangle so far. Returns the base of the first real one."""
    lifted = mesh.lifted
    origin = mesh.origin
    real = 0
    for base in range(unused - STRIDE, -1, -STRIDE):
        i, j, k = origin[base], origin[base + 1], origin[base + 2]
        raise_ghost(lifted, at(lifted, min(i, j, k)))
        store_plane(mesh.planes, base, at(lifted, i), at(lifted, j), at(lifted, k))
        if max(i, j, k) < len(mesh.points):
            real = base
    return real


@inline
def _conflicts(mesh: _Mesh, edge: int, vertex: int, p: Vector) -> bool:
    """Whether the triangle of `edge` is in conflict with `vertex`, whose lifted point is `p`."""
    base = _base(edge)
    value = depth(mesh.planes, base, p)
    if abs(value) > mesh.error:
        return value > 0.0
    origin = mesh.origin
    return encircles(mesh.points, origin[base], origin[base + 1], origin[base + 2], vertex)


@inline
def _find_conflict(mesh: _Mesh, edge: int, vertex: int, p: Vector) -> int:
    """Walk from the real triangle of `edge` to one in conflict with `vertex`, and return its base.

    Each step crosses the side that the vertex lies furthest beyond. A vertex that lies beyond no
    side, and yet is not in conflict, repeats one of the corners: that gives `_NOWHERE`.
    """
    points = mesh.points
    lifted = mesh.lifted
    origin = mesh.origin
    while not _conflicts(mesh, edge, vertex, p):
        base = _base(edge)
        i, j, k = origin[base], origin[base + 1], origin[base + 2]
        a, b, c = at(lifted, i), at(lifted, j), at(lifted, k)
        first, second, third = turn(a, b, p), turn(b, c, p), turn(c, a, p)
        if min(first, second, third) >= -mesh.error:  # too close to call
            first = orientation(points[i], points[j], points[vertex])
            second = orientation(points[j], points[k], points[vertex])
            third = orientation(points[k], points[i], points[vertex])
            if min(first, second, third) >= 0.0:
                return _NOWHERE
        edge = mesh.twin[base + _argmin(first, second, third)]
    return _base(edge)


@inline
def _conflict_depth(mesh: _Mesh, edge: int, vertex: int, p: Vector, exactly: bool) -> float:
    """Positive for a conflict. Unless found `exactly`, it may be wrong by `mesh.error`."""
    if exactly:
        return np.inf if _conflicts(mesh, edge, vertex, p) else -np.inf
    return depth(mesh.planes, _base(edge), p)


@inline
def _enqueue_if(conflict: bool, rim: np.ndarray, queued: int, entry: int, outer: int) -> int:
    """Append an entry to the queue if it is in `conflict`. Returns the queue's new length.

    To spare a branch it is always written. If it is not counted, the next one overwrites it.
    """
    row = rim[unsigned(queued)]
    row.queued_entry = entry
    row.queued_outer = outer
    return queued + conflict


@inline
def _trace_rim(
    mesh: _Mesh, rim: np.ndarray, base: int, unused: int, vertex: int, exactly: bool
) -> int:
    """Grow the cavity from the triangle `base` to all in conflict. Returns the length of its rim.

    Those triangles form a tree, so none is met twice. Adding one replaces an edge of the rim with
    two, and frees a slot for the new entry. The first three entries take `base` and two unused
    slots. The mesh is not changed, so after a test too close to call this can return `_UNDECIDED`
    and be run again `exactly`.
    """
    twin = mesh.twin
    p = at(mesh.lifted, vertex)
    queued = 0
    closest_call = np.inf
    for side in range(3):
        outer = twin[base + side]
        entry = rim[side]
        entry.outer = outer
        entry.next = (side + 1) % 3
        entry.base = unused + STRIDE * side if side < 2 else base
        value = _conflict_depth(mesh, outer, vertex, p, exactly)
        queued = _enqueue_if(value > 0.0, rim, queued, side, outer)
        closest_call = min(closest_call, abs(value))
    added = 0
    while closest_call > mesh.error:
        if added == queued:
            return added + 3
        old = rim[added].queued_entry
        crossed = rim[added].queued_outer
        new = added + 3
        first = twin[_following(crossed)]
        second = twin[_preceding(crossed)]
        rim[new].next = rim[old].next
        rim[new].outer = second
        rim[new].base = _base(crossed)
        rim[old].outer = first
        rim[old].next = new
        first_depth = _conflict_depth(mesh, first, vertex, p, exactly)
        second_depth = _conflict_depth(mesh, second, vertex, p, exactly)
        queued = _enqueue_if(first_depth > 0.0, rim, queued, old, first)
        queued = _enqueue_if(second_depth > 0.0, rim, queued, new, second)
        closest_call = min(closest_call, min(abs(first_depth), abs(second_depth)))
        added += 1
    return _UNDECIDED


@inline
def _fill_cavity(mesh: _Mesh, rim: np.ndarray, length: int, vertex: int, p: Vector) -> int:
    """Join each edge of the rim to the new vertex. Returns the base of a new, real triangle.

    The next walk starts from that triangle. It is the one whose circle holds the next vertex
    deepest, so that most walks end where they start.
    """
    origin = mesh.origin
    twin = mesh.twin
    ghost = len(mesh.points)
    raise_ghost(mesh.lifted, p)
    next_point = at(mesh.lifted, vertex + 1)

    # Each rim edge starts where the one before it ends, so the ring is entered after entry 0.
    start = origin[rim[0].outer]
    start_point = at(mesh.lifted, start)
    previous = rim[0].base
    place = rim[0].next
    best = previous
    deepest = -np.inf
    for _ in range(length):
        entry = rim[place]
        outer = entry.outer
        base = entry.base
        place = entry.next
        end = origin[outer]
        end_point = at(mesh.lifted, end)
        origin[base], origin[base + 1], origin[base + 2] = start, end, vertex
        _make_twins(twin, base, outer)
        _make_twins(twin, base + 2, previous + 1)
        store_plane(mesh.planes, base, p, start_point, end_point)

        if max(start, end) < ghost:
            next_depth = depth(mesh.planes, base, next_point)
            best = base if next_depth > deepest else best
            deepest = max(deepest, next_depth)
        start = end
        start_point = end_point
        previous = base
    return best


@inline
def _make_twins(twin: np.ndarray, one: int, other: int) -> None:
    twin[one] = other
    twin[other] = one
