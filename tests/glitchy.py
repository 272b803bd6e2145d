"""Simulated events with glitches of shapes that the odds were not tuned on."""

import numpy as np
import scipy.fft

from gwtopo.io.spectra import g2net_spectrum

RATE = 2048
TIME = np.arange(2 * RATE) / RATE


def blip(centre, frequency=90.0, width=0.008):
    return np.exp(-(((TIME - centre) / width) ** 2)) * np.cos(
        2 * np.pi * frequency * (TIME - centre)
    )


def coloured(white, detector, snr):
    """The strain that whitens to the shape `white`, with that SNR."""
    frequency = scipy.fft.rfftfreq(len(TIME), 1 / RATE)
    transform = scipy.fft.rfft(white) * np.clip((frequency - 22) / 6, 0, 1)
    transform *= snr / np.linalg.norm(scipy.fft.irfft(transform))
    asd = g2net_spectrum().at(frequency)[detector]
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
