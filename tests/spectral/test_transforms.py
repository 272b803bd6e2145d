"""Correlations and STFTs of random shapes, against sums over the samples."""

import numpy as np
import pytest
import scipy.fft

from gwtopo.spectral.correlation import Correlator, correlate
from gwtopo.spectral.grid import FourierLayout, Region, plan_grid
from gwtopo.spectral.packed.frames import suits_columns
from gwtopo.spectral.stft import inverse_stft, stft
from tests.references import exact_stft


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_correlation_is_the_sum_over_its_bins(seed):
    rng = np.random.default_rng(seed)
    bins = int(rng.integers(1, 60))
    length = bins + int(rng.integers(0, 40))
    kept = int(rng.integers(1, length + 1))
    white, filters = complex_noise(rng, 3, 4, 70), complex_noise(rng, 2, 5, bins)
    detectors = rng.permutation(4)[:2].astype(np.int32)
    plan = Correlator(crop=None, detectors=detectors, filters=filters, length=length, kept=kept)
    waves = np.exp(2j * np.pi * np.outer(np.arange(bins), np.arange(kept)) / length)
    expected = np.einsum("edk,dfk,kt->edft", white[:, detectors, :bins], filters, waves)
    np.testing.assert_allclose(correlate(white, plan), expected, atol=1e-4)


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize(("samples", "width"), [(301, 20.0), (1024, 7.3), (997, 60.0), (6000, 6.0)])
def test_the_stft_of_any_region_is_the_sum_over_the_samples(samples, width, is_real):
    """In units of samples. The two wide windows go by columns, and the others by frames."""
    rng = np.random.default_rng(samples)
    x = rng.standard_normal(samples) if is_real else complex_noise(rng, samples)
    start, end = 3.5 * width + rng.random(), samples - 3.5 * width - rng.random()
    band = rng.uniform(0 if is_real else -0.4, 0.2), rng.uniform(0.3, 0.5)
    grid = plan_grid(FourierLayout(1.0, samples, 0.0, is_real), Region(start, end, *band), width)
    assert suits_columns(grid) == (width >= 20)
    transform = (scipy.fft.rfft if is_real else scipy.fft.fft)(x[None]).astype(np.complex64)
    cells = np.r_[rng.integers(0, grid.shape, (60, 2)), [[0, 0], np.subtract(grid.shape, 1)]]
    times, frequencies = grid.physical_points((cells + 0.5) * grid.step).T
    expected, _ = exact_stft(x, width, times, frequencies)
    found = stft(transform, grid)[0][tuple(cells.T)]
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_by_columns", [False, True])
def test_the_inverse_stft_returns_what_lies_within_the_region(seed, is_by_columns, monkeypatch):
    monkeypatch.setattr("gwtopo.spectral.stft.suits_columns", lambda grid: is_by_columns)
    rng = np.random.default_rng(seed)
    samples, width = int(rng.integers(900, 1100)), rng.uniform(25, 35)
    time = np.arange(samples)
    atoms = np.exp(-np.pi * ((time - rng.uniform(400, 500, (5, 1))) / 50) ** 2)
    x = np.sum(atoms * np.cos(2 * np.pi * rng.uniform(0.2, 0.3, (5, 1)) * time), axis=0)
    layout = FourierLayout(1.0, samples, 0.0)
    grid = plan_grid(layout, Region(150.0, 750.0, 0.1, 0.4), width)
    transform = scipy.fft.rfft(x)
    found = inverse_stft(stft(transform[None].astype(np.complex64), grid)[0], grid, layout)
    expected = transform[grid.first_bin :][: len(found)]
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(transform).max())
