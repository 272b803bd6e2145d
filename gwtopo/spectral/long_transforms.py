"""The inverse Fourier transform of long series, as many short ones.

SciPy fills the processor's vectors only with several transforms at once. So a long one is laid out
as a table, which is transformed along its columns, turned by some phases, and transformed along its
rows (the four-step form of Cooley and Tukey's algorithm). That takes half the time.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

#: Shorter series gain nothing.
_SHORTEST = 2**15

#: A table with fewer columns would not fill the vectors.
_FEWEST_COLUMNS = 8


def unscaled_inverse(transforms: np.ndarray) -> np.ndarray:
    """Along the last axis of complex `transforms`, which may be overwritten.

    Each is transformed alone, so its result does not depend on the others.
    """
    *leading, length = transforms.shape
    if length < _SHORTEST or (phases := _phases(length, transforms.dtype)) is None:
        return scipy.fft.ifft(transforms, norm="forward", overwrite_x=True)
    table = transforms.reshape(*leading, *phases.shape)
    table = scipy.fft.ifft(table, axis=-2, norm="forward", overwrite_x=True)
    table *= phases
    series = scipy.fft.ifft(table.swapaxes(-1, -2), axis=-2, norm="forward")
    return series.reshape(transforms.shape)


@lru_cache(maxsize=16)
def _phases(length: int, dtype: np.dtype) -> np.ndarray | None:
    """For the table that is nearest to a square. None if the `length` has no such factors."""
    candidates = np.arange(_FEWEST_COLUMNS, math.isqrt(length) + 1)
    factors = candidates[length % candidates == 0]
    if not len(factors):
        return None
    turns = np.outer(np.arange(length // factors[-1]), np.arange(factors[-1])) / length
    angles = (2 * np.pi * turns).astype(np.finfo(dtype).dtype)
    return np.cos(angles) + 1j * np.sin(angles)
