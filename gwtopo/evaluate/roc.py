"""ROC curves, and their areas with 95 % intervals.

Rates are taken within each class, so both classes weigh the same whatever their sizes. That is the
class-balanced ROC, without discarding events from the larger class.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, expit, logit

Z_95 = 1.959964

#: With fewer events in a class, DeLong's variance is itself too uncertain to stand alone.
FEW_EVENTS = 30

_RATES = np.unique(np.r_[np.geomspace(1e-5, 0.1, 41), np.linspace(0, 1, 101)])


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


class Ranking:
    """One statistic of all events, sorted once for any number of strata."""

    def __init__(self, values: np.ndarray) -> None:
        self.levels, self.rank = np.unique(values, return_inverse=True)

    def roc(self, signals: np.ndarray, noise: np.ndarray) -> "Roc":
        """`signals` and `noise` are boolean masks, of at least two events each."""
        return Roc(self.rank[signals], self.rank[noise], len(self.levels))


class Roc:
    def __init__(self, signals: np.ndarray, noise: np.ndarray, levels: int) -> None:
        hits, alarms = (np.bincount(r, minlength=levels) / len(r) for r in (signals, noise))
        self._tpr, self._fpr = (np.r_[0, np.cumsum(share[::-1])] for share in (hits, alarms))
        # For each event, the share of the other class that it is rightly ordered against.
        self._signal_wins = (1 - self._fpr[:0:-1] + alarms / 2)[signals]
        self._noise_wins = (self._tpr[:0:-1] - hits / 2)[noise]

    def auc(self) -> Estimate:
        """DeLong's interval on the logit scale; for small classes, widened to Newcombe's."""
        sizes = len(self._signal_wins), len(self._noise_wins)
        area = float(np.clip(self._signal_wins.mean(), 0, 1))
        error = _standard_error(self._signal_wins, self._noise_wins)
        if error < 1e-12:
            return Estimate(area, *_score_interval(area, *sizes))
        low, high = expit(logit(area) + np.array([-1, 1]) * Z_95 * error / (area * (1 - area)))
        if min(sizes) < FEW_EVENTS:
            score_low, score_high = _score_interval(area, *sizes)
            low, high = min(low, score_low), max(high, score_high)
        return Estimate(area, float(low), float(high))

    def curve(self) -> dict[str, np.ndarray]:
        """A few hundred points of the curve, with an interval for each true-positive rate."""
        rates = self._fpr, self._tpr
        near = [np.searchsorted(r, _RATES, side) for r in rates for side in ("left", "right")]
        kept = np.unique(np.clip(np.r_[*near, *(i - 1 for i in near)], 0, len(self._fpr) - 1))
        fpr, tpr, count = np.minimum(self._fpr[kept], 1), self._tpr[kept], len(self._signal_wins)
        low, high = clopper_pearson(np.rint(tpr * count), count)
        return {"fpr": fpr, "tpr": np.minimum(tpr, 1), "tpr_low": low, "tpr_high": high}


def _standard_error(*wins: np.ndarray) -> float:
    return float(np.sqrt(sum(w.var(ddof=1) / len(w) for w in wins)))


def _score_interval(area: float, m: int, n: int) -> tuple[float, float]:
    """Newcombe, Stat. Med. 25, 559 (2006), method 5. It has a width even at an area of 1."""

    def excess(a: float) -> float:
        shape = (1 - a) / (2 - a) + a / (1 + a)
        variance = a * (1 - a) * (1 + ((m + n) / 2 - 1) * shape) / (m * n)
        return (a - area) ** 2 - Z_95**2 * variance

    inner = min(max(area, 1e-9), 1 - 1e-9)
    low = brentq(excess, 0, inner) if area > 1e-9 else 0.0
    return low, brentq(excess, inner, 1) if area < 1 - 1e-9 else 1.0


def clopper_pearson(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The exact 95 % interval of a binomial rate."""
    low = betaincinv(np.maximum(hits, 1), trials - hits + 1, 0.025)
    high = betaincinv(hits + 1, np.maximum(trials - hits, 1), 0.975)
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)
