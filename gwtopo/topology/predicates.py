"""Orientation and in-circle tests whose sign is always right.

Each test is evaluated in floating point first. Where the rounding error could reach the result,
it is evaluated again exactly, on expansions: arrays of non-overlapping floats, in increasing
magnitude, that stand for their sum. The method and the error bounds are those of Shewchuk,
Discrete Comput. Geom. 18, 305 (1997). Coordinates must have passed through `normalise`.
"""

import math

import numpy as np

from gwtopo.common.compiled import inline, kernel

Point = complex  #: x + iy
Box = tuple[Point, Point]  #: the lowest and the highest corner

_ORIENTATION_ERROR = 3.4e-16
_IN_CIRCLE_ERROR = 1.2e-15
_SPLITTER = 2.0**27 + 1
_QUANTUM = 2.0**-200


@inline
def normalise(points: np.ndarray, scaled: np.ndarray) -> tuple[float, Box]:
    """Write the points in units of a power of two. Returns the unit, and the box around them.

    In those units, no product of four coordinates overflows or underflows.
    """
    left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(points)):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        bottom, top = min(bottom, points[i, 1]), max(top, points[i, 1])
    unit = math.ldexp(1.0, max(math.frexp(max(-left, right, -bottom, top))[1] - 1, -1000))
    for i in range(len(points)):
        scaled[i] = _in_units(points[i, 0], points[i, 1], 1.0 / unit)
    return unit, (_in_units(left, bottom, 1.0 / unit), _in_units(right, top, 1.0 / unit))


@inline
def _in_units(x: float, y: float, factor: float) -> Point:
    quanta = np.rint(x * factor / _QUANTUM), np.rint(y * factor / _QUANTUM)
    return complex(quanta[0] * _QUANTUM, quanta[1] * _QUANTUM)


@inline
def cross(a: Point, b: Point) -> float:
    return a.real * b.imag - a.imag * b.real


@inline
def dot(a: Point, b: Point) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


@inline
def _halves(a: float) -> tuple[float, float]:
    spread = _SPLITTER * a
    high = spread - (spread - a)
    return high, a - high


@inline
def _two_product(a: float, b: float) -> tuple[float, float]:
    product = a * b
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    return product, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low)


@kernel
def _grow(terms: np.ndarray, length: int, value: float) -> int:
    """Add `value` to the expansion `terms[:length]` in place, and return its new length."""
    kept = 0
    for i in range(length):
        value, error = _two_sum(value, terms[i])
        if error != 0.0:
            terms[kept] = error
            kept += 1
    terms[kept] = value
    return kept + (value != 0.0)


@kernel
def _difference(a: float, b: float) -> np.ndarray:
    terms = np.empty(2)
    terms[0] = a
    return terms[: _grow(terms, len(terms) - 1, -b)]


@kernel
def _combine(a: np.ndarray, b: np.ndarray, sign: float, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The expansion of ``a b + sign c d``."""
    terms = np.empty(2 * (len(a) * len(b) + len(c) * len(d)) + 1)
    length = 0
    for left, right, factor in ((a, b, 1.0), (c, d, sign)):
        for i in range(len(left)):
            for j in range(len(right)):
                for part in _two_product(factor * left[i], right[j]):
                    length = _grow(terms, length, part)
    return terms[:length]


@inline
def _estimate(terms: np.ndarray) -> float:
    total = 0.0
    for i in range(len(terms)):
        total += terms[i]
    return total


@kernel
def _exact_orientation(a: Point, b: Point, c: Point) -> float:
    ax, ay = _difference(a.real, c.real), _difference(a.imag, c.imag)
    bx, by = _difference(b.real, c.real), _difference(b.imag, c.imag)
    return _estimate(_combine(ax, by, -1.0, ay, bx))


@kernel
def _exact_in_circle(a: Point, b: Point, c: Point, d: Point) -> float:
    ax, ay = _difference(a.real, d.real), _difference(a.imag, d.imag)
    bx, by = _difference(b.real, d.real), _difference(b.imag, d.imag)
    cx, cy = _difference(c.real, d.real), _difference(c.imag, d.imag)
    a_lift, a_minor = _combine(ax, ax, 1.0, ay, ay), _combine(bx, cy, -1.0, by, cx)
    b_lift, b_minor = _combine(bx, bx, 1.0, by, by), _combine(cx, ay, -1.0, cy, ax)
    c_lift, c_minor = _combine(cx, cx, 1.0, cy, cy), _combine(ax, by, -1.0, ay, bx)
    first_two = _combine(a_lift, a_minor, 1.0, b_lift, b_minor)
    return _estimate(_combine(first_two, _difference(1.0, 0.0), 1.0, c_lift, c_minor))


@inline
def _determinant(a: Point, b: Point, c: Point, tolerance: float) -> float:
    left, right = (a - c).imag * (c - b).real, (a - c).real * (c - b).imag
    if abs(left - right) >= tolerance * (abs(left) + abs(right)):
        return left - right
    return _exact_orientation(a, b, c)


@inline
def orientation(a: Point, b: Point, c: Point) -> float:
    """Positive if `c` lies left of the line from `a` to `b`, and zero if on it."""
    return _determinant(a, b, c, _ORIENTATION_ERROR)


@inline
def doubled_area(a: Point, b: Point, c: Point) -> float:
    """Twice a triangle's signed area, to a relative 1e-13 however thin it is."""
    return _determinant(a, b, c, 1e13 * _ORIENTATION_ERROR)


@kernel
def in_circle(a: Point, b: Point, c: Point, d: Point) -> float:
    """Positive if `d` lies inside the circle through the anticlockwise `a`, `b`, `c`."""
    u, v, w = a - d, b - d, c - d
    u_lift, v_lift, w_lift = dot(u, u), dot(v, v), dot(w, w)
    value = u_lift * cross(v, w) + v_lift * cross(w, u) + w_lift * cross(u, v)
    # Shewchuk's permanent is at most this sum, because |vx wy| + |vy wx| <= (v_lift + w_lift) / 2.
    permanent = u_lift * v_lift + v_lift * w_lift + w_lift * u_lift
    if abs(value) > _IN_CIRCLE_ERROR * permanent:
        return value
    return _exact_in_circle(a, b, c, d)
