"""The level of whitened strain."""

import numpy as np

from gwtopo.strain.noise.levels import unflat_bands


def test_a_band_that_is_not_white_is_found():
    white = np.random.default_rng(0).standard_normal(32 * 1024)
    assert unflat_bands(white.reshape(32, -1), (24, 450)) == []
    frequency = np.fft.rfftfreq(len(white), 1 / 1024)
    raised = np.fft.irfft(
        np.fft.rfft(white) * np.where((frequency > 104) & (frequency < 136), 2, 1)
    )
    assert unflat_bands(raised.reshape(32, -1), (24, 450)) == [(104, 136)]
