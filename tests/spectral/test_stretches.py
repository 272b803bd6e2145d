"""Digital silence within a series."""

import numpy as np

from gwtopo.spectral.stretches import has_silence, live_stretches


def test_silence_is_told_from_coarse_quantisation():
    x = np.round(0.6 * np.random.default_rng(0).standard_normal(100_000))
    assert live_stretches(x).tolist() == [[0, 100_000]]
    x = np.random.default_rng(0).standard_normal((2, 1000))
    x[1, 501:517] = 3.0
    assert has_silence(x).tolist() == [False, True]
    assert live_stretches(x[1]).tolist() == [[0, 501], [517, 1000]]
