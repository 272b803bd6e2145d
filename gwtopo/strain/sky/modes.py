"""The waveforms that a signal may have: sums of a few modes, with random amplitudes and phases.

A trigger's own waveform will not do. It has fitted some of one detector's noise, and misses some
of the signal, and both would pull the map aside. So the map sums over all waveforms like it.

Spectra here are unitary transforms of whitened series, from 0 Hz up. Noise has an *energy* of 1 in
each bin and in each mode, and a signal's energy is half its squared SNR.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from gwtopo.spectral.views import chirp_phase

#: A template is multiplied by these powers of the frequency. They move it in time, and change its
#: chirp mass and its merger.
_POWERS = (0, 1, -5 / 3, 2)

#: Each change has so much energy, which the noise allows, and this share of the signal's.
_LEEWAY = np.array([0.0, 1.0, 0.3, 0.3])
_MISMATCH = np.array([1.0, 0.02, 0.015, 0.01])

#: Solar masses: a waveform is tried without the sweep of each of these binaries.
_CHIRP_MASSES = np.geomspace(5, 80, 96)

#: It is taken for a chirp if that makes it so many times more compact.
_SHARPER = 1.15

#: A spectrogram's cells are half a window's width apart each way, so each has this area.
_CELL_AREA = 0.25

#: A signal's region is where the smoothed power exceeds the noise's by so many standard deviations.
#: It must touch cells in which the trigger's waveform has this power.
_SMOOTHING = 1.0
_EDGE = 1.0
_CORE = 1.0

#: At most so many cells are kept, and no mode with less energy than this.
_CELLS = 400
_FAINTEST = 0.3


class Modes(NamedTuple):
    spectra: np.ndarray  #: (modes, frequencies), orthonormal
    energies: np.ndarray  #: that the signal is expected to have in each, over all detectors
    is_chirp: bool  #: whether they sweep as a binary does

    @property
    def shares(self) -> np.ndarray:
        """Of the signal in each mode's energy."""
        return self.energies / (1 + self.energies)


def template_modes(template: np.ndarray, frequency: np.ndarray, energy: float) -> Modes:
    """For a signal of so much `energy` that is nearly the spectrum `template`."""
    mean = np.average(frequency, weights=np.abs(template) ** 2)
    factors = np.maximum(frequency / mean, 0.2)[:, None] ** _POWERS
    spectra, _ = np.linalg.qr(template[:, None] * factors)
    return Modes(spectra.T, _LEEWAY + _MISMATCH * energy, is_chirp=True)


def burst_modes(
    waveform: np.ndarray, strain: np.ndarray, shares: np.ndarray, frequency: np.ndarray
) -> Modes:
    """For a signal that fills the part of the spectrogram where `waveform` lies, in any way.

    `strain` has each detector's spectrum, moved to the waveform's time, and `shares` its part of
    the signal's energy. Only their powers count, so the modes favour no delay and no phase.
    """
    unsweep, width = _sharpest_view(waveform, frequency)
    found = _spectrogram(waveform * unsweep, width)
    powers = np.array([_spectrogram(each * unsweep, width) for each in strain])
    power = _signal_power(found, powers, shares)

    strongest = np.argsort(-power, axis=None)[: min(np.count_nonzero(power), _CELLS)]
    rows, columns = np.unravel_index(strongest, power.shape)
    cycles = frequency / frequency[-1] / 2  # in each sample
    envelopes = np.exp(-np.pi * (width * cycles - columns[:, None] / 2) ** 2)
    atoms = envelopes * np.exp(-1j * np.pi * width * np.outer(rows, cycles))
    atoms *= np.sqrt(_CELL_AREA * power[rows, columns] / np.sum(envelopes**2, axis=1))[:, None]

    # The signal is a random sum of the atoms. Its modes are the eigenvectors of its covariance.
    energies, mixtures = np.linalg.eigh(atoms @ atoms.conj().T)
    is_kept = energies >= min(_FAINTEST, energies.max())
    energies, mixtures = energies[is_kept], mixtures[:, is_kept]
    spectra = mixtures.conj().T @ atoms / np.sqrt(energies)[:, None]
    return Modes(spectra * unsweep.conj(), energies, is_chirp=np.iscomplexobj(unsweep))


def _sharpest_view(waveform: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, int]:
    """The all-pass filter, and the window's width in samples, that make it the most compact.

    The filter is real, and does nothing, unless the waveform is a chirp.
    """
    filters = np.exp(1j * np.array([chirp_phase(frequency, mass) for mass in _CHIRP_MASSES]))
    peaks = np.abs(scipy.fft.ifft(waveform * filters)).max(axis=1)
    widths = 2 ** np.arange(2, int(np.log2(len(frequency))))
    unsweep = filters[peaks.argmax()]
    plain, unswept = (
        np.array([np.sum(_spectrogram(each, width) ** 2) for width in widths.tolist()])
        for each in (waveform, waveform * unsweep)
    )
    if unswept.max() > _SHARPER * plain.max():
        return unsweep, widths[unswept.argmax()]
    return np.ones(len(frequency)), widths[plain.argmax()]


def _spectrogram(spectrum: np.ndarray, width: int) -> np.ndarray:
    """The power of a periodic series, by time and frequency, in a Gaussian window of `width`."""
    series = scipy.fft.ifft(spectrum, 2 * (len(spectrum) - 1), norm="ortho")
    lags = np.arange(-2 * width, 2 * width)
    window = np.exp(-np.pi * (lags / width) ** 2)
    frames = series.take(np.arange(0, len(series), width // 2)[:, None] + lags, mode="wrap")
    values = scipy.fft.fft(frames * window / np.linalg.norm(window))
    return np.abs(values[:, : 2 * width + 1 : 2]) ** 2


def _signal_power(found: np.ndarray, powers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of the network, in each cell. `found` is the waveform's, and `powers` are the detectors'."""
    deviation = 1 / np.linalg.norm(shares)
    excess = np.tensordot(shares, powers - 1, axes=1) * deviation**2
    smooth = ndimage.gaussian_filter(excess, _SMOOTHING, mode=("wrap", "nearest"))
    regions, _ = ndimage.label(smooth > _EDGE * deviation)
    is_core = found >= min(_CORE, found.max())
    is_signal = np.isin(regions, regions[is_core]) & (regions > 0)
    return np.maximum(excess * is_signal, found * is_core)
