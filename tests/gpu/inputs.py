"""Simulated events for the tests of the device."""

import numpy as np

from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource


def noise_events(count):
    return NoiseSource(g2net_spectrum(), 2048.0, 4096).draw(np.random.default_rng(4), count)


def signal_events(snrs):
    """Noise, with a binary of each of these SNRs."""
    strain = noise_events(len(snrs))
    rng = np.random.default_rng(5)
    for event, snr in zip(strain, snrs, strict=True):
        wave, truth = Simulation().signal(rng)
        event += wave * snr / truth["snr"]
    return strain
