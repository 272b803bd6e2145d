"""Colour and drift are taken out by default, and a p-value that still cannot hold is withheld."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter
from scipy.stats import binomtest

import gwtopo
from gwtopo.series.noise.misfit import resonance
from gwtopo.series.noise.spectrogram import Spectrogram
from gwtopo.series.observation import observe
from gwtopo.series.prepare import prepare_series
from gwtopo.series.statistics import null_of
from tests.helpers import gwtopo as command

N = 1024
TIME = np.arange(N)
TONE = np.cos(TIME)
RINGING = 20 * TONE * np.exp((300 - TIME) / 300) * (TIME > 300)
PULSE = TONE * np.exp(-(((TIME - 500) / 60) ** 2))

pytestmark = pytest.mark.filterwarnings("error::gwtopo.NoiseWarning")


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or N)


def detect(x, **options):
    return gwtopo.detect(x, null_size=199, **options)


CHANGES = {
    "mild colour": lambda x: lfilter([1], [1, -0.15], x),
    "resonance": lambda x: lfilter([1], [1, -1, 0.8], x),
    "mild drift": lambda x: x * np.linspace(1, 1.3, N),
    "step": lambda x: x * np.where(TIME < 700, 1, 2),
    "colour and drift": lambda x: lfilter([1], [1, 0.7], x) * np.linspace(2, 1, N),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.slow
def test_uneven_noise_holds_the_level_and_keeps_its_signal(name):
    change = CHANGES[name]
    alarms = sum(detect(change(x)).detected for x in noise(0, 50, N))
    assert binomtest(alarms, 50, 0.05, "greater").pvalue > 0.002
    (candidate,) = detect(change(noise(1) + 2 * PULSE)).candidates
    assert candidate.time == pytest.approx(500, abs=30)


@pytest.mark.parametrize("wave", [100 * PULSE, 0.7 * TONE, 50 * TONE, RINGING, 99.0 * (TIME == 9)])
def test_a_signal_is_taken_for_neither_colour_nor_drift(wave):
    x = noise(2) + wave
    white = prepare_series(x, 1.0, None, None, "coloured").noise_model().whiten(wave)
    assert np.linalg.norm(white - wave) < 0.15 * np.linalg.norm(wave)
    assert detect(x).detected


def test_drifting_noise_is_removed():
    assert np.std(gwtopo.denoise(noise(3) * np.linspace(1, 3, N)).signal) < 0.1


def test_a_resonance_is_told_from_a_tone_however_slowly_it_swells():
    def is_noise(x):
        return resonance(Spectrogram.of(x, 45.0)) is not None

    rng = np.random.default_rng(6)
    ringing = lfilter([1], [1, -1, 0.99], rng.standard_normal((60, 2 * N)))[:, N:]
    assert np.mean([is_noise(x) for x in ringing]) > 0.95

    time = np.arange(N)
    envelopes = np.ones(N), np.exp(-(((time - 500) / 400) ** 2)), time > 200
    tones = [loud * shape * np.cos(time) for shape in envelopes for loud in np.geomspace(1, 30, 20)]
    assert np.mean([is_noise(x + rng.standard_normal(N)) for x in tones]) < 0.05


@pytest.mark.parametrize(
    ("x", "reason"),
    [
        (np.pad(noise(4, 40), 300), "Too little lies between the silences"),
        (noise(4) + lfilter([1], [1, -1, 0.98], noise(5)), "fluctuates as narrow-band noise"),
        (lfilter([1], [1, -0.8], noise(4)).clip(-3, 3), "clipped"),
    ],
)
def test_a_p_value_that_cannot_hold_is_withheld_with_its_reason(tmp_path, x, reason):
    with pytest.warns(gwtopo.NoiseWarning, match=reason):
        found = gwtopo.detect(x, null_size=19)
    assert np.isnan(found.p_value)
    assert not found.detected
    assert not found.candidates

    soundfile.write(tmp_path / "x.wav", x / 100, 512, "DOUBLE")
    verdict = command("detect", tmp_path / "x.wav", "--null-size", 19).partition("withheld: ")[2]
    assert reason in verdict


def test_the_null_is_as_uneven_as_the_series():
    def measurement(x):
        return observe(prepare_series(x, 1.0, None, None, "coloured"), "scan").measurement

    even = measurement(noise(6))
    assert measurement(CHANGES["resonance"](noise(6))) == replace(even, coloured=True)
    assert measurement(CHANGES["step"](noise(6))) == replace(even, drifting=True)
    nulls = (null_of(each, 199, 0) for each in (even, replace(even, coloured=True)))
    assert not np.array_equal(*nulls)
