"""The Gaussian STFT on a coarse grid, and the normalised spectrogram maximum, on the CPU."""

import numpy as np
import scipy.fft

from gwtopo.common.compiled import vectorised
from gwtopo.spectral.bands import take_band, to_series
from gwtopo.spectral.grid import MARGIN, Grid, Layout


def stft(transform: np.ndarray, grid: Grid) -> np.ndarray:
    """``(series, times, frequencies)`` from the complex64 Fourier transforms of the series."""
    return band_stft(take_band(transform[:, None], [0], grid.band)[:, 0], grid)


def band_stft(band: np.ndarray, grid: Grid) -> np.ndarray:
    """Each series gets a matrix product of its own, so its result does not depend on the batch."""
    series = to_series(band)
    if (needed := (grid.shape[0] - 1) * grid.hop + len(grid.matrix)) > grid.band.length:
        series = series.take(np.arange(needed), axis=1, mode="wrap")
    (times, width), taps = grid.shape, len(grid.matrix)
    folded = np.empty((2 * times, taps), np.float32)
    product = np.empty((2 * times, width), np.float32)
    values = np.empty((len(series), times, width), np.complex64)
    for row, plane in zip(series, values, strict=True):
        _fold_frames(row, grid.hop, folded)
        np.dot(folded, grid.real_matrix, out=product)
        _interleave(product, plane)
    return values


@vectorised
def _fold_frames(series: np.ndarray, hop: int, folded: np.ndarray) -> None:
    """The window is even, so sums meet its cosines and differences its sines: half the work.

    Each frame gives a row of real parts and a row of imaginary parts.
    """
    reach = folded.shape[1] // 2
    for i in range(len(folded) // 2):
        frame, real, imag = series[i * hop :], folded[2 * i], folded[2 * i + 1]
        real[reach], imag[reach] = frame[reach].real, frame[reach].imag
        for k in range(reach):
            mirror = np.uint64(2 * reach - k)
            early, late = frame[k], frame[mirror]
            real[k], imag[k] = late.real + early.real, late.imag + early.imag
            real[mirror], imag[mirror] = early.imag - late.imag, late.real - early.real


@vectorised
def _interleave(parts: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        real, imag, row = parts[2 * i], parts[2 * i + 1], values[i]
        for j in range(len(row)):
            row[j] = complex(real[j], imag[j])


def inverse_stft(values: np.ndarray, grid: Grid, layout: Layout) -> np.ndarray:
    """The band of the Fourier transform that has the STFT `values`, by overlap-add.

    Gaussians this close together form a tight frame, so the adjoint is the inverse.
    """
    active = np.flatnonzero(values.any(axis=1))
    frames = (values[active] @ grid.matrix.conj().T).ravel()
    places = (active[:, None] * grid.hop + np.arange(len(grid.matrix))).ravel() % grid.band.length
    real, imag = (np.bincount(places, p, grid.band.length) for p in (frames.real, frames.imag))
    band = scipy.fft.fft(real + 1j * imag)[: len(grid.band.gain)]
    return band * grid.band.gain.conj() * (layout.length * grid.step**2)


def normalised_maximum(power: np.ndarray) -> np.ndarray:
    """NSM, ``max|V| / (median|Re V| / 0.6745)``, of each plane over the cells of the region.

    In noise the denominator equals ``median|V| / sqrt(2 ln 2)``. On a coarse grid this form is the
    nearer to the dense grid's value, by 1.2 % against 2.8 %, since it does not sample the phase.
    """
    inner = power[:, MARGIN:-MARGIN, MARGIN:-MARGIN].copy().reshape(len(power), -1)
    middle = inner.shape[1] // 2
    inner.partition(middle)
    median = np.maximum(inner[:, middle], np.finfo(np.float32).tiny)
    return np.sqrt(2 * np.log(2) * inner[:, middle:].max(axis=1).astype(np.float64) / median)
