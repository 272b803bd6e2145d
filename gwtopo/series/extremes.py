"""The p-value of the largest of many blocks' statistics, from a null of single blocks."""

import math

import numpy as np
from scipy.special import gammaln

#: This share of the null, its largest values, is replaced by a model. The rest is counted by rank.
_TAIL_SHARE = 0.1

#: The rate fitted to a few values is uncertain, so only this share of it is trusted.
_TRUSTED = 0.8


class ExponentialTail:
    """P-values that reach beyond a simulated null, which is too small for thousands of blocks.

    The top tenth of the null is replaced by an exponential tail. It falls no faster than
    `steepest`, which must be below the rate of the statistic's true tail: the p-value then errs
    on the safe side, the more so the further out it is.
    """

    def __init__(self, null: np.ndarray, blocks: int, steepest: float) -> None:
        self._descending = np.sort(null)[::-1]
        self._blocks = blocks
        self._rank = max(1, int(_TAIL_SHARE * len(null)))
        self._start = self._descending[self._rank]
        mean_excess = np.mean(self._descending[: self._rank] - self._start)
        self._rate = min(steepest, _TRUSTED / max(mean_excess, 1e-9))

    def p_value(self, largest: float) -> float:
        """The chance that noise reaches `largest` in any block.

        Sidak's formula, ``1 - (1 - p)^blocks``, takes the blocks to be independent. Their small
        overlap only makes it err on the safe side.
        """
        draws = len(self._descending) + 1
        if largest > self._start:
            one = (self._rank + 1) / draws * math.exp(-self._rate * (largest - self._start))
        else:
            one = (1 + np.count_nonzero(self._descending >= largest)) / draws
        if one >= 1:
            return 1.0
        return max(-math.expm1(self._blocks * math.log1p(-one)), 1e-300)


class Ranks:
    """P-values from the rank of the largest statistic among the B of the null.

    They are exact for any noise, if the null's blocks are exchangeable with the tested ones. With
    one block this is the usual Monte Carlo p-value. The least is ``blocks / (blocks + B)``.
    """

    def __init__(self, null: np.ndarray, blocks: int) -> None:
        self._null = null
        self._blocks = blocks

    def p_value(self, largest: float) -> float:
        """The chance that noise gives one of the tested blocks so high a rank.

        If `largest` ranks k-th against the null, that is the chance that the top k of all the
        blocks, in a random order, do not all come from the null.
        """
        size = len(self._null)
        top = 1 + int(np.count_nonzero(self._null >= largest))
        if self._blocks == 1 or top > size:
            return float(top / (size + 1))
        all_from_null = _log_orders(size, top) - _log_orders(size + self._blocks, top)
        return -math.expm1(all_from_null)


def _log_orders(items: int, chosen: int) -> float:
    """The logarithm of the number of ways to draw `chosen` of `items` in order."""
    return float(gammaln(items + 1) - gammaln(items - chosen + 1))


def critical_value(test: ExponentialTail | Ranks, alpha: float) -> float:
    """The least positive statistic that rejects at `alpha`, found by bisection."""
    low = 0.0
    high = 1e6
    for _ in range(50):
        middle = (low + high) / 2
        if test.p_value(middle) <= alpha * (1 + 1e-12):
            high = middle
        else:
            low = middle
    return low
