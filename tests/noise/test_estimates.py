import numpy as np
import pytest
import scipy.fft
from scipy import signal

from benchmarks import processing
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.noise.band import leak, live_band, seen_through
from gwtopo.noise.events.smoothing import smooth_spectrum
from gwtopo.noise.stretches import has_silence, live_stretches
from gwtopo.spectral.spectrum import NoiseSource, Spectrum

FREQUENCY = np.arange(2049) / 2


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


@pytest.mark.parametrize("reflection", ["odd", "even"])
def test_the_closed_form_of_the_leak_matches_a_simulation(reflection):
    narrow = Spectrum(FREQUENCY, np.exp(-(((FREQUENCY[None] - 200) / 20) ** 2)) + 1e-9)
    x = noise(narrow, 400)[:, 0]
    past, future = x[:, 2048::-1], x[:, 2048:]
    mirrored = 2 * past[:, :1] - past if reflection == "odd" else past
    difference = (mirrored[:, :2048] - future) * np.hanning(4096)[2048:]
    energy = np.mean(np.abs(scipy.fft.rfft(difference, 4096) / 2048) ** 2, axis=0)
    expected = leak(narrow, FREQUENCY, 2.0, reflection)[0] * narrow.asd[0] ** 2
    np.testing.assert_allclose(energy[[100, 200, 700]], expected[[100, 200, 700]], rtol=0.3)


def test_the_live_band_ends_at_a_filter_and_nowhere_else():
    raw = live_band(g2net_spectrum(), FREQUENCY, 2.0, "odd", 24.0)
    assert raw[:, FREQUENCY >= 24].min() > 0.8
    filtered = smooth_spectrum(processing.resampled(noise(g2net_spectrum(), 20)), 2048.0)
    gain = live_band(filtered, FREQUENCY, 2.0, "odd", 24.0)
    assert gain[:, (FREQUENCY > 30) & (FREQUENCY < 440)].min() > 0.8
    assert gain[:, FREQUENCY > 512].max() == 0


def test_the_expected_periodogram_is_scipys():
    taps = signal.firwin(61, 0.3)
    x = signal.lfilter(taps, 1, np.random.default_rng(0).standard_normal(400_000))
    window = signal.get_window("hann", 64)
    _, measured = signal.welch(x, window=window, detrend=False, return_onesided=False)
    power = np.abs(scipy.fft.rfft(taps, 2048)) ** 2
    expected = seen_through(power[None], window / np.linalg.norm(window))[0]
    np.testing.assert_allclose(measured[:13], expected[:13], rtol=0.04)


def test_silence_is_told_from_coarse_quantisation():
    x = np.round(0.6 * np.random.default_rng(0).standard_normal(100_000))
    assert live_stretches(x).tolist() == [[0, 100_000]]
    x = np.random.default_rng(0).standard_normal((2, 1000))
    x[1, 501:517] = 3.0
    assert has_silence(x).tolist() == [False, True]
    assert live_stretches(x[1]).tolist() == [[0, 501], [517, 1000]]
