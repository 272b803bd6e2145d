"""Simulated events with glitches of shapes that the odds were not tuned on."""

import numpy as np
import scipy.fft

from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.waveforms import merger

RATE = 2048
TIME = np.arange(2 * RATE) / RATE
FREQUENCY = scipy.fft.rfftfreq(len(TIME), 1 / RATE)


def blip(centre, frequency=90.0, width=0.008):
    return np.exp(-(((TIME - centre) / width) ** 2)) * np.cos(
        2 * np.pi * frequency * (TIME - centre)
    )


def like_a_binary(centre, masses):
    """A merger as H1 hears it, once it is whitened."""
    white = merger(FREQUENCY, masses, ((0, 0, 0), (0, 0, 0)))[0] / g2net_spectrum().at(FREQUENCY)[0]
    return scipy.fft.irfft(white * np.exp(-2j * np.pi * FREQUENCY * centre)) * (centre + 0.1 > TIME)


def coloured(white, detector, snr):
    """The strain that whitens to the shape `white`, with that SNR."""
    transform = scipy.fft.rfft(white) * np.clip((FREQUENCY - 22) / 6, 0, 1)
    transform *= snr / np.linalg.norm(scipy.fft.irfft(transform))
    asd = g2net_spectrum().at(FREQUENCY)[detector]
    return scipy.fft.irfft(transform * asd * np.sqrt(RATE / 2))


def with_glitches(strain, share, seed):
    """A copy with a blip or a tone in H1 or L1 of that `share` of the events, and their mask."""
    rng = np.random.default_rng(seed)
    strain = strain.copy()
    has_glitch = rng.random(len(strain)) < share
    for event in np.flatnonzero(has_glitch):
        detector = rng.integers(2)
        frequency = np.exp(rng.uniform(np.log(35), np.log(160)))
        shape = blip(rng.uniform(1.1, 1.8), frequency, rng.choice([0.6, 1.2, 6]) / frequency)
        strain[event, detector] += coloured(shape, detector, 9 * rng.random() ** -0.6)
    return strain, has_glitch
