"""The standard bursts against LAL's own, and sampled waves against closed forms."""

import numpy as np
import pytest

import gwtopo
from gwtopo.common.lalsuite import lal, lalsimulation
from gwtopo.errors import InputError
from gwtopo.simulation.sampled import Sampled
from gwtopo.simulation.shapes import GaussianPulse, SineGaussian, WhiteNoiseBurst, shape_named
from gwtopo.simulation.waveforms import hrss_of

RATE = 8192
FREQUENCY = np.fft.rfftfreq(4 * RATE, 1 / RATE)
TIME = np.arange(-2 * RATE, 2 * RATE) / RATE


def in_time(name, inclination=0.0, phase=0.0, seed=0):
    rng = np.random.default_rng(seed)
    wave = shape_named(name).polarisations(FREQUENCY, inclination, phase, rng)
    return np.fft.fftshift(np.fft.irfft(wave) * RATE, axes=1)


def from_lal(waves):
    times = float(waves[0].epoch) + np.arange(waves[0].data.length) / RATE
    return np.array([np.interp(TIME, times, wave.data.data, 0, 0) for wave in waves])


@pytest.mark.parametrize(("frequency", "quality"), [(70, 3), (153, 8.9), (235, 100), (849, 9)])
@pytest.mark.parametrize(("inclination", "phase"), [(0, 0), (1.0, 0.7), (np.pi / 2, 4.0)])
def test_sine_gaussians_are_lals(frequency, quality, inclination, phase):
    cosine = np.cos(inclination)
    eccentricity = np.sqrt(1 - (2 * cosine / (1 + cosine**2)) ** 2)
    # LAL's phase runs the other way.
    theirs = lalsimulation.SimBurstSineGaussian(
        quality, frequency, 1, eccentricity, -phase, 1 / RATE
    )
    ours = in_time(f"SG{frequency}Q{quality}", inclination, phase)
    np.testing.assert_allclose(ours, from_lal(theirs), rtol=0, atol=1e-3 * ours.max())


@pytest.mark.parametrize("milliseconds", [1, 2.5, 4])
def test_gaussian_pulses_are_lals(milliseconds):
    theirs = lalsimulation.SimBurstGaussian(milliseconds / 1000 / np.sqrt(2), 1, 1 / RATE)
    ours = in_time(f"GA{milliseconds}ms")
    np.testing.assert_allclose(ours, from_lal(theirs), rtol=0, atol=1e-3 * ours.max())


def test_noise_bursts_have_lals_envelope_and_a_flat_band():
    def spread(waves):
        power = np.sum(np.square(waves), axis=(0, 1))
        return np.sqrt(power @ TIME**2 / power.sum())

    generate = lalsimulation.GenerateBandAndTimeLimitedWhiteNoiseBurst
    rng = lal.gsl_rng("mt19937", 0)
    theirs = [from_lal(generate(0.1, 300, 100, 0, 0, 1, 1 / RATE, rng)) for _ in range(30)]
    ours = np.array([in_time("WNB250", seed=seed) for seed in range(30)])
    assert spread(ours) == pytest.approx(spread(theirs), rel=0.05)
    power = np.sum(np.abs(np.fft.rfft(ours)) ** 2, axis=(0, 1))
    shares = np.histogram(FREQUENCY, [0, 240, 275, 300, 325, 360, RATE], weights=power)[0]
    np.testing.assert_allclose(shares / power.sum(), [0, 0.25, 0.25, 0.25, 0.25, 0], atol=0.04)


@pytest.mark.parametrize("name", ["GA1", "SG50Q1", "SG153Q9", "WNB100", "WNB750_1000_0.01"])
def test_every_shape_has_an_hrss_of_one(name):
    for seed, angles in enumerate(np.random.default_rng(0).uniform(0, np.pi, (3, 2))):
        assert np.sum(in_time(name, *angles, seed) ** 2) / RATE == pytest.approx(1, rel=1e-6)


def test_names():
    assert shape_named("ga2d5") == shape_named("GA2.5ms") == GaussianPulse(0.0025)
    assert shape_named("SG153Q8d9") == SineGaussian(153, 8.9)
    assert (
        shape_named("WNB100") == shape_named("WNB100_100_0d100") == WhiteNoiseBurst(100, 100, 0.1)
    )
    assert shape_named("SG153") is None
    for name in ("SG0Q9", "SG1Q9999", "WNB100_100_500"):
        with pytest.raises(InputError, match=name):
            shape_named(name)


def test_a_shape_is_a_population_of_simulate():
    events = gwtopo.simulate(2, population="SG153Q9", signal_fraction=1, snr=3000, progress=False)
    spectrum = np.abs(np.fft.rfft(events.strain[0, 0] * np.hanning(4096)))
    assert 80 + spectrum[160:].argmax() / 2 == pytest.approx(153, abs=10)


@pytest.mark.parametrize("steps", [np.full(400, 1e-3), np.linspace(0.5e-4, 3e-4, 2400)])
def test_a_sampled_wave_has_the_transform_of_its_formula(steps):
    time = np.cumsum(steps)
    moved = time - time[len(time) // 2]
    tone = np.exp(-2 * (np.pi * 300 * moved / 20) ** 2 + 2j * np.pi * 300 * moved)
    wave = Sampled.of(time + 7, np.array([tone.real, tone.imag]), "the wave")
    ours = np.array(wave.polarisations(FREQUENCY)) / wave.hrss
    formula = np.array(SineGaussian(300, 20).polarisations(FREQUENCY, 0, 0, None))
    np.testing.assert_allclose(np.abs(ours), np.abs(formula), atol=1e-3 * np.abs(formula).max())
    if np.ptp(steps) == 0:
        np.testing.assert_allclose(ours, formula, atol=1e-3 * np.abs(formula).max())


def test_a_wave_that_ends_away_from_zero_makes_no_click():
    time = np.arange(1000) / 1000
    memory = 1 + np.tanh((time - 0.5) / 0.05)
    wave = Sampled.of(time, np.array([memory, 0 * time]), "the wave")
    in_band = np.array(wave.polarisations(FREQUENCY)) * (FREQUENCY > 20)
    assert hrss_of(in_band, FREQUENCY[1]) < 1e-3 * wave.hrss
