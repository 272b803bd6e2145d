"""The packed polynomials that locate zeros, against NumPy's."""

import numpy as np
import pytest
from numpy.polynomial import polynomial

from gwtopo.common.compiled.lanes import LANES, PACKED
from gwtopo.spectral.grid import STENCIL
from gwtopo.spectral.polynomials import TERMS, deflate, fit, newton


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def packed(coefficients):
    """From ``(polynomials, TERMS)``."""
    by_lane = coefficients.reshape(-1, LANES, TERMS).swapaxes(1, 2)
    packs = np.empty(by_lane.shape[:2], PACKED)
    packs["real"], packs["imag"] = by_lane.real, by_lane.imag
    return packs


def unpacked(packs):
    return (packs["real"] + 1j * packs["imag"]).swapaxes(1, 2).reshape(-1, TERMS)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 50])
def test_the_fit_solves_the_vandermonde_system(count):
    rng = np.random.default_rng(count)
    values, unwind = complex_noise(rng, 12, 15), complex_noise(rng, 15, TERMS)
    cells = rng.integers(1, [11, 14], (count, 2), np.int32)
    offsets = np.array(STENCIL)
    rows, columns = np.moveaxis(cells[:, None] + offsets, 2, 0)
    samples = values[rows, columns].conj() * unwind[cells[:, 1]]
    expected = np.linalg.solve(polynomial.polyvander(offsets @ [1, 1j], TERMS - 1), samples.T).T
    found = unpacked(fit(values, unwind, cells))[:count]
    np.testing.assert_allclose(found / 20, expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_newton_finds_a_root_and_deflation_leaves_the_others(seed):
    rng = np.random.default_rng(seed)
    count = 3 * LANES
    near = 0.3 * complex_noise(rng, count)
    far = rng.uniform(3, 4, (count, 7)) * np.exp(2j * np.pi * rng.random((count, 7)))
    others = np.array([polynomial.polyfromroots(roots) for roots in far])
    coefficients = np.array([polynomial.polyfromroots(roots) for roots in np.c_[near, far]])
    packs = packed(coefficients)

    roots = (near + 0.05 * complex_noise(rng, count)).astype(np.complex64)
    last_steps = np.full(count, np.nan, np.float32)
    newton(packs, roots, last_steps, 6)
    np.testing.assert_allclose(roots, near, atol=1e-5)
    np.testing.assert_array_less(last_steps, 1e-10)

    deflate(packs, roots)
    expected = np.c_[others, np.zeros(count)]
    np.testing.assert_allclose(unpacked(packs), expected, rtol=1e-3, atol=1e-4)
