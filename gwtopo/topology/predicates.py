"""Orientation and in-circle tests whose sign is always right.

Each test is evaluated in floating point first. Where the rounding error could reach the result,
it is evaluated again exactly, on expansions: arrays of non-overlapping floats, in increasing
magnitude, that stand for their sum. The method and the error bounds are those of Shewchuk,
Discrete Comput. Geom. 18, 305 (1997). Coordinates must have passed through `normalise`.
"""

import math

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import unset_array

Point = complex  #: x + iy
Box = tuple[Point, Point]  #: the lowest and the highest corner

# Bounds on the rounding error of each test, relative to the summed magnitudes of its terms.
ORIENTATION_ERROR = 3.4e-16
IN_CIRCLE_ERROR = 1.2e-15

#: Dekker's factor, which splits a float into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1

#: Normalised coordinates are multiples of this, so that a product of four cannot underflow.
_QUANTUM = 2.0**-200

#: The unit is at least 2 to this power, so that its inverse is finite.
_LOWEST_EXPONENT = -1000


@inline
def normalise(points: np.ndarray, scaled: np.ndarray) -> tuple[float, Box]:
    """Write ``(n, 2)`` points to `scaled`, as complex numbers in units of a power of two.

    In those units, no product of four coordinates overflows or underflows. Returns the unit, and
    the box around the scaled points.
    """
    left, right = np.inf, -np.inf
    bottom, top = np.inf, -np.inf
    for i in range(len(points)):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        bottom, top = min(bottom, points[i, 1]), max(top, points[i, 1])
    _, exponent = math.frexp(max(-left, right, -bottom, top))
    unit = math.ldexp(1.0, max(exponent - 1, _LOWEST_EXPONENT))
    factor = 1.0 / unit
    for i in range(len(points)):
        scaled[i] = _in_units(points[i, 0], points[i, 1], factor)
    return unit, (_in_units(left, bottom, factor), _in_units(right, top, factor))


@inline
def _in_units(x: float, y: float, factor: float) -> Point:
    """The point times `factor`, rounded to multiples of `_QUANTUM`."""
    x_quanta = np.rint(x * factor / _QUANTUM)
    y_quanta = np.rint(y * factor / _QUANTUM)
    return complex(x_quanta * _QUANTUM, y_quanta * _QUANTUM)


@inline
def cross(a: Point, b: Point) -> float:
    return a.real * b.imag - a.imag * b.real


@inline
def dot(a: Point, b: Point) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum and its rounding error, which add up to exactly ``a + b``."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


@inline
def _halves(a: float) -> tuple[float, float]:
    """Two floats of at most 26 significant bits, which add up to exactly `a`."""
    spread = _SPLITTER * a
    high = spread - (spread - a)
    return high, a - high


@inline
def _two_product(a: float, b: float) -> tuple[float, float]:
    """The rounded product and its rounding error, which add up to exactly ``a * b``."""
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
    """The expansion of ``a - b``."""
    terms = unset_array(2, np.float64)
    terms[0] = a
    return terms[: _grow(terms, len(terms) - 1, -b)]


@kernel
def _combine(a: np.ndarray, b: np.ndarray, sign: float, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The expansion of ``a b + sign c d``."""
    terms = unset_array(2 * (len(a) * len(b) + len(c) * len(d)) + 1, np.float64)
    length = 0
    for left, right, factor in ((a, b, 1.0), (c, d, sign)):
        for i in range(len(left)):
            for j in range(len(right)):
                for part in _two_product(factor * left[i], right[j]):
                    length = _grow(terms, length, part)
    return terms[:length]


@inline
def _estimate(terms: np.ndarray) -> float:
    """An expansion as one float, which has the right sign."""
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
    a_lift = _combine(ax, ax, 1.0, ay, ay)
    b_lift = _combine(bx, bx, 1.0, by, by)
    c_lift = _combine(cx, cx, 1.0, cy, cy)
    a_minor = _combine(bx, cy, -1.0, by, cx)
    b_minor = _combine(cx, ay, -1.0, cy, ax)
    c_minor = _combine(ax, by, -1.0, ay, bx)
    first_two = _combine(a_lift, a_minor, 1.0, b_lift, b_minor)
    one = _difference(1.0, 0.0)
    return _estimate(_combine(first_two, one, 1.0, c_lift, c_minor))


@inline
def _determinant(a: Point, b: Point, c: Point, tolerance: float) -> float:
    """Twice the signed area. It is found exactly if its terms cancel to within `tolerance`."""
    left = (a - c).imag * (c - b).real
    right = (a - c).real * (c - b).imag
    if abs(left - right) >= tolerance * (abs(left) + abs(right)):
        return left - right
    return _exact_orientation(a, b, c)


@inline
def orientation(a: Point, b: Point, c: Point) -> float:
    """Positive if `c` lies left of the line from `a` to `b`, and zero if on it."""
    return _determinant(a, b, c, ORIENTATION_ERROR)


@inline
def doubled_area(a: Point, b: Point, c: Point) -> float:
    """Twice a triangle's signed area, to a relative 1e-13 however thin it is."""
    return _determinant(a, b, c, 1e13 * ORIENTATION_ERROR)


@kernel
def in_circle(a: Point, b: Point, c: Point, d: Point) -> float:
    """Positive if `d` lies inside the circle through the anticlockwise `a`, `b`, `c`."""
    u, v, w = a - d, b - d, c - d
    u_lift, v_lift, w_lift = dot(u, u), dot(v, v), dot(w, w)
    value = u_lift * cross(v, w) + v_lift * cross(w, u) + w_lift * cross(u, v)
    # Shewchuk's permanent is at most this sum, because |vx wy| + |vy wx| <= (v_lift + w_lift) / 2.
    permanent = u_lift * v_lift + v_lift * w_lift + w_lift * u_lift
    if abs(value) > IN_CIRCLE_ERROR * permanent:
        return value
    return _exact_in_circle(a, b, c, d)
