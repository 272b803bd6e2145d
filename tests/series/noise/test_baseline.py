"""A slow drift of the baseline is taken off like an offset, and signals are not."""

import numpy as np
import pytest
from scipy import signal

import gwtopo
from gwtopo.series.noise.baseline import find_drift

N = 1024
WIDTH = 45.0
TIME = np.arange(N)
SHARE = TIME / N
WHOLE = np.array([[0, N]])
CHIRP = np.hanning(N) * signal.chirp(TIME, 0.08, N, 0.2)

DRIFTS = {
    "ramp": 2 * SHARE,
    "steep ramp": 1e4 * SHARE,
    "bow": 8 * (SHARE - 0.5) ** 2,
    "wave": 50 * np.sin(7 * SHARE),
    "settling": 5 * np.exp(-6 * SHARE),
}

pytestmark = pytest.mark.filterwarnings("error::gwtopo.NoiseWarning")


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or N)


def pulse(half_width):
    return np.exp(-(((TIME - 400) / half_width) ** 2))


@pytest.mark.parametrize("name", DRIFTS)
def test_a_drift_is_noted_and_not_detected(name):
    results = [gwtopo.detect(x + DRIFTS[name], null_size=59) for x in noise(0, 20, N)]
    assert sum(result.detected for result in results) <= 4
    assert all("baseline" in {each.kind for each in result.findings} for result in results)
    assert gwtopo.detect(noise(7) + DRIFTS[name] + CHIRP, null_size=59).detected


def test_a_drift_is_found_beneath_a_loud_pulse():
    found = find_drift(noise(2) + 3 * SHARE + 100 * pulse(20), WIDTH, WHOLE)
    np.testing.assert_allclose(found, 3 * (SHARE - 0.5), atol=0.25)


@pytest.mark.parametrize("loudness", [0, 0.7, 3, 1000])
def test_signals_are_not_taken_for_a_drift(loudness):
    near_the_rate_of_the_means = np.cos(2 * np.pi * (1 / 22 + 1 / N) * TIME)
    slow_tone = np.cos(2 * np.pi * 10 * SHARE)
    for wave in (pulse(20), pulse(60), CHIRP, near_the_rate_of_the_means, slow_tone):
        for x in noise(3, 5, N):
            assert find_drift(x + loudness * wave, WIDTH, WHOLE) is None


@pytest.mark.parametrize("unit", [1, 1j])
def test_denoise_keeps_the_drift_across_a_silence(unit):
    is_live = np.abs(TIME - 300) > 50
    truth = (unit * 6 * SHARE + 2 * CHIRP) * is_live
    found = gwtopo.denoise(truth + (noise(4) + (unit - 1) * noise(5)) * is_live)
    assert not found.signal[~is_live].any()
    baseline = found.offset * is_live + found.drift
    np.testing.assert_allclose(baseline, unit * 6 * SHARE * is_live, atol=0.35)
    parts = sum(component.waveform for component in found.components)
    np.testing.assert_allclose(parts + baseline, found.signal, atol=1e-4)


def test_clipping_is_still_seen_under_a_drift():
    found = gwtopo.detect(np.clip(noise(6) + 2 * SHARE - 1, -2.2, 2.2), null_size=19)
    assert {"baseline", "clipping"} <= {finding.kind for finding in found.findings}
