"""Where a detector's noise is louder than usual, for a moment or in a band.

Such noise matches any waveform better than usual noise does. If it comes in two detectors at once,
time slides part the two, and so do not show how well. So a match is weighed against the level of
the noise around it. The strain itself is left as it is, for what looks like raised noise in one
detector may be a signal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.spectral.medians import median

#: Seconds: the Hann window of the spectrogram. Its rows are half as far apart.
_WINDOW = 0.125

#: Whitened strain is flat from this many hertz, up to this share of its Nyquist frequency.
_LOWEST = 24.0
_HIGHEST = 0.94

#: Seconds and hertz. A level is the median of such a tile, which a track or a blob hardly moves.
_TILES = ((0.375, 448), (1.5, 448), (6.0, 448), (0.5, 128), (0.5, 64), (1.5, 64), (4.0, 64))

#: A tile is raised if its level is so many standard errors above 1.
_SIGMAS = 3.0

#: The logarithms of levels are rounded to this step, so that many slides share one.
_STEP = 0.1


@dataclass(frozen=True, eq=False)
class RaisedNoise:
    white: np.ndarray  #: a series that comes round, whose usual noise has unit variance
    rate: int

    @property
    def period(self) -> float:
        return len(self.white) / self.rate

    @cached_property
    def levels(self) -> np.ndarray:
        """``(times, frequencies)``: the noise's power, or 1 where it is not raised."""
        white, rate = self.white, self.rate
        length = round(_WINDOW * rate)
        window = np.hanning(length + 1)[:-1].astype(np.float32)
        frames = sliding_window_view(np.pad(white, length // 2, "wrap"), length)[:: length // 2]
        flat = slice(round(_LOWEST * _WINDOW), int(_HIGHEST * length / 2))
        cells = scipy.fft.rfft(frames * window)[:, flat]
        power = (cells.real**2 + cells.imag**2) / (window @ window)
        levels = np.ones(power.shape)
        for seconds, hertz in _TILES:
            shape = round(2 * seconds / _WINDOW), round(hertz * _WINDOW)
            _raise_tiles(levels, power, *np.minimum(shape, power.shape).tolist())
        return levels

    def along(self, times: np.ndarray, frequencies: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The mean level at some points of the plane, moved `later` by each number of seconds."""
        return _mean_levels(self.levels, times, frequencies, later, self.period)


@kernel
def _mean_levels(
    levels: np.ndarray, times: np.ndarray, frequencies: np.ndarray, later: np.ndarray, period: float
) -> np.ndarray:
    """See `RaisedNoise.along`. Times come round after the `period`."""
    times = times % period
    columns = unset_array(len(times), np.int64)
    for k in range(len(times)):
        column = round((frequencies[k] - _LOWEST) * _WINDOW)
        columns[k] = min(max(column, 0), levels.shape[1] - 1)
    means = unset_array(len(later), np.float64)
    for number in range(len(later)):
        move = later[number] % period
        total = 0.0
        for k in range(len(times)):
            time = times[k] + move
            row = (time - period if time >= period else time) * (2 / _WINDOW)
            total += levels[min(int(row + 0.5), len(levels) - 1), columns[k]]
        means[number] = np.exp(_STEP * np.rint(np.log(total / len(times)) / _STEP))
    return means


def _raise_tiles(levels: np.ndarray, power: np.ndarray, height: int, width: int) -> None:
    """Lift `levels` to that of each raised tile of so many rows and columns of `power`."""
    rows = _starts(power.shape[0], height)
    columns = _starts(power.shape[1], width)
    # Half of the cells are independent, since the windows overlap.
    error = 1 / (np.log(2) * np.sqrt(height * width / 2))
    least_median = float(np.log(2) * np.exp(_SIGMAS * error))
    counts = _counts_above(power, least_median, rows, columns, height, width)
    for i, j in np.argwhere(2 * counts >= height * width):
        place = np.s_[rows[i] : rows[i] + height, columns[j] : columns[j] + width]
        if (level := median(power[place])) > least_median:
            np.maximum(levels[place], level / np.log(2), out=levels[place])


@kernel
def _counts_above(
    power: np.ndarray, least: float, rows: np.ndarray, columns: np.ndarray, height: int, width: int
) -> np.ndarray:
    """How many cells of each tile exceed `least`. That is quicker than to take every median."""
    counts = zeroed_array((len(rows), len(columns)), np.int32)
    above = zeroed_array((len(power) + 1, power.shape[1]), np.int32)  # in all the rows before
    for row in range(len(power)):
        for column in range(power.shape[1]):
            above[row + 1, column] = above[row, column] + (power[row, column] > least)
    for i, row in enumerate(rows):
        for j, first in enumerate(columns):
            for column in range(first, first + width):
                counts[i, j] += above[row + height, column] - above[row, column]
    return counts


def _starts(length: int, size: int) -> np.ndarray:
    """Of pieces that overlap by half, and cover the whole `length`."""
    return np.r_[np.arange(0, length - size, max(size // 2, 1)), length - size]
