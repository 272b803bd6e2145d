"""The stretches of a series that hold noise at all, as against padding and digital silence."""

import numpy as np

#: This many equal samples in a row are no accident, unless the noise is coarsely quantised.
SHORTEST_SILENCE = 16

#: The accepted chance that quantised noise repeats itself for long enough to pass as silence.
FALSE_SILENCE_CHANCE = 1e-4


def runs(flags: np.ndarray) -> np.ndarray:
    """``(n, 2)``: the index at which each run of true values starts, and that after its end."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def silences(x: np.ndarray) -> np.ndarray:
    """``(n, 2)``: the starts and ends of the stretches in which `x` is constant.

    Faint noise in an integer file repeats its samples by chance. So the length that counts as
    silence grows with the share of repeats in the rest of the series.
    """
    repeats = runs(x[1:] == x[:-1])
    repeats[:, 1] += 1  # a run of n repeats covers n + 1 samples
    lengths = repeats[:, 1] - repeats[:, 0]
    is_long = lengths >= SHORTEST_SILENCE
    if not is_long.any():
        return repeats[is_long]
    other_samples = len(x) - lengths[is_long].sum()
    chance_of_repeat = np.sum(lengths[~is_long] - 1) / max(other_samples, 1)
    is_accident = len(x) * chance_of_repeat ** (lengths / 2) > FALSE_SILENCE_CHANCE
    return repeats[is_long & ~is_accident]


def live_stretches(x: np.ndarray) -> np.ndarray:
    """``(n, 2)``: the starts and ends of the stretches between the `silences` of `x`."""
    edges = np.r_[0, silences(x).ravel(), len(x)].reshape(-1, 2)
    return edges[edges[:, 1] > edges[:, 0]]


def has_silence(series: np.ndarray) -> np.ndarray:
    """For many series along the last axis: whether each has any of `silences`."""
    sparse = series[..., :: SHORTEST_SILENCE // 2]  # any silence holds two neighbours of these
    found = (sparse[..., 1:] == sparse[..., :-1]).any(axis=-1)
    if found.any():
        found[found] = [len(silences(x)) > 0 for x in series[found]]
    return found
