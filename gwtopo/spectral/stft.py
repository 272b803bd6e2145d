"""The Gaussian STFT on a coarse grid, and the normalised spectrogram maximum, on the CPU."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided

from gwtopo.spectral.grid import MARGIN, Grid

MEDIAN_OF_HALF_NORMAL = 0.6745


def stft(transform: np.ndarray, grid: Grid) -> np.ndarray:
    """``(series, times, frequencies)`` from the complex64 Fourier transforms of the series.

    Each series gets a matrix product of its own, so its result does not depend on the batch.
    """
    band = transform.take(grid.bins, axis=1)
    band.imag *= grid.mirrored
    band *= grid.gain
    series = scipy.fft.ifft(band, grid.series_length, norm="forward")
    shape = (len(series), grid.shape[0], len(grid.matrix))
    frames = as_strided(
        series, shape, (series.strides[0], grid.hop * series.itemsize, series.itemsize)
    )
    return np.ascontiguousarray(frames) @ grid.matrix


def normalised_maximum(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """``max|V| / (median|Re V| / 0.6745)`` of each plane, over the cells of the region."""
    inner = np.s_[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    sizes = np.abs(values.real[inner]).reshape(len(values), -1)
    middle = sizes.shape[1] // 2
    sizes.partition(middle)
    noise = np.maximum(sizes[:, middle], np.finfo(np.float32).tiny) / MEDIAN_OF_HALF_NORMAL
    return np.sqrt(power[inner].max(axis=(1, 2)), dtype=np.float64) / noise
