"""Populations of sources. G2Net's own was never published; this one follows its loud events."""

from collections.abc import Callable

import numpy as np

from gwtopo.simulation.waveforms import Polarisations, Spin, merger

#: Draws one source: its polarisations at the given frequencies, and its parameters by name.
Population = Callable[[np.random.Generator, np.ndarray], tuple[Polarisations, dict[str, float]]]

#: The optimal SNR in H1 and L1 together is log-normal, with this median and logarithmic scatter.
SNR_MEDIAN = 5.3
SNR_SCATTER = 0.72


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _masses(rng: np.random.Generator) -> tuple[float, float]:
    total = _log_uniform(rng, 28, 88)
    ratio = rng.uniform(0.4, 1.0)
    return total / (1 + ratio), total * ratio / (1 + ratio)


def _spin(rng: np.random.Generator) -> Spin:
    direction = rng.standard_normal(3)
    x, y, z = rng.uniform(0, 0.8) * direction / np.linalg.norm(direction)
    return x, y, z


def binaries(
    rng: np.random.Generator, frequency: np.ndarray
) -> tuple[Polarisations, dict[str, float]]:
    """Precessing black holes, with total masses log-uniform from 28 to 88 solar masses."""
    masses = _masses(rng)
    total = sum(masses)
    spins = (_spin(rng), _spin(rng))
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


def sine_gaussians(
    rng: np.random.Generator, frequency: np.ndarray
) -> tuple[Polarisations, dict[str, float]]:
    """Elliptically polarised, log-uniform from 40 to 400 Hz and in Q from 3 to 100."""
    centre = _log_uniform(rng, 40, 400)
    quality = _log_uniform(rng, 3, 100)
    quality = min(quality, 0.6 * centre)  # which keeps it within the event
    wave = np.exp(-0.5 * (quality * (frequency / centre - 1)) ** 2 + 2j * np.pi * rng.random())
    cosine = rng.uniform(-1, 1)  # of the inclination
    plus = (1 + cosine**2) / 2 * wave
    cross = -1j * cosine * wave
    return (plus, cross), {"frequency": centre, "quality": quality}


def white_noise_bursts(
    rng: np.random.Generator, frequency: np.ndarray
) -> tuple[Polarisations, dict[str, float]]:
    """Unpolarised noise under Gaussians in time and frequency, 10 to 150 ms long."""
    centre = _log_uniform(rng, 60, 400)
    duration = _log_uniform(rng, 0.01, 0.15)
    band = centre * rng.uniform(0.2, 0.8)
    length = 2 * (len(frequency) - 1)
    time = np.fft.fftfreq(length, frequency[1])
    noise = rng.standard_normal((2, length)) * np.exp(-np.pi * (time / duration) ** 2)
    plus, cross = np.fft.rfft(noise) * np.exp(-np.pi * ((frequency - centre) / band) ** 2)
    return (plus, cross), {"frequency": centre, "duration": duration, "band": band}


def bursts(
    rng: np.random.Generator, frequency: np.ndarray
) -> tuple[Polarisations, dict[str, float]]:
    """Either kind of burst, with equal chances."""
    population = sine_gaussians if rng.random() < 0.5 else white_noise_bursts
    return population(rng, frequency)


#: Each population, and the times between which its signals peak, in seconds into the event.
POPULATIONS: dict[str, tuple[Population, tuple[float, float]]] = {
    "binaries": (binaries, (1.5, 1.8)),
    "sine-gaussians": (sine_gaussians, (0.3, 1.7)),
    "white-noise-bursts": (white_noise_bursts, (0.3, 1.7)),
    "bursts": (bursts, (0.3, 1.7)),
}
