"""Where a detector's noise is louder than usual, for a moment or in a band.

Such noise matches any waveform better than usual noise does. If it comes in two detectors at once,
time slides part the two, and so do not show how well. So a match is weighed against the level of
the noise around it. The strain itself is left as it is, for what looks like raised noise in one
detector may be a signal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.spectrum import row_medians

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
    levels: np.ndarray  #: (times, frequencies): the noise's power, or 1 where it is not raised
    period: float  #: seconds, after which the series comes round

    @classmethod
    def of(cls, white: np.ndarray, rate: int) -> Self:
        """From a series whose usual noise has unit variance."""
        length = round(_WINDOW * rate)
        window = np.hanning(length + 1)[:-1].astype(np.float32)
        frames = sliding_window_view(np.pad(white, length // 2, "wrap"), length)[:: length // 2]
        flat = slice(round(_LOWEST * _WINDOW), int(_HIGHEST * length / 2))
        cells = scipy.fft.rfft(frames * window)[:, flat]
        power = np.abs(cells) ** 2 / (window @ window)
        levels = np.ones(power.shape)
        for seconds, hertz in _TILES:
            shape = round(2 * seconds / _WINDOW), round(hertz * _WINDOW)
            _raise_tiles(levels, power, *np.minimum(shape, power.shape))
        return cls(levels, len(white) / rate)

    def along(self, times: np.ndarray, frequencies: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The mean level at some points of the plane, moved `later` by each number of seconds."""
        rows = np.rint((times + later[:, None]) % self.period * 2 / _WINDOW).astype(np.int64)
        columns = np.rint((frequencies - _LOWEST) * _WINDOW).astype(np.int64)
        last_row, last_column = np.subtract(self.levels.shape, 1)
        mean = self.levels[rows.clip(max=last_row), columns.clip(0, last_column)].mean(axis=1)
        return np.exp(_STEP * np.rint(np.log(mean) / _STEP))


def _raise_tiles(levels: np.ndarray, power: np.ndarray, height: int, width: int) -> None:
    """Lift `levels` to that of each raised tile of so many rows and columns of `power`."""
    rows = _starts(power.shape[0], height)
    columns = _starts(power.shape[1], width)
    tiles = sliding_window_view(power, (height, width))[rows[:, None], columns]
    medians = row_medians(tiles.reshape(-1, height * width)).reshape(len(rows), len(columns))
    level = medians / np.log(2)
    # Half of the cells are independent, since the windows overlap.
    error = 1 / (np.log(2) * np.sqrt(height * width / 2))
    for i, j in np.argwhere(level > np.exp(_SIGMAS * error)):
        tile = levels[rows[i] : rows[i] + height, columns[j] : columns[j] + width]
        np.maximum(tile, level[i, j], out=tile)


def _starts(length: int, size: int) -> np.ndarray:
    """Of pieces that overlap by half, and cover the whole `length`."""
    return np.r_[np.arange(0, length - size, max(size // 2, 1)), length - size]
