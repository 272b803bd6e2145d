"""The polynomials that stand for an STFT around grid cells, and their roots, many at a time.

Around any cell, the conjugate STFT is a known factor times an analytic function of the offset
``z``, in cells. The polynomial of degree 8 through its 3 x 3 samples has the same zeros nearby.

Complex arrays hold their real and imaginary parts on the last axis but one, and one polynomial per
column, so that each loop runs on the processor's vector units.
"""

import numpy as np

from gwtopo.common.compiled import inline, vectorised
from gwtopo.spectral.grid import STENCIL

TERMS = 9

#: Newton steps are shortened to about this many cells, or they leap from between two close zeros.
LONGEST_STEP = 0.8

# Plain literals would widen the arithmetic to double precision.
_ONE, _FOUR, _FIVE, _HALF, _QUARTER, _DAMPING = np.array(
    [1, 4, 5, 0.5, 0.25, LONGEST_STEP**-2], np.float32
)


@inline
def _load(array: np.ndarray, k: int, m: int) -> complex:
    return complex(array[k, 0, m], array[k, 1, m])


@inline
def _store(array: np.ndarray, k: int, m: int, z: complex) -> None:
    array[k, 0, m], array[k, 1, m] = z.real, z.imag


@inline
def _scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _over_i(z: complex) -> complex:
    return complex(z.imag, -z.real)


@inline
def norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@vectorised
def fit(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray, c: np.ndarray) -> None:
    """Write the coefficients around each of `cells`, times 20 and lowest first, to `c`.

    On the sides z^4 = 1 and on the corners z^4 = -4, so the Fourier transforms of the two rings
    separate the coefficient k from k + 4.
    """
    for k in range(TERMS):
        di, dj = STENCIL[k]
        for m in range(len(cells)):
            i, j = cells[m, 0], cells[m, 1]
            _store(c, k, m, values[np.uint32(i + di), np.uint32(j + dj)].conjugate() * unwind[j, k])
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
    return (w + y) + (x + z), (w - y) + _over_i(x - z), (w + y) - (x + z), (w - y) - _over_i(x - z)


@vectorised
def newton(c: np.ndarray, root: np.ndarray, count: int, steps: int) -> None:
    """Move the first `count` roots. Rows of `root`: real, imaginary, the last step squared."""
    for _ in range(steps):
        for m in range(count):
            z = complex(root[0, m], root[1, m])
            slope = _load(c, TERMS - 1, m)
            value = slope * z + _load(c, TERMS - 2, m)
            for k in range(TERMS - 3, -1, -1):
                value, slope = value * z + _load(c, k, m), slope * z + value
            length = norm(value) / norm(slope)
            shortening = np.sqrt(max(_ONE, _DAMPING * length))
            z -= _scaled(value * slope.conjugate(), _ONE / (norm(slope) * shortening))
            root[0, m], root[1, m], root[2, m] = z.real, z.imag, length


@vectorised
def deflate(c: np.ndarray, root: np.ndarray, count: int) -> None:
    """Divide each polynomial by the factor of its root, in place."""
    for m in range(count):
        z, carry = complex(root[0, m], root[1, m]), _load(c, TERMS - 1, m)
        c[TERMS - 1, 0, m] = c[TERMS - 1, 1, m] = 0
        for k in range(TERMS - 2, -1, -1):
            coefficient = _load(c, k, m)
            _store(c, k, m, carry)
            carry = carry * z + coefficient
