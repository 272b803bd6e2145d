"""The polynomials that stand for an STFT around grid cells, and their roots, many at a time.

Around any cell, the conjugate STFT is a known factor times an analytic function of the offset
``z``, in cells. The polynomial of degree 8 through its 3 x 3 samples has the same zeros nearby.

The polynomials lie side by side in the lanes of the vector unit. The array `c` is `PACKED`, with
the shape ``(packs, TERMS)``: lane ``m % 8`` of ``c[m // 8, k]`` is the coefficient of ``z^k`` in
polynomial ``m``. Arrays of roots must have space for whole packs.
"""

import numpy as np

from gwtopo.common.compiled import inline, kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    Complex,
    add_product,
    complex_zeros,
    larger,
    load,
    scale_imag,
    spread,
    square_root,
    squared_modulus,
    store,
    times_i,
)
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.spectral.grid import STENCIL

TERMS = 9

#: Newton steps are shortened to about this many cells, or they leap from between two close zeros.
LONGEST_STEP = 0.8

# Plain literals would be in double precision.
_ONE = np.float32(1)
_FOUR = np.float32(4)
_FIVE = np.float32(5)
_HALF = np.float32(0.5)
_QUARTER = np.float32(0.25)
_DAMPING = np.float32(LONGEST_STEP**-2)


@inline
def abs_squared(z: complex) -> float:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


@kernel
def fit(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The coefficients around each of `cells`, times 20 and lowest first."""
    packs = (len(cells) + LANES - 1) // LANES
    stencils = unset_array((packs, 2, TERMS, LANES), np.complex64)
    c = unset_array((packs, TERMS), PACKED)
    _gather(values, unwind, cells, stencils)
    for pack in range(packs):
        samples, factors = stencils[pack, 0], stencils[pack, 1]
        for k in range(TERMS):  # the analytic function
            conjugate = scale_imag(load(samples, LANES * k), -_ONE)
            store(c[pack], k, conjugate * load(factors, LANES * k))
        _interpolate(c[pack])
    return c


@vectorised
def _gather(values: np.ndarray, unwind: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
    """Each cell's stencil in `values`, and its row of `unwind`. The last fills any spare lanes."""
    columns = values.shape[1]
    # Read as float64, a complex64 is moved by one instruction.
    samples, factors = flat_view(values, np.float64), flat_view(unwind, np.float64)
    stencils = flat_view(out, np.float64)
    for m in range(len(out) * LANES):
        cell = min(m, len(cells) - 1)
        i, j = cells[cell, 0], cells[cell, 1]
        lane = m // LANES * 2 * TERMS * LANES + m % LANES
        for k in range(TERMS):
            di, dj = STENCIL[k]
            place = unsigned64((i + di) * columns + j + dj)
            stencils[unsigned64(lane + k * LANES)] = samples[place]
            stencils[unsigned64(lane + (TERMS + k) * LANES)] = factors[unsigned64(j * TERMS + k)]


@vectorised
def _interpolate(c: np.ndarray) -> None:
    """Turn the samples of one pack into its coefficients, in place.

    The samples around a cell form two rings of four: the sides, where z^4 = 1, and the corners,
    where z^4 = -4. A ring's Fourier transform mixes the coefficients k and k + 4, as
    ``c[k] + c[k + 4]`` on the sides and ``c[k] - 4 c[k + 4]`` on the corners, so the two rings
    together separate them. The common factor of 20 spares the divisions and moves no root.
    """
    centre = load(c, 0) * _FOUR
    s0, s1, s2, s3 = _ring(c[1:])
    r0, r1, r2, r3 = _ring(c[5:])
    sides = s1, s2, s3, s0 - centre
    corners = (  # each over (1 + i)^k
        (r1 - times_i(r1)) * _HALF,
        times_i(r2) * -_HALF,
        (times_i(r3) + r3) * -_QUARTER,
        (centre - r0) * _QUARTER,
    )
    store(c, 0, centre * _FIVE)
    for k in range(4):
        store(c, k + 1, sides[k] * _FOUR + corners[k])
        store(c, k + 5, sides[k] - corners[k])


@inline
def _ring(samples: np.ndarray) -> tuple[Complex, Complex, Complex, Complex]:
    """The Fourier transform of the first four samples, which lie a quarter turn apart."""
    w = load(samples, 0)
    x = load(samples, 1)
    y = load(samples, 2)
    z = load(samples, 3)
    return (w + y) + (x + z), (w - y) - times_i(x - z), (w + y) - (x + z), (w - y) + times_i(x - z)


@vectorised
def newton(c: np.ndarray, roots: np.ndarray, last_steps: np.ndarray, steps: int) -> None:
    """Improve the complex64 `roots` by so many `steps` of Newton's method.

    `last_steps` gets the squared length of the last step, before any shortening.
    """
    one = spread(_ONE)
    for _ in range(steps):
        for pack in range(len(c)):
            terms = c[pack]
            z = load(roots, LANES * pack)
            slope = load(terms, TERMS - 1)  # Horner's rule, for the value and the derivative
            value = add_product(load(terms, TERMS - 2), slope, z)
            for k in range(TERMS - 3, -1, -1):
                slope = add_product(value, slope, z)
                value = add_product(load(terms, k), value, z)
            squared_step = squared_modulus(value) / squared_modulus(slope)
            shortening = square_root(larger(one, squared_step * _DAMPING))
            factor = one / (squared_modulus(slope) * shortening)
            store(roots, LANES * pack, z - value * scale_imag(slope, -_ONE) * factor)
            store(last_steps, LANES * pack, squared_step)


@vectorised
def deflate(c: np.ndarray, roots: np.ndarray) -> None:
    """Divide each polynomial by ``z - root`` in place, which leaves its other roots."""
    for pack in range(len(c)):
        terms = c[pack]
        z = load(roots, LANES * pack)
        carry = complex_zeros()
        for k in range(TERMS - 1, -1, -1):
            coefficient = load(terms, k)
            store(terms, k, carry)
            carry = add_product(coefficient, carry, z)
