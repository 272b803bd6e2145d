"""Detectors that share their noise, and events that have none."""

import numpy as np
import pytest

import gwtopo
from gwtopo.common.findings import Finding
from gwtopo.events.noise import fitting
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource

CONFIG = load_config("g2net")
INLINE = {"config": {"null.size": 39}, "workers": 1, "device": "cpu", "progress": False}


@pytest.fixture
def noise():
    return NoiseSource(g2net_spectrum(), 2048.0, 4096).draw(np.random.default_rng(1), 64)


def waveforms(count):
    rng = np.random.default_rng(0)
    return [Simulation().signal(rng) for _ in range(count)]


def test_a_detector_that_is_given_twice_is_refused(noise):
    with pytest.raises(gwtopo.InputError, match="H1 and L1 hold the same samples"):
        gwtopo.run(noise[:, [0, 0, 2]], **INLINE)


@pytest.mark.parametrize("events", [1, 64])
def test_so_is_a_copy_that_was_scaled_and_delayed(noise, events):
    longer = NoiseSource(g2net_spectrum(), 2048.0, 4110).draw(np.random.default_rng(2), 64)
    noise[:, 0], noise[:, 1] = longer[:, 0, :4096], -1.01 * longer[:, 0, 14:]
    with pytest.raises(gwtopo.InputError, match="H1 and L1 hold the same noise"):
        fit_noise(CONFIG, noise[:events])


def test_one_event_with_a_copy_is_set_aside(noise):
    noise[3, 1] = noise[3, 0]
    assert gwtopo.run(noise[:8], **INLINE).unreadable["id"].tolist() == ["3"]


def test_noise_that_is_partly_shared_gets_no_p_values_from_slides(noise):
    noise[:, 1] = 0.3 * noise[:, 0] + np.sqrt(0.91) * noise[:, 1]
    with pytest.warns(gwtopo.NoiseWarning, match=r"H1 and L1 has a correlation of 0.2.*withheld"):
        assert gwtopo.run(noise, **INLINE).events["p_odds"].isna().all()


def test_shared_noise_is_seen_beside_a_misfit_of_the_zeros(noise, monkeypatch):
    monkeypatch.setattr(fitting, "zeros_misfit", lambda *_: [Finding("zeros", "Too many zeros")])
    noise[:, 1] = 0.3 * noise[:, 0] + np.sqrt(0.91) * noise[:, 1]
    kinds = {finding.kind for finding in fit_noise(CONFIG, noise).findings}
    assert {"zeros", "shared noise"} <= kinds


@pytest.mark.parametrize("events", [1, 8])
def test_loud_signals_are_no_shared_noise(noise, events):
    loud = np.array([wave * 200 / truth["snr"] for wave, truth in waveforms(events)])
    findings = fit_noise(CONFIG, noise[:events] + loud).findings
    assert "shared noise" not in {finding.kind for finding in findings}


def test_events_without_noise_are_refused_as_such():
    with pytest.raises(gwtopo.InputError, match="hold no noise"):
        gwtopo.run(np.array([wave for wave, _ in waveforms(4)]), sample_rate=2048, **INLINE)
