"""Holes: brief spans of constant strain, with any tapers. Gates and dropouts leave them.

The whitening filter would ring for seconds at their edges. So a hole is *inpainted*: it is given
the values with which it adds nothing to the filter's output around it.
"""

import numpy as np
import scipy.fft
import scipy.linalg

from gwtopo.spectral.medians import median

#: Seconds: longer silence is a gap, and a taper is followed no further than this.
LONGEST_HOLE = 4.0
_LONGEST_TAPER = 1.0

#: A taper is measured in blocks of so many seconds, up to this share of the usual amplitude. It is
#: taken to be so many times as long, and so many seconds more.
_BLOCK = 1 / 32
_FULL = 0.7
_TAPER_FACTOR = 1.75
_MARGIN = 1 / 16

#: Relative to the diagonal. It keeps the equations solvable, though the filter has stop bands.
_RIDGE = 1e-10

#: Holes within the filter's reach depend on each other, so all are solved so many times in turn.
_SWEEPS = 4


def with_tapers(x: np.ndarray, rate: int, first: int, last: int) -> tuple[float, float]:
    """The hole in seconds, around the silence between two samples of raw strain."""
    before, after = (_taper(side, rate) for side in (x[:first][::-1], x[last:]))
    return first / rate - before, last / rate + after


def _taper(x: np.ndarray, rate: int) -> float:
    """The seconds in which `x` rises from silence. Differences take off the seismic wall."""
    size = max(round(_BLOCK * rate), 16)
    fast = np.diff(x[: round(3 * _LONGEST_TAPER * rate)], 4)
    amplitude = fast[: len(fast) // size * size].reshape(-1, size).std(axis=1)
    amplitude = amplitude[np.isfinite(amplitude)]
    if not len(amplitude):
        return _MARGIN
    faint_blocks = np.argmax(amplitude >= _FULL * median(amplitude))
    return min(_TAPER_FACTOR * faint_blocks * size / rate, _LONGEST_TAPER) + _MARGIN


def inpainted(transform: np.ndarray, gain: np.ndarray, holes: list[slice]) -> np.ndarray:
    """The `transform` of strain that a `gain` has whitened, less all that the `holes` explain."""
    if not holes:
        return transform
    autocorrelation = scipy.fft.irfft(gain**2)
    autocorrelation[0] *= 1 + _RIDGE
    for hole in holes * (_SWEEPS if len(holes) > 1 else 1):
        twice_filtered = scipy.fft.irfft(transform * gain)
        column = autocorrelation[: hole.stop - hole.start]
        correction = np.zeros(len(twice_filtered))
        correction[hole] = scipy.linalg.solve_toeplitz(column, twice_filtered[hole])
        transform = transform - gain * scipy.fft.rfft(correction)
    return transform
