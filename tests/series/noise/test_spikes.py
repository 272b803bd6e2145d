"""Heavy tails belong to the noise, and clicks do not."""

import numpy as np
import pytest
from scipy.stats import binomtest

import gwtopo
from gwtopo.series.noise.spikes import find_spikes

N = 1024
TIME = np.arange(N)


def test_heavy_tailed_noise_holds_the_level_and_keeps_its_signal():
    series = np.random.default_rng(0).standard_t(2.5, (20, N))
    alarms = sum(gwtopo.detect(x, null_size=199).detected for x in series)
    assert binomtest(alarms, len(series), 0.05, "greater").pvalue > 0.002

    pulse = 3 * np.cos(TIME) * np.exp(-(((TIME - 500) / 60) ** 2))
    (candidate,) = gwtopo.detect(series[1] + pulse, null_size=199).candidates
    assert candidate.time == pytest.approx(500, abs=30)
    error = gwtopo.denoise(series[1] + pulse).signal - pulse
    assert np.linalg.norm(error) < 0.4 * np.linalg.norm(pulse)


@pytest.mark.parametrize(
    ("places", "heights", "is_noise"),
    [
        ([300], [50], False),
        ([300, 700], [12, -50], False),
        ([100, 180, 500, 900], [15, 15, 15, 15], False),
        ([100, 300, 500, 700], [40, -20, 15, -10], False),
        ([100, 180, 500, 900], [40, -20, 15, -10], True),
    ],
)
def test_a_few_clicks_or_a_regular_train_are_no_spikes(places, heights, is_noise):
    x = np.random.default_rng(1).standard_normal(N)
    x[places] += heights
    assert (find_spikes(x)[places] == is_noise).all()


def test_short_bursts_are_no_spikes():
    x = np.random.default_rng(2).standard_normal(N)
    for place, height in ((100, 6), (180, -9), (500, 12), (900, 7)):
        x += height * np.cos(1.5 * (TIME - place)) * np.exp(-(((TIME - place) / 5) ** 2))
    assert not find_spikes(x).any()
