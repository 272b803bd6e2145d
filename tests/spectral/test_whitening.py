import numpy as np
import pytest
import scipy.signal

from gwtopo.events.noise.spectrum_choice import choose_spectrum
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource, estimate_spectrum
from gwtopo.spectral.whitening import plan_whitening, whiten


@pytest.fixture(scope="module")
def noise():
    return NoiseSource(g2net_spectrum(), 2048.0, 4096).draw(np.random.default_rng(0), 400)


def band_ratios(frequency, asd, expected):
    bands = [(frequency >= low) & (frequency < 1.5 * low) for low in (10, 22, 40, 90, 200, 600)]
    return [np.mean(asd[:, band] / expected[:, band], axis=1) for band in bands]


def test_noise_has_its_spectrum_by_scipys_periodogram(noise):
    frequency, psd = scipy.signal.periodogram(noise, 2048.0, ("kaiser", 11), detrend=False)
    ratios = band_ratios(frequency, np.sqrt(psd.mean(axis=0)), g2net_spectrum().at(frequency))
    np.testing.assert_allclose(ratios[1:], 1, atol=0.03)
    np.testing.assert_allclose(ratios[0], 1, atol=0.15)  # the window smooths the wall


def test_loud_events_do_not_spoil_the_estimate(noise):
    spoilt = noise.copy()
    spoilt[::50] *= 1e4
    spectrum = estimate_spectrum(spoilt, 2048.0)
    ratios = band_ratios(spectrum.frequency, spectrum.asd, g2net_spectrum().at(spectrum.frequency))
    np.testing.assert_allclose(ratios[1:], 1, atol=0.05)


def test_whitened_noise_is_flat_in_time_and_frequency(noise):
    whitener = plan_whitening(g2net_spectrum(), 2048.0, 4096, (16.0, 24.0))
    white = np.fft.irfft(whiten(noise, whitener))[..., 2048 + 128 : -2048 - 128]
    variance = white.reshape(400, 3, -1, 128).var(axis=(0, 3))
    np.testing.assert_allclose(variance, 1 - 21 / 1024, atol=0.04)
    frequency, psd = scipy.signal.welch(white, 2048.0, nperseg=256)
    np.testing.assert_allclose(psd.mean(axis=0)[:, 5:-1] * 1024, 1, atol=0.06)
    assert frequency[5] == 40


def test_the_shipped_curve_is_that_of_the_real_events(data):
    strain = np.array([np.load(path) for path in (data / "g2net").rglob("*.npy")])
    spectrum = estimate_spectrum(strain, 2048.0)
    ratios = band_ratios(spectrum.frequency, spectrum.asd, g2net_spectrum().at(spectrum.frequency))
    np.testing.assert_allclose(ratios, 1, atol=0.04)


def test_signals_do_not_bias_the_spectrum_of_a_large_corpus():
    simulation, rng = Simulation(), np.random.default_rng(0)
    strain = NoiseSource(g2net_spectrum(), 2048.0, 4096).draw(rng, 1200)
    strain[::2] += np.tile([simulation.signal(rng)[0] for _ in range(60)], (10, 1, 1))
    sifted = choose_spectrum(load_config(), strain)[0].spectrum
    band = np.arange(25, 50, 0.5)
    plain, ours = (
        np.mean((s.at(band) / g2net_spectrum().at(band))[:2] ** 2)
        for s in (estimate_spectrum(strain, 2048.0), sifted)
    )
    assert abs(ours - 1) < 0.6 * (plain - 1)
