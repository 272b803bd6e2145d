"""The polynomials that stand for an STFT around grid cells, and their roots, many at a time.

Around any cell, the conjugate STFT is a known factor times an analytic function of the offset
``z``, in cells. The polynomial of degree 8 through its 3 x 3 samples has the same zeros nearby.

The array `c` has the shape ``(TERMS, 2, polynomials)``: ``c[k, 0, m]`` and ``c[k, 1, m]`` are the
real and imaginary parts of the coefficient of ``z^k`` in polynomial ``m``. With the polynomials on
the last axis, each loop over them is vectorised.
"""

import numpy as np

from gwtopo.common.compiled import inline, unsigned, vectorised
from gwtopo.spectral.grid import STENCIL

TERMS = 9

# The rows of an array of roots, which has a column for each polynomial.
REAL = 0
IMAG = 1
LAST_STEP = 2  #: the squared length of the last Newton step, before any shortening

#: Newton steps are shortened to about this many cells, or they leap from between two close zeros.
LONGEST_STEP = 0.8

# Plain literals would widen the arithmetic to double precision.
_ONE = np.float32(1)
_FOUR = np.float32(4)
_FIVE = np.float32(5)
_HALF = np.float32(0.5)
_QUARTER = np.float32(0.25)
_DAMPING = np.float32(LONGEST_STEP**-2)


@inline
def _load(array: np.ndarray, k: int, m: int) -> complex:
    return complex(array[k, 0, m], array[k, 1, m])


@inline
def _store(array: np.ndarray, k: int, m: int, z: complex) -> None:
    array[k, 0, m], array[k, 1, m] = z.real, z.imag


@inline
def _scaled(z: complex, factor: np.float32) -> complex:
    """``z * factor``, without the full complex product that Numba would make of it."""
    return complex(z.real * factor, z.imag * factor)


@inline
def _over_i(z: complex) -> complex:
    return complex(z.imag, -z.real)


@inline
def abs_squared(z: complex) -> float:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


@vectorised
def fit(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray, c: np.ndarray) -> None:
    """Write the coefficients around each of `cells`, times 20 and lowest first, to `c`.

    The samples around a cell form two rings of four: the sides, where z^4 = 1, and the corners,
    where z^4 = -4. A ring's Fourier transform mixes the coefficients k and k + 4, as
    ``c[k] + c[k + 4]`` on the sides and ``c[k] - 4 c[k + 4]`` on the corners, so the two rings
    together separate them. The common factor of 20 spares the divisions and moves no root.
    """
    for k in range(TERMS):
        di, dj = STENCIL[k]
        for m in range(len(cells)):
            i, j = cells[m, 0], cells[m, 1]
            sample = values[unsigned(i + di), unsigned(j + dj)]
            _store(c, k, m, sample.conjugate() * unwind[j, k])
    for m in range(len(cells)):
        centre = _scaled(_load(c, 0, m), _FOUR)
        s0, s1, s2, s3 = _ring(c, 1, m)
        r0, r1, r2, r3 = _ring(c, 5, m)
        sides = s1, s2, s3, s0 - centre
        corners = (  # each over (1 + i)^k
            _scaled(r1 + _over_i(r1), _HALF),
            _scaled(_over_i(r2), _HALF),
            _scaled(_over_i(r3) - r3, _QUARTER),
            _scaled(centre - r0, _QUARTER),
        )
        _store(c, 0, m, _scaled(centre, _FIVE))
        for k in range(4):
            _store(c, k + 1, m, _scaled(sides[k], _FOUR) + corners[k])
            _store(c, k + 5, m, sides[k] - corners[k])


@inline
def _ring(c: np.ndarray, k: int, m: int) -> tuple[complex, complex, complex, complex]:
    """The Fourier transform of the four samples from `k` on, which lie a quarter turn apart."""
    w, x, y, z = _load(c, k, m), _load(c, k + 1, m), _load(c, k + 2, m), _load(c, k + 3, m)
    return (
        (w + y) + (x + z),
        (w - y) + _over_i(x - z),
        (w + y) - (x + z),
        (w - y) - _over_i(x - z),
    )


@vectorised
def newton(c: np.ndarray, root: np.ndarray, count: int, steps: int) -> None:
    """Improve the first `count` columns of `root` by so many `steps` of Newton's method."""
    for _ in range(steps):
        for m in range(count):
            z = complex(root[REAL, m], root[IMAG, m])
            slope = _load(c, TERMS - 1, m)  # Horner's rule, for the value and the derivative
            value = slope * z + _load(c, TERMS - 2, m)
            for k in range(TERMS - 3, -1, -1):
                next_value = value * z + _load(c, k, m)
                slope = slope * z + value
                value = next_value
            squared_step = abs_squared(value) / abs_squared(slope)
            shortening = np.sqrt(max(_ONE, _DAMPING * squared_step))
            z -= _scaled(value * slope.conjugate(), _ONE / (abs_squared(slope) * shortening))
            root[REAL, m], root[IMAG, m] = z.real, z.imag
            root[LAST_STEP, m] = squared_step


@vectorised
def deflate(c: np.ndarray, root: np.ndarray, count: int) -> None:
    """Divide each polynomial by ``z - root`` in place, which leaves its other roots."""
    for m in range(count):
        z = complex(root[REAL, m], root[IMAG, m])
        carry = _load(c, TERMS - 1, m)
        c[TERMS - 1, 0, m] = c[TERMS - 1, 1, m] = 0
        for k in range(TERMS - 2, -1, -1):
            coefficient = _load(c, k, m)
            _store(c, k, m, carry)
            carry = carry * z + coefficient
