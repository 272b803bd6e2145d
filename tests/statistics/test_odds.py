"""The odds against glitches, and taking a glitch out."""

import numpy as np
import pytest
import scipy.fft

import gwtopo
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.grid import FourierLayout, Region
from gwtopo.statistics.glitches import GlitchRemover
from tests.glitchy import RATE, TIME, blip, coloured, like_a_binary

REMOVER = GlitchRemover(FourierLayout(RATE, len(TIME), 0.0), Region(0.4, 1.9, 12, 450), 0.1, 2.0)


@pytest.fixture(scope="module")
def measure():
    analysis = Analysis(load_config("g2net"), g2net_spectrum()).giving(["log_odds"])
    return lambda strain: analysis.measure([analysis.transform(strain)])


@pytest.fixture(scope="module")
def noise():
    return gwtopo.simulate(8, seed=1, signal_fraction=0, workers=1).strain


@pytest.fixture(scope="module")
def signals(measure):
    """Binaries that are plain to see, but not loud."""
    strain = gwtopo.simulate(40, seed=2, signal_fraction=1, population="g2net", workers=1).strain
    log_bayes = measure(strain)["log_bayes"]
    chosen = strain[(log_bayes > 10) & (log_bayes < 80)]
    assert len(chosen) >= 8
    return chosen


def with_glitch(strain, shape, snr, detector=1):
    strain = strain.copy()
    strain[:, detector] += coloured(shape, detector, snr)
    return strain


@pytest.mark.parametrize("shape", [blip(1.5), blip(1.2, 40, 0.2)], ids=["blip", "tone"])
@pytest.mark.parametrize("snr", [20, 1000])
def test_a_glitch_is_taken_out_and_the_noise_is_left(shape, snr):
    noise = np.random.default_rng(0).standard_normal(len(TIME))
    noisy = scipy.fft.rfft(noise + snr * shape / np.linalg.norm(shape)).astype(np.complex64)
    rest, excess = REMOVER.remove(noisy)
    assert excess == pytest.approx(snr**2 / 2, rel=0.2)
    # What differs from the noise is the noise in the volume: 2 for each unit of its area.
    assert np.sum((scipy.fft.irfft(rest) - noise) ** 2) < 150


def test_nothing_is_taken_out_of_noise():
    noise = np.random.default_rng(0).standard_normal((20, len(TIME)))
    removals = [REMOVER.remove(white) for white in scipy.fft.rfft(noise).astype(np.complex64)]
    assert sum(removal.excess > 0 for removal in removals) <= 4
    assert max(removal.excess for removal in removals) < 12


@pytest.mark.parametrize(
    ("shape", "snr"),
    [(blip(1.6), 14), (blip(1.6), 2000), (blip(1.1, 30, 0.03), 60), (blip(1.5, 38, 0.15), 25)],
    ids=["blip", "very loud", "early and low", "slow"],
)
def test_a_glitch_fools_the_bayes_factor_but_not_the_odds(measure, noise, shape, snr):
    columns = measure(with_glitch(noise, shape, snr))
    assert np.median(columns["log_bayes"]) > 5
    assert columns["log_odds"].max() < 1.5
    assert np.all(columns["odds_glitch_L1"] > 5)
    assert np.all(columns["odds_glitch_H1"] < 0)


@pytest.mark.parametrize("snr", [30, 1000])
def test_a_signal_beside_a_glitch_keeps_its_odds(measure, signals, snr):
    alone = measure(signals)["log_odds"]
    beside = measure(with_glitch(signals, blip(1.25, 120), snr))["log_odds"]
    assert alone.min() > 3
    np.testing.assert_allclose(beside, alone, atol=3)


def test_a_signal_is_found_beside_a_glitch_that_is_like_a_template(measure, signals, noise):
    mimic = like_a_binary(1.52, (30, 25))
    alone = measure(signals)["log_odds"]
    assert np.median(measure(with_glitch(signals, mimic, 25))["log_odds"] / alone) > 0.5
    assert measure(with_glitch(noise, mimic, 25))["log_odds"].max() < 1.5


@pytest.mark.parametrize("snr", [25, 300])
@pytest.mark.parametrize(
    "shape",
    [like_a_binary(1.6, (80, 70)), like_a_binary(1.6, (8, 7)), blip(1.6, 120, 0.03)],
    ids=["heavy", "light", "burst"],
)
def test_a_loud_signal_that_no_template_fits_is_no_pair_of_glitches(measure, noise, shape, snr):
    both = with_glitch(with_glitch(noise, shape, snr, 0), -np.roll(shape, 12), 0.8 * snr)
    assert measure(both)["log_odds"].min() > 10


@pytest.mark.parametrize(
    "second", [blip(1.6, 100, 0.01), blip(1.63, 70, 0.01)], ids=["unlike", "too late"]
)
def test_two_blips_are_no_signal_unless_they_are_alike_and_in_time(measure, noise, second):
    pair = with_glitch(with_glitch(noise, blip(1.6, 70, 0.01), 60, 0), second, 50)
    assert measure(pair)["log_odds"].max() < 1.5


def test_without_a_glitch_the_odds_of_noise_are_its_bayes_factor(measure, noise):
    columns = measure(noise)
    assert np.all(columns["log_odds"] <= columns["log_bayes"])
    np.testing.assert_allclose(columns["log_odds"], columns["log_bayes"], atol=0.1)
