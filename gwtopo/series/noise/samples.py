"""What the samples of one series show of its noise: silence, an offset, coarse quantisation."""

import numpy as np

from gwtopo.spectral.medians import median
from gwtopo.spectral.stretches import FALSE_SILENCE_CHANCE, live_stretches, runs

#: An offset is removed if it is this many standard errors from zero.
_OFFSET_ERRORS = 4.0

#: Quantisation is coarse if noise leaves this share of the samples at one value, and takes few.
_IDLE_SHARE = 0.6
_FEW_VALUES = 5
_FEWEST_MOVES = 8

#: The standard deviation of Gaussian noise over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826


def join(x: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """The ``(n, 2)`` stretches of `x`, end to end."""
    pieces = [x[start:end] for start, end in stretches]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def place_in_whole(index: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Convert indices of joined `stretches` into those of the series they were cut from."""
    ends = np.cumsum(stretches[:, 1] - stretches[:, 0])
    which = np.minimum(np.searchsorted(ends, index, side="right"), len(ends) - 1)
    return index + (stretches[:, 1] - ends)[which]


def noisy_stretches(x: np.ndarray) -> np.ndarray:
    """``(n, 2)``: the starts and ends of the stretches of `x` that are not silence.

    Unlike `live_stretches`, this allows for noise that is so coarsely quantised that it leaves one
    value only now and then. It does so at random times, so the gaps between them are exponential.
    """
    if not idle_share(x):
        return live_stretches(x)
    is_idle = x.real == median(x.real)
    gaps = np.diff(np.flatnonzero(~is_idle))
    if len(gaps) < _FEWEST_MOVES or np.std(gaps) < 0.5 * np.mean(gaps):
        return live_stretches(x)
    longest = (median(gaps) + 1) / np.log(2) * np.log(len(gaps) / FALSE_SILENCE_CHANCE)
    is_live = np.ones(len(x), bool)
    for start, end in runs(is_idle):
        is_live[start:end] = end - start <= longest
    return runs(is_live)


def without_silence(x: np.ndarray) -> np.ndarray:
    stretches = noisy_stretches(x)
    return join(x, stretches) if len(stretches) else x[:0]


def find_offset(x: np.ndarray, width: float) -> float | complex:
    """The constant offset of `x`, or zero if its mean could be chance.

    The mean is taken over pieces of `width` samples, leaving out those that a pulse has moved.
    """
    if x.dtype.kind == "c":
        return complex(find_offset(x.real, width), find_offset(x.imag, width))
    scale = np.abs(x).max() or 1.0
    size = round(width)
    pieces = x[: len(x) // size * size].reshape(-1, size) / scale
    means = pieces.mean(axis=1)
    distance = np.abs(means - median(means))
    # The means scatter more than their samples imply if the noise is red.
    scatter = max(MAD_TO_DEVIATION * median(distance), median(pieces.std(axis=1)) / np.sqrt(size))
    usual = means[distance <= 3 * scatter]
    is_significant = abs(usual.mean()) > _OFFSET_ERRORS * scatter / np.sqrt(len(usual)) + 1e-9
    return float(usual.mean() * scale) if is_significant else 0.0


def idle_share(x: np.ndarray) -> float:
    """The share of samples at the commonest value, for coarsely quantised noise; else zero."""
    share = float(np.mean(x.real == median(x.real)))
    if not _IDLE_SHARE < share < 0.995 or len(np.unique(x.real)) > _FEW_VALUES:
        return 0.0
    # The share of the others is rounded down, so that like series have the same null.
    return float(1 - 2 ** (np.floor(4 * np.log2(1 - share)) / 4))
