"""The quick medians and what rests on them, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import ndimage, signal

from gwtopo.spectral.medians import median, quantile
from gwtopo.spectral.spectrum import KAISER_BETA, estimate_spectrum, row_medians, without_lines


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (7, 4), (30, 31)], ids=str)
def test_quantiles_are_numpys(shape):
    rng = np.random.default_rng(shape)
    values = rng.normal(size=shape).round(1)  # with ties
    shares = np.r_[0, 1, rng.random(5)]
    for axis in (None, 0, 1):
        np.testing.assert_allclose(median(values, axis), np.median(values, axis), atol=1e-12)
    for axis in (None, 0):
        expected = np.quantile(values, shares, axis)
        np.testing.assert_allclose(quantile(values, shares, axis), expected, atol=1e-12)


@pytest.mark.parametrize("step", [0.25, 1.0, 4.0])
def test_the_running_median_over_eight_hertz_is_scipys(step):
    asd = np.random.default_rng(0).lognormal(size=90)
    expected = ndimage.median_filter(asd, round(8 / step) + 1, mode="nearest")
    np.testing.assert_array_equal(without_lines(asd, step), expected)


@pytest.mark.parametrize(("events", "samples"), [(1, 64), (8, 101), (19, 256)])
def test_the_estimated_spectrum_is_the_median_of_scipys_periodograms(events, samples):
    strain = 1e-21 * np.random.default_rng(events).standard_normal((events, 2, samples))
    frequency, psd = signal.periodogram(strain, 512.0, ("kaiser", KAISER_BETA), detrend=False)
    expected = np.median(np.sqrt(psd), axis=0) / np.sqrt(np.log(2))
    found = estimate_spectrum(strain, 512.0)
    np.testing.assert_allclose(found.frequency, frequency)
    inner = slice(1, -1)  # SciPy does not double the power at 0 Hz and at Nyquist
    np.testing.assert_allclose(found.asd[:, inner], expected[:, inner], rtol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 255, 256, 257])
def test_the_medians_of_short_and_long_rows_are_numpys(count):
    rows = np.random.default_rng(count).standard_normal((5, count))
    np.testing.assert_array_equal(row_medians(rows), np.median(rows, axis=1))
