"""Steady hum of the mains is subtracted. Other tones, and bursts at its frequency, are signals."""

import numpy as np
import pytest

import gwtopo
from gwtopo.series.noise.hum import find_hum

RATE = 500.0
TIME = np.arange(1024) / RATE
NOISE = np.random.default_rng(0).standard_normal(len(TIME))
ENVELOPE = np.exp(-(((TIME - 1) / 0.1) ** 2))


def tone(frequency, time=TIME):
    return np.sin(2 * np.pi * frequency * time + 1)


@pytest.mark.parametrize(("mains", "loudness"), [(50.05, 0.7), (59.9, 300)])
def test_hum_is_no_signal_and_hides_none(mains, loudness):
    x = NOISE + loudness * (tone(mains) + 0.3 * tone(3 * mains))
    found = gwtopo.detect(x, sample_rate=RATE, null_size=199)
    assert [finding.kind for finding in found.findings] == ["hum"]
    assert not found.detected

    pulse = 3 * ENVELOPE * tone(90)
    error = gwtopo.denoise(x + pulse, sample_rate=RATE).signal - pulse
    assert np.linalg.norm(error) < 0.3 * np.linalg.norm(pulse)


def test_hum_that_wanders_is_followed():
    time = np.arange(30_000) / RATE
    hum = 30 * tone(50, time + 0.002 * np.sin(time / 5))
    x = hum + np.random.default_rng(1).standard_normal(len(time))
    assert np.std(find_hum(x, 245, RATE) - hum) < 0.1


@pytest.mark.parametrize("wave", [tone(51), tone(100), 5 * ENVELOPE * tone(50)])
def test_other_tones_and_bursts_are_not_hum(wave):
    assert not find_hum(NOISE + wave, 45, RATE).any()
