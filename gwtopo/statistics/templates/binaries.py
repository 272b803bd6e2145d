"""The binaries that the Bayes factor expects, and their waveforms."""

from dataclasses import dataclass

import numpy as np

from gwtopo.spectral.tapers import rise
from gwtopo.spectral.views import SOLAR_MASS
from gwtopo.statistics.network.sequences import even_points

#: Templates end at this frequency, in hertz. G2Net's binaries have 0.5 % of their power above it.
HIGHEST_FREQUENCY = 450.0

#: An inspiral enters a template between these times, in seconds from the start of the event. The
#: ramp is slow, since the time of the merger is uncertain.
_ENTRY = (-0.1, 0.25)


@dataclass(frozen=True)
class Population:
    """Black holes with isotropic spins. Templates keep only the spins' aligned parts."""

    total_mass: tuple[float, float]  #: solar masses; uniform in the logarithm
    mass_ratio: tuple[float, float]  #: uniform
    spin: float  #: each hole's is uniform up to this
    time: tuple[float, float]  #: of the merger at the first detector, in seconds; uniform

    def sample(self, count: int) -> np.ndarray:
        """``(count, 4)`` equally likely binaries: two masses, and two aligned spins."""
        unit = even_points(count, 6)
        lightest, heaviest = self.total_mass
        total = lightest * (heaviest / lightest) ** unit[:, 0]
        ratio = np.interp(unit[:, 3], (0, 1), self.mass_ratio)
        spins = self.spin * unit[:, 4:6] * (2 * unit[:, 1:3] - 1)
        return np.column_stack([total / (1 + ratio), total * ratio / (1 + ratio), spins])

    def waveforms(self, binaries: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """``(binaries, frequencies)``: as much of each as an event holds, merging at time zero.

        `frequency` is evenly spaced from 0 Hz. The unit is arbitrary.
        """
        from gwtopo.simulation.waveforms import merger  # a run without templates needs no LAL

        waves = [
            merger(frequency, (mass_1, mass_2), ((0, 0, spin_1), (0, 0, spin_2)))[0]
            for mass_1, mass_2, spin_1, spin_2 in binaries
        ]
        mass = SOLAR_MASS * chirp_masses(binaries)[:, None]
        before_merger = 5 / 256 * mass * (np.pi * mass * np.maximum(frequency, 1)) ** (-8 / 3)
        return np.array(waves) * rise(np.mean(self.time) - before_merger, *_ENTRY)


def chirp_masses(binaries: np.ndarray) -> np.ndarray:
    """Of the rows of `Population.sample`, in solar masses."""
    masses = binaries[:, :2]
    return masses.prod(axis=1) ** 0.6 / masses.sum(axis=1) ** 0.2
