"""Populations of sources. G2Net's own was never published; `g2net` is our likeness of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwtopo.simulation.waveforms import Polarisations, Spin, merger

#: One source: its polarisations at some frequencies, and its parameters by name.
Source = tuple[Polarisations, dict[str, float]]


@dataclass(frozen=True)
class Population:
    """What the sources are, when they peak, and how loud they are."""

    draw: Callable[[np.random.Generator, np.ndarray], Source]  #: one, at the given frequencies
    times: tuple[float, float]  #: seconds into the event, between which signals peak
    snr_median: float = 5.3  #: the optimal SNR in H1 and L1 together is log-normal
    snr_scatter: float = 0.72  #: the standard deviation of its logarithm


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _masses(
    rng: np.random.Generator,
    total_mass: tuple[float, float] = (28, 88),
    mass_ratio: tuple[float, float] = (0.4, 1.0),
) -> tuple[float, float]:
    total = _log_uniform(rng, *total_mass)
    ratio = rng.uniform(*mass_ratio)
    return total / (1 + ratio), total * ratio / (1 + ratio)


def _isotropic_spin(rng: np.random.Generator) -> Spin:
    direction = rng.standard_normal(3)
    x, y, z = rng.uniform(0, 0.8) * direction / np.linalg.norm(direction)
    return x, y, z


def _spin_in_the_plane(rng: np.random.Generator) -> Spin:
    spin = rng.uniform(0.7, 0.95) * np.exp(2j * np.pi * rng.random())
    return spin.real, spin.imag, 0.0


def binaries(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Black holes with isotropic spins, and total masses log-uniform from 28 to 88 solar masses."""
    return _binary(rng, frequency, _masses(rng), _isotropic_spin)


def light_binaries(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """The same, from 14 to 24 solar masses."""
    return _binary(rng, frequency, _masses(rng, total_mass=(14, 24)), _isotropic_spin)


def precessing_binaries(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Unequal black holes with large spins in the plane of their orbit, which therefore wobbles."""
    return _binary(rng, frequency, _masses(rng, mass_ratio=(0.125, 0.33)), _spin_in_the_plane)


def _binary(
    rng: np.random.Generator,
    frequency: np.ndarray,
    masses: tuple[float, float],
    draw_spin: Callable[[np.random.Generator], Spin],
) -> Source:
    total = sum(masses)
    spins = (draw_spin(rng), draw_spin(rng))
    inclination = np.arccos(rng.uniform(-1, 1))
    wave = merger(frequency, masses, spins, inclination, rng.uniform(0, 2 * np.pi))
    return wave, {
        "mass_1": masses[0],
        "mass_2": masses[1],
        "chirp_mass": (masses[0] * masses[1]) ** 0.6 / total**0.2,
        "chi_eff": (masses[0] * spins[0][2] + masses[1] * spins[1][2]) / total,
        "inclination": inclination,
    }


def aligned_binaries(count: int, frequency: np.ndarray) -> np.ndarray:
    """A fixed sample of face-on binaries with aligned spins, from which to pick a template bank."""
    rng = np.random.default_rng(0)
    waves = []
    for _ in range(count):
        spin = (0.0, 0.0, float(np.clip(rng.normal(0, 0.2), -0.8, 0.8)))
        waves.append(merger(frequency, _masses(rng), (spin, spin))[0])
    return np.array(waves)


def sine_gaussians(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Elliptically polarised, log-uniform from 40 to 400 Hz and in Q from 3 to 100."""
    centre = _log_uniform(rng, 40, 400)
    quality = _log_uniform(rng, 3, 100)
    quality = min(quality, 0.6 * centre)  # which keeps it within the event
    wave = np.exp(-0.5 * (quality * (frequency / centre - 1)) ** 2 + 2j * np.pi * rng.random())
    cosine = rng.uniform(-1, 1)  # of the inclination
    plus = (1 + cosine**2) / 2 * wave
    cross = -1j * cosine * wave
    return (plus, cross), {"frequency": centre, "quality": quality}


def white_noise_bursts(rng: np.random.Generator, frequency: np.ndarray) -> Source:
    """Unpolarised noise under Gaussians in time and frequency, 10 to 150 ms long."""
    centre = _log_uniform(rng, 60, 400)
    duration = _log_uniform(rng, 0.01, 0.15)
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


_MERGER_TIMES = (1.5, 1.8)
_BURST_TIMES = (0.3, 1.7)

#: The median and the scatter of the SNR at which classifiers score as they do on G2Net.
_AS_LOUD_AS_G2NET = (6.3, 0.55)

POPULATIONS = {
    "g2net": Population(binaries, _MERGER_TIMES, *_AS_LOUD_AS_G2NET),
    "binaries": Population(binaries, _MERGER_TIMES),
    "light-binaries": Population(light_binaries, _MERGER_TIMES, *_AS_LOUD_AS_G2NET),
    "precessing-binaries": Population(precessing_binaries, _MERGER_TIMES, *_AS_LOUD_AS_G2NET),
    "sine-gaussians": Population(sine_gaussians, _BURST_TIMES),
    "white-noise-bursts": Population(white_noise_bursts, _BURST_TIMES),
    "bursts": Population(bursts, _BURST_TIMES),
}
