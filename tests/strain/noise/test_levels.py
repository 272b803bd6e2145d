"""The level of whitened strain."""

import numpy as np

from gwtopo.strain.noise.levels import unflat_bands, with_bands_evened


def test_a_band_that_is_not_white_is_found():
    white = np.random.default_rng(0).standard_normal(32 * 1024)
    assert unflat_bands(white.reshape(32, -1), (24, 450)) == []
    frequency = np.fft.rfftfreq(len(white), 1 / 1024)
    raised = np.fft.irfft(
        np.fft.rfft(white) * np.where((frequency > 104) & (frequency < 136), 2, 1)
    )
    assert unflat_bands(raised.reshape(32, -1), (24, 450)) == [(104, 136)]


def test_noise_below_the_band_is_evened_out_with_it():
    white = np.random.default_rng(0).standard_normal((48, 256))
    white[28:] *= 4
    late = with_bands_evened(white, (24, 120))[0][32:]
    power = np.abs(np.fft.rfft(late)) ** 2 / 256
    assert 0.6 < power[:, 14:22].mean() < 1.5
