"""The level of the noise around a seed."""

import numpy as np
import pytest
from scipy import signal

from gwtopo.statistics.transients.raised_noise import RaisedNoise

RATE = 1024
TIME = np.arange(30 * RATE) / RATE
NOISE = np.random.default_rng(0).standard_normal(len(TIME))


@pytest.mark.parametrize(("seconds", "power"), [(0.5, 16), (2, 2), (10, 1.4)])
def test_raised_noise_is_measured_where_it_lies_in_each_slide(seconds, power):
    is_raised = np.abs(TIME - 10) < seconds / 2
    raised = RaisedNoise(NOISE * np.where(is_raised, np.sqrt(power), 1), RATE)
    frequencies = np.linspace(30, 450, 50)
    levels = raised.along(np.full(50, 25.0), frequencies, later=np.array([0, -15, 15]))
    assert levels == pytest.approx([1, power, power], rel=0.3)
    assert levels[1] >= 0.9 * power


def test_a_track_is_not_raised_noise():
    track = 0.4 * signal.chirp(TIME - 10, 100, 2, 400) * (np.abs(TIME - 11) < 1)  # an SNR of 13
    raised = RaisedNoise(NOISE + track, RATE)
    assert raised.along(np.linspace(10, 12), np.linspace(100, 400), np.zeros(1)) < 1.15
    assert np.mean(raised.levels > 1) < 0.03
