"""The Gaussian STFT on a coarse grid, and the normalised spectrogram maximum, on the CPU."""

import math

import numpy as np
import scipy.fft

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES
from gwtopo.spectral.bands import take_band, to_series
from gwtopo.spectral.grid import MARGIN, FourierLayout, Grid
from gwtopo.spectral.packed.frames import (
    plan_columns,
    suits_columns,
    transform_columns,
    transform_frames,
)
from gwtopo.spectral.packed.layout import pack_parts

#: Conditioned noise has a mean power of 1. Below this, a cell may have been silenced.
LEAST_LIVE = 0.1

#: In the bits of a float32. A median is seldom further than this below the peak.
_FOUR_OCTAVES = 4 << 23


def stft(transform: np.ndarray, grid: Grid) -> np.ndarray:
    """``(series, times, frequencies)`` from the complex64 Fourier transforms of the series."""
    return band_stft(take_band(transform[:, None], [0], grid.band)[:, 0], grid)


def band_stft(band: np.ndarray, grid: Grid) -> np.ndarray:
    """``(series, times, frequencies)`` from the series' bands, which may be overwritten.

    Each is transformed alone, so its result does not depend on the batch.
    """
    if not suits_columns(grid):
        return _by_frames(band, grid)
    values = np.empty((len(band), *grid.shape), np.complex64)
    for bins, plane in zip(band, values, strict=True):
        transform_columns(bins, plan_columns(grid), plane)
    return values


def _by_frames(band: np.ndarray, grid: Grid) -> np.ndarray:
    """Each lane takes an eighth of a series' times."""
    times, columns = grid.shape
    each = math.ceil(times / LANES)
    needed = (each - 1) * grid.hop + len(grid.matrix)
    # The last lanes run past a plane's end, into rows that are spare or yet to be written.
    rows = np.empty((len(band) * times + LANES, columns), np.complex64)
    for number, series in enumerate(to_series(band)):
        by_lane = rows[number * times :][: LANES * each].reshape(LANES, 1, each, columns)
        transform_frames(pack_parts(series, each * grid.hop, needed), grid.frames, by_lane, 0)
    return rows[:-LANES].reshape(len(band), times, columns)


def inverse_stft(values: np.ndarray, grid: Grid, layout: FourierLayout) -> np.ndarray:
    """The band of the Fourier transform that has the STFT `values`, by overlap-add.

    Gaussians this close together form a tight frame, so the adjoint is the inverse.
    """
    active = np.flatnonzero(values.any(axis=1))
    frames = (values[active] @ grid.matrix.conj().T).ravel()
    places = (active[:, None] * grid.hop + np.arange(len(grid.matrix))).ravel() % grid.band.length
    real = np.bincount(places, frames.real, grid.band.length)
    imag = np.bincount(places, frames.imag, grid.band.length)
    band = scipy.fft.fft(real + 1j * imag)[: len(grid.band.gain)]
    return band * grid.band.gain.conj() * (layout.length * grid.step**2)


def normalised_maximum(power: np.ndarray, may_be_silent: bool) -> np.ndarray:
    """The normalised spectrogram maximum (NSM) of each plane, over the cells of the region.

    It is defined as ``max|V| / (median|Re V| / 0.6745)``, for the STFT ``V``. In noise the
    denominator equals ``median|V| / sqrt(2 ln 2)``, which is used here because it does not depend
    on the phase. On a coarse grid it misses a dense grid's NSM by 1.2 %, and the other by 2.8 %.
    """
    if may_be_silent:
        inner = power[:, MARGIN:-MARGIN, MARGIN:-MARGIN].reshape(len(power), -1)
        return np.array([_over_live_cells(cells) for cells in inner])
    peak, median = _peaks_and_medians(power.view(np.int32)).view(np.float32)
    median = np.maximum(median, np.finfo(np.float32).tiny)
    return np.sqrt(2 * np.log(2) * peak.astype(np.float64) / median)


@kernel
def _peaks_and_medians(power: np.ndarray) -> np.ndarray:
    """``(2, planes)``, within the margins. Powers are read as int32, which have the same order."""
    planes, times, columns = power.shape
    cells = unset_array((times - 2 * MARGIN, columns - 2 * MARGIN), np.int32)
    flat = cells.reshape(-1)
    found = unset_array((2, planes), np.int32)
    for plane in range(planes):
        for i in range(len(cells)):
            source, target = power[plane, i + MARGIN, MARGIN:], cells[i]
            for j in range(len(target)):
                target[j] = source[j]
        peak = flat[0]
        for k in range(len(flat)):
            peak = max(peak, flat[k])
        found[0, plane] = peak
        found[1, plane] = _select(flat, len(flat) // 2, peak)
    return found


@inline
def _select(values: np.ndarray, rank: int, peak: int) -> int:
    """``sorted(values)[rank]``, by bisection: to count is vectorised, and to partition is not.

    The result is at least `low`, and under `high`. It is the least such value, once `low` has
    just `rank` values under it.
    """
    low, high = 0, peak + 1
    under_low = 0
    while under_low < rank and high - low > 1:
        middle = np.int32(max((low + high) // 2, high - _FOUR_OCTAVES))
        under = np.int32(0)
        for k in range(len(values)):
            under = np.int32(under + (values[k] < middle))
        if under <= rank:
            low, under_low = int(middle), int(under)
        else:
            high = int(middle)
    least = np.int32(peak)
    for k in range(len(values)):
        least = min(least, values[k] if values[k] >= np.int32(low) else np.int32(peak))
    return int(least)


def _over_live_cells(cells: np.ndarray) -> float:
    """The NSM of a plane that padding or a filter may have silenced in part; 0 if it has wholly.

    The noise's power is exponential, so its excess over any floor has the same median as it has.
    """
    live = cells[cells >= LEAST_LIVE]
    if not len(live):
        return 0.0
    middle = len(live) // 2
    live.partition(middle)
    median = max(float(live[middle]) - LEAST_LIVE, LEAST_LIVE)
    return float(np.sqrt(2 * np.log(2) * live.max() / median))
