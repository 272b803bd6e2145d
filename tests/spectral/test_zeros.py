import numpy as np
import pytest
import scipy.fft
from scipy.signal import ShortTimeFFT
from scipy.spatial import KDTree

import gwtopo
from gwtopo.spectral.grid import FourierLayout, Region, plan_grid
from gwtopo.spectral.stft import stft
from gwtopo.spectral.zeros import SAME_ZERO, _keep_distinct
from tests.references import dense_zeros, exact_stft

N = 1024
WIDTH = np.sqrt(2 * N)
TO_PLANE = np.array([1 / WIDTH, WIDTH])


def test_stft_equals_scipys():
    x = np.random.default_rng(0).standard_normal(4096)
    grid = plan_grid(FourierLayout(1024.0, 4096, 0.0), Region(1.0, 3.0, 10.0, 300.0), width=0.04)
    ours = stft(scipy.fft.rfft(x[None]).astype(np.complex64), grid)[0]
    for i, j in np.random.default_rng(1).integers(0, grid.shape, (40, 2)):
        sample = grid.time((i + 0.5) * grid.step) * 1024
        frequency = grid.frequency((j + 0.5) * grid.step)
        window = np.exp(-np.pi * ((np.arange(-200, 201) - sample % 1) / 40.96) ** 2)
        shifted = x * np.exp(-2j * np.pi * frequency * np.arange(4096) / 1024)
        scipys = ShortTimeFFT(window / np.linalg.norm(window), 1, 1024.0, fft_mode="twosided")
        expected = scipys.stft(shifted, p0=int(sample), p1=int(sample) + 1)[0, 0]
        assert abs(ours[i, j]) == pytest.approx(abs(expected), abs=2e-5)


def interior(zeros, real):
    u, v = zeros.T
    band = (v > 0.5) & (v < WIDTH / 2 - 0.5) if real else np.abs(v) < WIDTH / 2 - 0.5
    return zeros[band & (u > 1) & (u < N / WIDTH - 1)]


def test_zeros_match_a_dense_grid():
    rng = np.random.default_rng(0)
    chirp = np.cos(2 * np.pi * (0.07 + 0.18 * np.arange(N) / N) * np.arange(N)) * np.hanning(N)
    series = [rng.standard_normal(N) + level * chirp for level in (0, 0, 0, 0, 0, 0, 1, 3, 30)]
    series += [rng.standard_normal(2 * N).view(complex) for _ in range(2)]
    missed = total = 0
    for x in series:
        ours, dense = gwtopo.find_zeros(x) * TO_PLANE, dense_zeros(x, WIDTH)
        wanted, found = (interior(zeros, np.isrealobj(x)) for zeros in (dense, ours))
        missed += np.sum(KDTree(ours).query(wanted)[0] > 1e-3)
        total += len(wanted)
        assert KDTree(dense).query(found)[0].max() < 1e-3, "a zero was invented"
        assert not KDTree(ours).query_pairs(2e-3), "a zero was reported twice"
    assert total > 5000
    assert missed <= 0.002 * total


def test_white_noise_has_one_zero_per_unit_area():
    x = np.random.default_rng(1).standard_normal(40_000)
    time, frequency = gwtopo.find_zeros(x, sample_rate=1000.0, width=0.2).T
    inside = (time > 1) & (time < 39) & (frequency > 10) & (frequency < 490)
    assert inside.sum() / (38 * 480) == pytest.approx(1, abs=0.003)


def test_two_impulses_have_their_zeros_where_the_closed_form_puts_them():
    x = np.zeros(N)
    x[[480, 544]] = 1
    time, frequency = gwtopo.find_zeros(x).T
    near = np.abs(time - 512) < WIDTH
    np.testing.assert_allclose(time[near], 512, atol=0.01)
    np.testing.assert_allclose(np.sort(frequency[near]), (np.arange(32) + 0.5) / 64, atol=1e-5)


@pytest.mark.parametrize("width", [2.0, 7.3, 300.0, 1024.0])
def test_any_allowed_width_gives_true_zeros(width):
    x = np.random.default_rng(2).standard_normal(N)
    zeros = gwtopo.find_zeros(x, width=width)
    assert len(zeros) > 50
    assert np.abs(exact_stft(x, width, *zeros.T)[0]).max() < 1e-3


def test_strain_in_single_precision_gives_the_same_zeros():
    x = (1e-21 * np.random.default_rng(3).standard_normal(N)).astype(np.float32)
    np.testing.assert_array_equal(gwtopo.find_zeros(x), gwtopo.find_zeros(x.astype(float)))
    assert len(gwtopo.find_zeros(x)) > 400


@pytest.mark.parametrize("x", [np.zeros(N), np.ones(N), np.sin(0.7 * np.arange(N))])
def test_noiseless_series_have_no_zeros_made_of_rounding(x):
    zeros = gwtopo.find_zeros(x)
    assert zeros.shape[1] == 2
    assert np.sum(np.abs(zeros[:, 0] - N / 2) < N / 2 - 3 * WIDTH) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(3),), "too short"),
        ((np.ones((2, 100)),), "one-dimensional"),
        ((np.r_[np.ones(40), np.nan],), "sample 40"),
        ((np.ones(100), 0.0), "sample_rate"),
        ((np.ones(100), 2048.0, 20.0), "width is a time"),
        ((np.ones(100), 2048.0, "wide"), "width is a time"),
        ((np.ones(100), None), "sample_rate"),
        (([[1.0, 2.0], [3.0]],), "unequal length"),
    ],
)
def test_bad_series_are_named(arguments, message):
    with pytest.raises(gwtopo.InputError, match=message):
        gwtopo.find_zeros(*arguments)


def test_repeats_are_dropped_even_where_zeros_crowd_into_one_cell():
    rng = np.random.default_rng(0)
    cells = rng.uniform(2, (30, 4), (3000, 2))
    cells = cells[np.argsort(cells[:, 0].astype(int), kind="stable")]
    expected = np.empty((0, 2))
    for point in cells:
        if np.all(np.hypot(*(expected - point).T) >= SAME_ZERO):
            expected = np.vstack([expected, point])

    zeros = np.empty_like(cells)
    count = _keep_distinct(0.25 * cells, cells[:, 0].astype(np.uint32), 0.25, (32, 6), zeros)

    assert count < 2700
    np.testing.assert_array_equal(zeros[:count], 0.25 * expected)
