import numpy as np
import pytest
import scipy.fft
from scipy import signal

from benchmarks import processing
from gwtopo.events.noise.smoothing import smooth_spectrum
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.noise_band import leak, live_band, seen_through
from gwtopo.spectral.spectrum import NoiseSource, Spectrum

FREQUENCY = np.arange(2049) / 2


def noise(spectrum, events, seed=0):
    return NoiseSource(spectrum, 2048.0, 4096).draw(np.random.default_rng(seed), events)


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
