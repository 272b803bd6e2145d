"""Monte Carlo p-values that hold their level."""

import math

import numpy as np

from gwtopo.errors import InputError

#: The share of the level that the k-th of some sequential tests gets.
SCHEDULES = {
    "bonferroni": lambda k: np.full(len(k), 1 / len(k)),
    "polynomial": lambda k: 1 / k,
    "geometric": lambda k: 0.5**k,
}


class Null:
    """A Monte Carlo null: the statistics of some tests on B samples of noise, as ``(B, tests)``.

    A larger statistic is more like a signal.
    """

    def __init__(self, samples: np.ndarray) -> None:
        self.size = len(samples)
        self._sorted = np.sort(samples.T, axis=1)

    def exceedances(self, observed: np.ndarray) -> np.ndarray:
        """``#{null >= observed}`` for each of ``(n, tests)`` values."""
        pairs = zip(self._sorted, observed.T, strict=True)
        return self.size - np.array([np.searchsorted(*pair) for pair in pairs]).T

    def p_values(self, observed: np.ndarray) -> np.ndarray:
        """``(1 + #{null >= observed}) / (B + 1)``. Reject where it is at most the level."""
        return (1 + self.exceedances(observed)) / (self.size + 1)


class SmallestP:
    """The test that rejects when any of several tests does, calibrated as a whole.

    Each noise sample is ranked against the others just as an observation is, which gives the null
    of the smallest p-value, whatever the dependence between the tests.
    """

    def __init__(self, samples: np.ndarray) -> None:
        each = Null(samples)
        # Each sample counts itself among its exceedances, which supplies the 1 of `Null.p_values`.
        own = each.exceedances(samples) / (each.size + 1)
        self._null = Null(-own.min(axis=1, keepdims=True))

    def p_values(self, smallest: np.ndarray) -> np.ndarray:
        """The p-value of the whole, from each observation's `smallest` p-value of the tests."""
        return self._null.p_values(-smallest[:, None])[:, 0]


def bonferroni(p: np.ndarray) -> np.ndarray:
    """The corrected p-value of the simultaneous tests along the last axis."""
    return np.minimum(1.0, p.shape[-1] * p.min(axis=-1))


def least_null_size(alpha: float, least_rank: int = 1) -> int:
    """At which the least p-value, ``least_rank / (size + 1)``, is no more than `alpha`."""
    return math.ceil(least_rank / alpha - 1e-9) - 1


def require_null_size(size: int, alpha: float, least_rank: int = 1) -> None:
    if size < (needed := least_null_size(alpha, least_rank)):
        raise InputError(
            f"a null of B = {size} samples is too small to reject at alpha = {alpha:g}: "
            f"it needs B = {needed} or more"
        )


def levels(schedule: str, alpha: float, count: int) -> np.ndarray:
    """The level of each of `count` sequential tests."""
    return alpha * SCHEDULES[schedule](np.arange(1.0, count + 1))


def count_rejections(p: np.ndarray, level: np.ndarray) -> int:
    """How many tests reject before the first that does not; all of them, if none fails to."""
    return int(np.argmin(np.r_[p <= level, False]))
