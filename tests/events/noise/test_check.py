"""The check must see each kind of misfit, and neither noise nor signals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks import processing
from gwtopo.events.noise.fitting import check_noise, fit_noise
from gwtopo.events.noise.model import plain_model
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource
from tests.glitchy import blip, coloured

CONFIG = load_config("g2net")
MODEL = plain_model(CONFIG, g2net_spectrum())


@pytest.fixture(scope="module")
def noise():
    return NoiseSource(g2net_spectrum(), 2048.0, 4096).draw(np.random.default_rng(1), 128)


def kinds(strain):
    return {misfit.kind for misfit in check_noise(CONFIG, MODEL, strain)}


@pytest.mark.slow
def test_clean_events_pass_in_any_number(noise):
    assert sum(bool(kinds(event[None])) for event in noise[:100]) <= 1
    assert [kinds(noise[:count]) for count in (2, 10, 63, 128)] == [set()] * 4


@pytest.mark.parametrize("population", ["binaries", "bursts"])
@pytest.mark.parametrize("snr", [8, 15, 40])
def test_a_signal_in_every_event_sets_nothing_off(noise, population, snr):
    rng = np.random.default_rng(snr)
    drawn = [Simulation(population=population).signal(rng) for _ in range(32)]
    strain = noise + np.tile([wave * snr / truth["snr"] for wave, truth in drawn], (4, 1, 1))
    for count in (1, 10, 63, 128):
        assert fit_noise(CONFIG, strain[:count]).findings == []


def test_very_loud_glitches_are_no_fault_of_the_spectrum(noise):
    strain = noise.copy()
    strain[::3, 0] += coloured(blip(1.6, 60, 0.013), detector=0, snr=5000)
    assert kinds(strain) == set()


def tilted(strain):
    """A quarter louder near 100 Hz."""
    return strain + 0.25 * signal.sosfiltfilt(
        signal.butter(2, [70, 140], "bandpass", fs=2048, output="sos"), processing.tapered(strain)
    )


def half_tilted(strain):
    return np.r_[strain[::2], tilted(tilted(tilted(strain[1::2])))]


def with_a_line_in_half(strain):
    line = 2e-23 * np.sin(2 * np.pi * 176 * np.arange(4096) / 2048)
    return np.r_[strain[::2], strain[1::2] + line]


def one_louder(strain):
    return np.r_[strain[1:], 1.5 * strain[:1]]


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda strain: 1.03 * strain, "level"),
        (lambda strain: 1e21 * strain, "level"),
        (lambda strain: strain * (1 + 0.2 * np.hanning(4096)), "time"),
        (lambda strain: strain * np.linspace(0.96, 1.04, 4096), "drift"),
        (processing.drifting, "drift"),
        (with_a_line_in_half, "event spectra"),
        (tilted, "band"),
        (half_tilted, "event spectra"),
        (one_louder, "event levels"),
        (processing.high_passed, "ends"),
        (processing.tapered, "taper"),
        (processing.padded, "silence"),
    ],
)
def test_each_misfit_is_seen(noise, change, kind):
    assert kind in kinds(change(noise))


def test_a_wrong_level_is_told_with_its_factor(noise):
    (misfit,) = check_noise(CONFIG, MODEL, noise * np.array([1, 1.5, 1])[:, None])
    assert misfit.cause.endswith("is 1.5 in L1")


def test_a_check_that_can_measure_nothing_does_not_pass(noise):
    model = fit_noise(CONFIG, processing.padded(noise[:8])).model
    faint = replace(model.conditioning, gain=model.conditioning.gain * [[1], [0.5], [1]])
    misfits = check_noise(CONFIG, replace(model, conditioning=faint), noise[:8])
    assert "L1" in next(misfit.cause for misfit in misfits if misfit.kind == "unchecked")


def test_data_that_are_no_noise_lack_zeros():
    waves = [Simulation().signal(np.random.default_rng(seed))[0] for seed in range(8)]
    assert "zeros" in kinds(np.array(waves))
