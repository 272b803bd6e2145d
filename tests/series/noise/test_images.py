"""The mirror images that upsampling leaves are found, and are not searched."""

import numpy as np
import pytest
from scipy import signal

import gwtopo
from gwtopo.series.noise.images import find_mirror
from gwtopo.series.prepare import prepare_series

WHITE = np.random.default_rng(0).standard_normal(1024)
TIME = np.arange(len(WHITE))


def interpolated(x, factor):
    return np.interp(np.arange(int(factor * len(x))) / factor, np.arange(len(x)), x)


@pytest.mark.parametrize("factor", [2, 3, 4])
@pytest.mark.parametrize("upsampled", [interpolated, np.repeat])
def test_the_mirror_is_the_old_nyquist_frequency(upsampled, factor):
    mirror = find_mirror(upsampled(WHITE, factor), 0.3 / factor, 0.8 / factor)
    assert mirror == pytest.approx(0.5 / factor, abs=1e-3)


@pytest.mark.parametrize("wave", [0, np.cos(TIME), TIME == 99, signal.chirp(TIME, 0.1, 1024, 0.3)])
def test_neither_a_filter_nor_a_signal_makes_a_mirror(wave):
    assert find_mirror(np.convolve(WHITE, [1, 2, 1], "same") + 30 * wave, 0.1, 0.4) is None


@pytest.mark.parametrize("noise", ["white", "coloured"])
@pytest.mark.parametrize("upsampled", [interpolated, np.repeat])
def test_only_the_original_band_is_searched(upsampled, noise):
    x = upsampled(WHITE, 2)
    low, high = prepare_series(x, 1.0, None, None, noise).noise_model().searched.band
    assert low == 0
    assert 0.23 < high < 0.25

    tone = np.cos(2 * np.pi * 0.2 * TIME) * np.exp(-(((TIME - 500) / 80) ** 2))
    found = gwtopo.detect(upsampled(WHITE + 1.3 * tone, 2), noise=noise, null_size=19)
    assert [finding.kind for finding in found.findings] == ["images"]
    assert any(each.fstart < 0.1 < each.fend for each in found.candidates)
