"""Populations of sources. G2Net's own was never published; `g2net` is our likeness of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gwtopo.errors import InputError, suggest
from gwtopo.simulation import bursts, shapes
from gwtopo.simulation.binaries import chirp_mass
from gwtopo.simulation.waveforms import Source, Spin, log_uniform, merger


@dataclass(frozen=True)
class Population:
    """What the sources are, when they peak, and how loud they are."""

    draw: Callable[[np.random.Generator, np.ndarray], Source]  #: one, at the given frequencies
    #: Signals peak between these seconds into the event. A negative time counts from its end.
    times: tuple[float, float]
    lasts: float = 4.0  #: seconds, at most
    band: tuple[float, float] = (40, 400)  #: hertz. Every signal has much of its power in it
    are_binaries: bool = False  #: if so, they end at time zero, and are drawn at 1 Mpc
    snr_median: float = 5.3  #: the optimal SNR in H1 and L1 together is log-normal
    snr_scatter: float = 0.72  #: the standard deviation of its logarithm


def _masses(
    rng: np.random.Generator,
    total_mass: tuple[float, float] = (28, 88),
    mass_ratio: tuple[float, float] = (0.4, 1.0),
) -> tuple[float, float]:
    total = log_uniform(rng, *total_mass)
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
        "chirp_mass": chirp_mass(*masses),
        "chi_eff": (masses[0] * spins[0][2] + masses[1] * spins[1][2]) / total,
        "inclination": inclination,
    }


_MERGER_TIMES = (-0.5, -0.2)
_BURST_TIMES = (0.3, -0.3)
_TRACK_TIMES = (0.7, -0.7)


def _as_loud_as_g2net(population: Population) -> Population:
    """At this loudness, classifiers score as they do on G2Net."""
    return replace(population, snr_median=6.3, snr_scatter=0.55)


_BINARIES = Population(binaries, _MERGER_TIMES, lasts=11, band=(40, 128), are_binaries=True)

POPULATIONS = {
    "g2net": _as_loud_as_g2net(_BINARIES),
    "binaries": _BINARIES,
    "light-binaries": _as_loud_as_g2net(replace(_BINARIES, draw=light_binaries, lasts=32)),
    "precessing-binaries": _as_loud_as_g2net(
        replace(_BINARIES, draw=precessing_binaries, lasts=21)
    ),
    "sine-gaussians": Population(bursts.sine_gaussians, _BURST_TIMES),
    "white-noise-bursts": Population(bursts.white_noise_bursts, _BURST_TIMES),
    "bursts": Population(bursts.bursts, _BURST_TIMES),
    "ringdowns": Population(bursts.ringdowns, _BURST_TIMES),
    "rising-tones": _as_loud_as_g2net(Population(bursts.rising_tones, _TRACK_TIMES)),
    "arches": _as_loud_as_g2net(Population(bursts.arches, _TRACK_TIMES)),
    "wobbling-tones": _as_loud_as_g2net(Population(bursts.wobbling_tones, _TRACK_TIMES)),
    "long-tones": _as_loud_as_g2net(Population(bursts.long_tones, _TRACK_TIMES)),
}


def population_named(name: str) -> Population:
    """One of `POPULATIONS`, or all the bursts of one standard shape."""
    if name in POPULATIONS:
        return POPULATIONS[name]
    shape = shapes.shape_named(str(name))
    if shape is None:
        raise InputError(
            f"unknown population {name!r}. {suggest(str(name), POPULATIONS)} "
            f"The standard bursts have names such as {shapes.EXAMPLES}"
        )
    middle = max(sum(shape.band) / 2, 40)
    lasts = max(2 * shapes.reach_of(shape), Population.lasts)
    return Population(partial(_of_shape, shape), _BURST_TIMES, lasts, band=(middle, middle))


def _of_shape(shape: shapes.Shape, rng: np.random.Generator, frequency: np.ndarray) -> Source:
    inclination = np.arccos(rng.uniform(-1, 1))
    wave = shape.polarisations(frequency, inclination, rng.uniform(0, 2 * np.pi), rng)
    return wave, {"inclination": inclination} if isinstance(shape, shapes.SineGaussian) else {}
