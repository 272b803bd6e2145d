"""The statistics of counts. They avoid `scipy.stats`, whose import takes half a second."""

from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy.special import bdtr, betaincinv, betaln


def clopper_pearson(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The exact 95 % interval of a binomial rate."""
    low = betaincinv(np.maximum(hits, 1), trials - hits + 1, 0.025)
    high = betaincinv(hits + 1, np.maximum(trials - hits, 1), 0.975)
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)


def remembered_clopper_pearson(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for an array of whole `hits`, with each distinct interval worked out only once.

    The ROC curves of all statistics in one stratum have the same `trials`, and share most `hits`.
    """
    low, high = _known_intervals(trials)
    new = np.unique(hits[high[hits] == 0])
    low[new], high[new] = clopper_pearson(new, trials)
    return low[hits], high[hits]


@lru_cache(maxsize=64)
def _known_intervals(trials: int) -> np.ndarray:
    """``(2, trials + 1)``: both ends by the number of hits, or zeros until they are asked for."""
    return np.zeros((2, trials + 1))


@lru_cache(maxsize=1024)
def binomial_range(rate: float, trials: int) -> tuple[int, int]:
    """The 2.5 % and 97.5 % quantiles of a binomial count."""
    counts = range(trials + 1)

    def at_most(count: int) -> float:
        return bdtr(count, trials, rate)

    return bisect_left(counts, 0.025, key=at_most), bisect_left(counts, 0.975, key=at_most)


def beta_binomial_tail(count: int, trials: int, a: float, b: float) -> float:
    """The chance of `count` hits or more, at a rate that is drawn from ``Beta(a, b)``."""
    hits = np.arange(count, trials + 1)
    misses = trials - hits
    log_orders = -np.log(trials + 1) - betaln(hits + 1, misses + 1)  # the binomial coefficient
    return float(np.exp(log_orders + betaln(hits + a, misses + b) - betaln(a, b)).sum())
