"""Templates' SNRs along a series, against plain sums."""

import numpy as np
import pytest

from gwtopo.spectral.peaks import (
    CELL,
    MERGER,
    RATE,
    TAPS,
    Filters,
    analytic,
    peak_powers,
    snr_windows,
)

FREQUENCY = np.arange(TAPS) * RATE / TAPS


def chirps():
    """Of 0.05 to 3 s, so that each length of block is used. The last is silent."""
    seconds = np.array([0.05, 0.4, 1.0, 3.0, 0.05, 0.06, 0.07, 0.08])[:, None]
    phase = np.pi * seconds * (FREQUENCY - 250) ** 2 / 250
    white = np.exp(-(((FREQUENCY - 130) / 70) ** 4) - 1j * phase)
    return Filters.of(np.vstack([white, 0 * FREQUENCY]))


@pytest.mark.parametrize("length", [4096, 20_004])
def test_peaks_and_windows_are_those_of_the_plain_sum(length):
    series = np.random.default_rng(0).standard_normal(2 * length, np.float32).view(np.complex64)
    filters = chirps()
    around = series.take(np.arange(-MERGER, length + TAPS + CELL), mode="wrap")
    z = np.array([np.correlate(around, taps) for taps in filters.taps])
    cells = -(-length // CELL)
    expected = np.abs(z[:, : cells * CELL]).reshape(len(z), cells, CELL).max(axis=2) ** 2
    np.testing.assert_allclose(peak_powers(series, filters), expected, atol=1e-3)

    templates, starts = np.array([3, 0, -1, 2]), np.array([-5, length - 9, 0, 700])
    expected = z[templates[:, None], (starts[:, None] + np.arange(32)) % length]
    np.testing.assert_allclose(
        snr_windows(series, filters, templates, starts, 32), expected, atol=1e-4
    )


@pytest.mark.parametrize("rate", [512, 1024])
def test_white_noise_gives_a_mean_power_of_two(rate):
    noise = np.random.default_rng(0).standard_normal(200 * rate, np.float32)
    series = analytic(np.fft.rfft(noise), rate)
    z = snr_windows(series, chirps(), np.array([1]), np.array([0]), len(series))
    assert np.mean(np.abs(z) ** 2) == pytest.approx(2, rel=0.03)
