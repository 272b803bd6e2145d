"""The smooth spectrum that is estimated from events."""

import numpy as np
import pytest

from benchmarks import processing
from gwtopo.events.noise.smoothing import smooth_spectrum
from gwtopo.spectral.spectrum import NoiseSource


def noise(spectrum, events, seed=0):
    return NoiseSource(spectrum, 2048.0, 4096).draw(np.random.default_rng(seed), events)


@pytest.mark.parametrize(("events", "scatter"), [(1, 0.13), (10, 0.06), (100, 0.025)])
def test_a_smooth_spectrum_is_unbiased_and_gains_with_the_events(events, scatter):
    truth = processing.other_spectrum()
    found = smooth_spectrum(noise(truth, events), 2048.0)
    band = np.arange(30.0, 1000.0)
    error = np.log(found.at(band) / truth.at(band))
    assert abs(error.mean()) < scatter / 4
    assert error.std() < scatter


def test_smoothing_keeps_a_line_and_ignores_a_loud_burst():
    truth = processing.other_spectrum(1)
    time = np.arange(4096) / 2048
    strain = noise(truth, 1) + 1e-22 * np.sin(2 * np.pi * 400 * time)
    strain += 3e-21 * np.sin(2 * np.pi * 150 * time) * np.exp(-(((time - 1) / 0.02) ** 2))
    ratio = smooth_spectrum(strain, 2048.0).at(np.array([150.0, 400.0])) / truth.at([150.0, 400.0])
    assert ratio[0, 0] < 2
    assert 5 < ratio[0, 1] < 14  # the periodogram of the tone alone has 10.7
