"""Digital silence within a series."""

import numpy as np
import pytest

from gwtopo.spectral.stretches import SHORTEST_SILENCE, has_silence, live_stretches


def test_silence_is_told_from_coarse_quantisation():
    x = np.round(0.6 * np.random.default_rng(0).standard_normal(100_000))
    assert live_stretches(x).tolist() == [[0, 100_000]]
    x = np.random.default_rng(0).standard_normal((2, 1000))
    x[1, 501:517] = 3.0
    assert has_silence(x).tolist() == [False, True]
    assert live_stretches(x[1]).tolist() == [[0, 501], [517, 1000]]


@pytest.mark.parametrize("length", [SHORTEST_SILENCE - 1, SHORTEST_SILENCE, 40])
def test_a_silence_is_found_wherever_it_starts_if_it_is_long_enough(length):
    starts = np.arange(201 - length)
    series = np.random.default_rng(length).standard_normal((len(starts), 200))
    is_silence = length >= SHORTEST_SILENCE
    for x, start in zip(series, starts, strict=True):
        x[start : start + length] = x[start]
        around = [[0, start], [start + length, 200]] if is_silence else [[0, 200]]
        assert live_stretches(x).tolist() == [[a, b] for a, b in around if a < b]
    assert has_silence(series).tolist() == [is_silence] * len(starts)
