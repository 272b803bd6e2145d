"""Signals that are no inspiral. Each is centred on time zero."""

from collections.abc import Callable

import numpy as np

from gwtopo.simulation.waveforms import Polarisations, Source, elliptical, log_uniform
from gwtopo.spectral.tapers import rise


def _elliptical(rng: np.random.Generator, wave: np.ndarray) -> Polarisations:
    of_plus, of_cross = elliptical(rng.uniform(-1, 1))
    return of_plus * wave, -1j * of_cross * wave


def sine_gaussians(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Elliptically polarised, log-uniform from 40 to 400 Hz and in Q from 3 to 100."""
    centre = log_uniform(rng, 40, 400)
    quality = log_uniform(rng, 3, 100)
    quality = min(quality, 0.6 * centre)  # which keeps it within the event
    wave = np.exp(-0.5 * (quality * (frequency / centre - 1)) ** 2 + 2j * np.pi * rng.random())
    return _elliptical(rng, wave), {"frequency": centre, "quality": quality}


def white_noise_bursts(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Unpolarised noise under Gaussians in time and frequency, 10 to 150 ms long."""
    centre = log_uniform(rng, 60, 400)
    duration = log_uniform(rng, 0.01, 0.15)
    band = centre * rng.uniform(0.2, 0.8)
    length = 2 * (len(frequency) - 1)
    time = np.fft.fftfreq(length, frequency[1])
    noise = rng.standard_normal((2, length)) * np.exp(-np.pi * (time / duration) ** 2)
    plus, cross = np.fft.rfft(noise) * np.exp(-np.pi * ((frequency - centre) / band) ** 2)
    return (plus, cross), {"frequency": centre, "duration": duration, "band": band}


def bursts(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Either kind of burst, with equal chances."""
    kind = sine_gaussians if rng.random() < 0.5 else white_noise_bursts
    return kind(rng, frequency)


def ringdowns(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Damped tones from time zero on, log-uniform from 60 to 400 Hz and in Q from 4 to 20."""
    centre = log_uniform(rng, 60, 400)
    quality = log_uniform(rng, 4, 20)
    below, above = (1 + 2j * quality * (frequency / centre + side) for side in (-1, 1))
    wave = (1 / below - 1 / above) * rise(frequency, 15, 17) * np.exp(2j * np.pi * rng.random())
    return _elliptical(rng, wave), {"frequency": centre, "quality": quality}


def _track(
    rng: np.random.Generator,
    frequency: np.ndarray,
    duration: float,
    law: Callable[[np.ndarray], np.ndarray],
) -> Source:
    """A tone whose frequency is `law` of the share of its `duration` that has passed."""
    length = 2 * (len(frequency) - 1)
    rate = length * frequency[1]
    passed = np.clip((np.arange(length) - length // 2) / rate / duration + 0.5, 0, 1)
    phase = 2 * np.pi * (rng.random() + np.cumsum(law(passed)) / rate)
    tone = rise(np.minimum(passed, 1 - passed), 0, 0.2) * np.cos(phase)
    parameters = {"frequency": float(law(np.linspace(0, 1, 101)).mean()), "duration": duration}
    return _elliptical(rng, np.fft.rfft(np.fft.ifftshift(tone))), parameters


def rising_tones(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """From 50 to 120 Hz, straight up by 80 to 220 Hz in 0.3 to 0.8 s."""
    start = rng.uniform(50, 120)
    climb = rng.uniform(80, 220)
    return _track(rng, frequency, rng.uniform(0.3, 0.8), lambda passed: start + climb * passed)


def arches(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """From 60 to 200 Hz, up by 50 to 150 Hz and down again in 0.3 to 0.8 s."""
    foot = rng.uniform(60, 200)
    height = rng.uniform(50, 150)
    return _track(rng, frequency, rng.uniform(0.3, 0.8), lambda x: foot + 4 * height * x * (1 - x))


def wobbling_tones(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """At 100 to 300 Hz, swinging 1.5 to 3 times by 20 to 50 Hz in 0.6 to 1 s."""
    centre = rng.uniform(100, 300)
    swing = rng.uniform(20, 50)
    turns = rng.uniform(1.5, 3)
    start = rng.random()

    def law(passed: np.ndarray) -> np.ndarray:
        return centre + swing * np.sin(2 * np.pi * (start + turns * passed))

    return _track(rng, frequency, rng.uniform(0.6, 1.0), law)


def long_tones(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """From 200 to 400 Hz, straight down by 40 to 120 Hz in 2 to 4 s."""
    start = rng.uniform(200, 400)
    fall = rng.uniform(40, 120)
    return _track(rng, frequency, rng.uniform(2, 4), lambda passed: start - fall * passed)
