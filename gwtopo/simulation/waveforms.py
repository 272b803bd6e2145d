"""Signals in the frequency domain, and how each detector sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.common.lalsuite import lal, lalsimulation
from gwtopo.spectral.tapers import rise

#: Waveforms start here, where G2Net's noise is 100 times its floor in amplitude.
LOW_FREQUENCY = 15.0

Polarisations = tuple[np.ndarray, np.ndarray]
Spin = tuple[float, float, float]

#: One source: its polarisations at some frequencies, and its parameters by name.
Source = tuple[Polarisations, dict[str, float]]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def elliptical(cosine: float) -> tuple[float, float]:
    """The sizes of plus and cross from a rotating source, by the `cosine` of its inclination."""
    return (1 + cosine**2) / 2, cosine


def hrss_of(wave: ArrayLike, step: float) -> float:
    """The root of the integral of its square, from Fourier transforms in steps of so many hertz."""
    power = np.abs(wave) ** 2
    return float(np.sqrt((2 * power.sum() - power[..., 0].sum()) * step))


def merger(
    frequency: np.ndarray,
    masses: tuple[float, float],
    spins: tuple[Spin, Spin] = ((0, 0, 0), (0, 0, 0)),
    inclination: float = 0.0,
    phase: float = 0.0,
) -> Polarisations:
    """The plus and cross polarisations of an IMRPhenomPv2 binary at 1 Mpc.

    It merges at time zero. `frequency` is evenly spaced from 0 Hz. The masses are in solar masses,
    the spins are dimensionless, and the angles are in radians.
    """
    plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
        *(mass * lal.MSUN_SI for mass in masses),
        *spins[0],
        *spins[1],
        1e6 * lal.PC_SI,
        inclination,
        phase,
        *(0.0, 0.0, 0.0),  # a circular orbit
        frequency[1],
        LOW_FREQUENCY,
        frequency[-1],
        20.0,  # the frequency at which the spins are given
        None,
        lalsimulation.IMRPhenomPv2,
    )
    onset = rise(frequency, LOW_FREQUENCY, LOW_FREQUENCY + 2)
    return onset * plus.data.data[: len(onset)], onset * cross.data.data[: len(onset)]


@dataclass(frozen=True)
class Sky:
    """A source's direction in Earth-fixed coordinates, and its polarisation angle."""

    longitude: float
    declination: float
    polarisation: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Sky":
        """Isotropic."""
        return cls(
            longitude=rng.uniform(0, 2 * np.pi),
            declination=np.arcsin(rng.uniform(-1, 1)),
            polarisation=rng.uniform(0, np.pi),
        )

    def response(self, detector: str) -> tuple[float, float, float]:
        """The two antenna patterns, and the arrival's delay from the geocentre in seconds."""
        site = lal.cached_detector_by_prefix[detector]
        plus, cross = lal.ComputeDetAMResponse(
            site.response, self.longitude, self.declination, self.polarisation, 0.0
        )
        towards = np.cos(self.declination) * np.exp(1j * self.longitude)
        direction = towards.real, towards.imag, np.sin(self.declination)
        return plus, cross, -np.dot(site.location, direction) / lal.C_SI


def project(
    wave: Polarisations, frequency: np.ndarray, sky: Sky, time: float, detectors: Sequence[str]
) -> np.ndarray:
    """The Fourier transform of the strain in each detector, ``(detectors, frequencies)``.

    The wave's time zero reaches the first detector at `time`, in seconds.
    """
    responses = np.array([sky.response(detector) for detector in detectors])
    plus, cross, delay = responses.T[..., None]
    # A delay turns each frequency by the same angle more than the last, so powers of one factor
    # give all the phases.
    turn = np.exp(-2j * np.pi * frequency[1] * (time + delay - delay[0]))
    arrival = np.vander(turn[:, 0], len(frequency), increasing=True)
    return (plus * wave[0] + cross * wave[1]) * arrival
