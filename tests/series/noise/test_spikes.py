"""Heavy tails belong to the noise, and clicks do not."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

import gwtopo
from gwtopo.series.noise.spikes import find_spikes
from gwtopo.series.prepare import prepare_series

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


def test_spikes_are_found_behind_the_filter_that_coloured_them():
    x = np.random.default_rng(4).standard_normal(N)
    places = [200, 450, 800]
    x[places] = 6, -6.5, 6
    model = prepare_series(lfilter([1], [1, -0.9], x), 1.0, None, None, "coloured").noise_model()
    assert model.spikes[places].all()
    assert np.corrcoef(model.whiten(lfilter([1], [1, -0.9], x)), x * ~model.spikes)[0, 1] > 0.97


@pytest.mark.parametrize(
    ("places", "heights", "is_noise"),
    [
        ([300], [50], False),
        ([300, 700], [15, 15], False),
        ([300, 700], [12, -50], True),
        ([100, 180, 500], [6.5, 6.5, 6.5], True),
        ([100, 180, 500, 900], [15, 15, 15, 15], False),
        ([100, 300, 500, 700], [40, -20, 15, -10], False),
        ([100, 180, 500, 900], [40, -20, 15, -10], True),
    ],
)
def test_one_click_or_a_regular_train_are_no_spikes(places, heights, is_noise):
    x = np.random.default_rng(1).standard_normal(N)
    x[places] += heights
    assert (find_spikes(x)[places] == is_noise).all()


def test_chance_seldom_gives_a_click_the_company_that_makes_it_a_spike():
    series = np.random.default_rng(3).standard_normal((400, N))
    series[:, 300] += 20
    assert np.mean([find_spikes(x).any() for x in series]) < 0.03


def test_short_bursts_are_no_spikes():
    x = np.random.default_rng(2).standard_normal(N)
    for place, height in ((100, 6), (180, -9), (500, 12), (900, 7)):
        x += height * np.cos(1.5 * (TIME - place)) * np.exp(-(((TIME - place) / 5) ** 2))
    assert not find_spikes(x).any()
