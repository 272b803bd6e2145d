"""A quick in-circle test for the triangulation, which leaves close calls to the exact predicates.

On the paraboloid ``z = x^2 + y^2``, a circle lifts to a plane, and the points inside it lie below
that plane. With each triangle's plane stored, a test is one dot product. The ghost vertex at
infinity lies straight up, so that its "circle" is the half-plane beyond a hull edge.
"""

import numpy as np

from gwtopo.common.compiled import borrowing, fused, inline
from gwtopo.topology.predicates import Box, Point, in_circle, orientation

Vector = tuple[float, float, float]

#: For coordinates within [-1, 1], a test is a sum of six terms of at most 8, each of which is
#: wrong by under 30 roundings: 2e-13 in all. A narrower box shrinks every term in proportion.
_ERROR = 5e-13


@inline
def lift(points: np.ndarray, box: Box, lifted: np.ndarray) -> float:
    """Write three numbers for each point. Returns a bound on the error of `depth` and `turn`."""
    low, high = box
    centre = 0.5 * (low + high)
    width = max((high - centre).real, (centre - low).real)
    height = max((high - centre).imag, (centre - low).imag)
    scale = 1.0 / max(width, height)
    for i in range(len(points)):
        x, y = (points[i] - centre).real * scale, (points[i] - centre).imag * scale
        lifted[3 * i], lifted[3 * i + 1], lifted[3 * i + 2] = x, y, x * x + y * y
    return _ERROR * min(width, height) * scale


@inline
def at(lifted: np.ndarray, vertex: int) -> Vector:
    start = 3 * np.int64(np.uint32(vertex))
    return lifted[start], lifted[start + 1], lifted[start + 2]


@inline
def raise_ghost(lifted: np.ndarray, p: Vector) -> None:
    """Put the last vertex straight above `p`, for the planes that pass through both."""
    lifted[-3], lifted[-2], lifted[-1] = p[0], p[1], p[2] + 1.0


@fused
def store_plane(planes: np.ndarray, base: int, p: Vector, a: Vector, b: Vector) -> None:
    """Write the plane of an anticlockwise triangle to the four places from `base` on."""
    ax, ay, az = a[0] - p[0], a[1] - p[1], a[2] - p[2]
    bx, by, bz = b[0] - p[0], b[1] - p[1], b[2] - p[2]
    x, y, z = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    planes[base], planes[base + 1], planes[base + 2] = x, y, z
    planes[base + 3] = x * p[0] + y * p[1] + z * p[2]


@fused
def depth(planes: np.ndarray, base: int, p: Vector) -> float:
    """Positive if `p` lies inside the circle, but for rounding."""
    x, y, z, level = planes[base], planes[base + 1], planes[base + 2], planes[base + 3]
    return (level - x * p[0]) - (y * p[1] + z * p[2])


@fused
def turn(a: Vector, b: Vector, p: Vector) -> float:
    """Positive if `p` lies left of the line from `a` to `b`, but for rounding."""
    return (a[0] - p[0]) * (b[1] - p[1]) - (a[1] - p[1]) * (b[0] - p[0])


@borrowing
def encircles(points: np.ndarray, a: int, b: int, c: int, vertex: int) -> bool:
    """Exactly whether a vertex lies strictly inside the circle of a real or a ghost triangle."""
    ghost, p = len(points), points[vertex]
    if max(a, b, c) < ghost:
        return in_circle(points[a], points[b], points[c], p) > 0.0
    start, end = (b, c) if a == ghost else (c, a) if b == ghost else (a, b)
    side = orientation(points[start], points[end], p)
    return side > 0.0 if side else _between(points[start], points[end], p)


@inline
def _between(a: Point, b: Point, p: Point) -> bool:
    """Whether `p`, which lies on the line through `a` and `b`, lies strictly between them."""
    across = min(a.real, b.real) < p.real < max(a.real, b.real)
    return across or min(a.imag, b.imag) < p.imag < max(a.imag, b.imag)
