"""Things that users do to events before they run them, each as a function of the strain.

Events are ``(..., samples)`` of 2 s at 2,048 Hz. The benchmarks and the tests share these.
"""

import numpy as np
from scipy import signal

from gwtopo.spectral.spectrum import Spectrum

RATE = 2048


def tapered(strain: np.ndarray) -> np.ndarray:
    return strain * signal.windows.tukey(strain.shape[-1], 0.2)


def band_passed(strain: np.ndarray) -> np.ndarray:
    """As most of Kaggle's solutions did it."""
    sections = signal.butter(8, [35, 350], "bandpass", fs=RATE, output="sos")
    return signal.sosfiltfilt(sections, tapered(strain))


def narrowly_passed(strain: np.ndarray) -> np.ndarray:
    """Most of the band of `g2net` is emptied."""
    sections = signal.butter(8, [50, 110], "bandpass", fs=RATE, output="sos")
    return signal.sosfiltfilt(sections, tapered(strain))


def high_passed(strain: np.ndarray) -> np.ndarray:
    """Forwards only and with no taper, so that the start rings."""
    return signal.sosfilt(signal.butter(4, 20, "highpass", fs=RATE, output="sos"), strain)


def low_passed(strain: np.ndarray) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(8, 300, fs=RATE, output="sos"), strain)


def notched(strain: np.ndarray) -> np.ndarray:
    return signal.filtfilt(*signal.iirnotch(60, 30, RATE), strain)


def resampled(strain: np.ndarray) -> np.ndarray:
    """To half the rate, and back."""
    return signal.resample_poly(signal.resample_poly(strain, 1, 2, axis=-1), 2, 1, axis=-1)


def normalised(strain: np.ndarray) -> np.ndarray:
    return strain / np.abs(strain).max(axis=-1, keepdims=True)


def padded(strain: np.ndarray) -> np.ndarray:
    """Up to the first half second of each event is zero."""
    silent = np.random.default_rng(0).integers(0, RATE // 2, len(strain))
    return strain * (np.arange(strain.shape[-1]) >= silent[:, None, None])


def cut_short(strain: np.ndarray, seconds: float = 1.5) -> np.ndarray:
    """Zero from `seconds` on, which covers most of the times at which `g2net` looks."""
    return strain * (np.arange(strain.shape[-1]) < seconds * RATE)


def rising(strain: np.ndarray) -> np.ndarray:
    return strain * np.linspace(1, 1.3, strain.shape[-1])


def drifting(strain: np.ndarray) -> np.ndarray:
    """The amplitude of each series rises or falls at a rate of its own, by up to a factor of 2."""
    factors = 2 ** np.random.default_rng(0).uniform(-1, 1, (*strain.shape[:-1], 1))
    return strain * factors ** np.linspace(-0.5, 0.5, strain.shape[-1])


def offset(strain: np.ndarray) -> np.ndarray:
    return strain + 1e-17


def single_precision(strain: np.ndarray) -> np.ndarray:
    return strain.astype(np.float32).astype(np.float64)


def other_spectrum(detectors: int = 3) -> Spectrum:
    """That of no real detector, and far from G2Net's."""
    frequency = np.arange(0, RATE / 2 + 1)
    floor = np.maximum(frequency, 9)
    asd = np.sqrt(1e-47 * (1.3 + (45 / floor) ** 4 + (floor / 400) ** 2))
    return Spectrum(frequency, np.tile(asd, (detectors, 1)))
