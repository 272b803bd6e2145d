"""Populations of sources. G2Net's own was never published; this one follows its loud events."""

from collections.abc import Callable

import numpy as np

from gwtopo.simulate.waveforms import Polarisations, Spin, merger

#: Draws one source: its polarisations at the given frequencies, and its parameters by name.
Population = Callable[[np.random.Generator, np.ndarray], tuple[Polarisations, dict[str, float]]]

MERGER_TIMES = (1.5, 1.8)

#: The optimal SNR in H1 and L1 together is log-normal, with this median and logarithmic scatter.
SNR_MEDIAN, SNR_SCATTER = 5.3, 0.72


def _spin(rng: np.random.Generator) -> Spin:
    direction = rng.standard_normal(3)
    x, y, z = rng.uniform(0, 0.8) * direction / np.linalg.norm(direction)
    return x, y, z


def binaries(
    rng: np.random.Generator, frequency: np.ndarray
) -> tuple[Polarisations, dict[str, float]]:
    """Precessing black holes, with total masses log-uniform from 28 to 88 solar masses."""
    total, ratio = np.exp(rng.uniform(np.log(28), np.log(88))), rng.uniform(0.4, 1.0)
    masses = total / (1 + ratio), total * ratio / (1 + ratio)
    spins, inclination = (_spin(rng), _spin(rng)), np.arccos(rng.uniform(-1, 1))
    wave = merger(frequency, masses, spins, inclination, rng.uniform(0, 2 * np.pi))
    return wave, {
        "mass_1": masses[0],
        "mass_2": masses[1],
        "chirp_mass": (masses[0] * masses[1]) ** 0.6 / total**0.2,
        "chi_eff": (masses[0] * spins[0][2] + masses[1] * spins[1][2]) / total,
        "inclination": inclination,
    }


POPULATIONS: dict[str, Population] = {"binaries": binaries}
